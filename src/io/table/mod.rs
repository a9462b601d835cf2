//! Tables of numbers as text, the way people and spreadsheets save them.

mod cell;
mod dialect;
mod marks;

use std::io::Write;

use pursuit_operators::memory;

use super::array::{Array, Values, View};
use super::error::{Cause, Result, bail, cause, quoted};
use super::kind::Kind;
use super::layout::Order;
use super::source::Source;
use super::{encoding, number};
use dialect::{Line, Separator};
use marks::Marks;

/// The most memory that one byte of text can need: its share of a line's record, and of a complex number.
const GROWTH: u64 = 32;

/// `usual` is the separator that the extension suggests. The content decides.
pub(super) fn read(source: &Source, usual: char) -> Result<Array> {
    memory::require(source.len().saturating_mul(2), "reading it")?;
    let text = encoding::decode(source.bytes(0, source.len())?);
    if text.contains('\0') {
        bail!("it is not text: it has zero bytes in it");
    }
    let breaks = text.bytes().filter(|byte| b"\n\r,;|\t".contains(byte)).count();
    memory::require(GROWTH * breaks.max(text.len() / 16) as u64, "reading it")?;
    let lines: Vec<_> = encoding::lines(&text).zip(1..).filter_map(|(text, number)| Line::new(number, text)).collect();
    // Excel's way to state the separator.
    let stated = encoding::lines(&text).next().and_then(|first| first.trim_matches('"').strip_prefix("sep="));
    let (lines, (separator, remark)) = match stated.and_then(|stated| stated.chars().next()) {
        Some(mark) if mark.is_ascii() => (&lines[1..], (Separator::Mark(mark), None)),
        _ => (&lines[..], dialect::detect(&lines, usual)?),
    };
    let (rows, labelled) = skip_titles(lines, separator)?;
    let array = parse_rows(rows, separator, labelled)?;
    Ok(Array { remark: remark.or_else(|| numbered_columns(rows, separator)), ..array })
}

fn cells_of<'a>(line: &Line<'a>, separator: Separator) -> Vec<&'a str> {
    let mut cells = Vec::new();
    separator.split(line.text, &mut cells);
    cells
}

fn counts_up(cells: &[&str]) -> bool {
    cells.iter().zip(0..).all(|(cell, count): (_, usize)| *cell == count.to_string())
}

/// The rows of numbers, and whether their first column only labels them.
fn skip_titles<'a, 'b>(lines: &'a [Line<'b>], separator: Separator) -> Result<(&'a [Line<'b>], bool)> {
    let cells = |index: usize| lines.get(index).map(|line| cells_of(line, separator)).unwrap_or_default();
    let Some(first) = (0..lines.len()).find(|&index| separator.is_numeric(&cells(index))) else {
        let Some(last) = lines.last() else { bail!("it holds no numbers") };
        bail!("it has no row of numbers only: {}", not_a_number(last, separator).0);
    };
    // pandas leaves the corner empty above its row labels, and by default numbers the columns.
    let has_corner = |header: &[&str], row: &[&str]| {
        header.first() == Some(&"") && header.len() == row.len() && row.first() != Some(&"")
    };
    if has_corner(&cells(first), &cells(first + 1)) && counts_up(&cells(first)[1..]) {
        return Ok((&lines[first + 1..], true));
    }
    let row = cells(first);
    // A row with a slip in it must not be dropped as if it were a title.
    for (index, line) in lines[..first].iter().enumerate() {
        let title = cells(index);
        let is_like = |cell: &&&str| separator.parse(cell).is_some() || cell::resembles_number(cell);
        let numbers = title.iter().filter(is_like).count();
        let parsed = title.iter().any(|cell| separator.parse(cell).is_some());
        let in_place = title.len() == row.len() && index + 1 == first;
        let opens_with_number = title.first().is_some_and(|cell| is_like(&cell));
        let is_row = match separator {
            Separator::Blanks => 2 * numbers > title.len() && title.len() == row.len() || in_place && opens_with_number,
            Separator::Mark(_) => parsed && (in_place || opens_with_number) || in_place && numbers == title.len(),
        };
        if is_row {
            bail!("{}. If that line is a title or header, start it with #", not_a_number(line, separator).0);
        }
    }
    let labelled = first > 0 && has_corner(&cells(first - 1), &row);
    Ok((&lines[first..], labelled))
}

fn not_a_number(line: &Line<'_>, separator: Separator) -> Cause {
    let cells = cells_of(line, separator);
    let column = cells.iter().position(|cell| !cell.is_empty() && separator.parse(cell).is_none()).unwrap_or(0);
    let cell = quoted(cells.get(column).unwrap_or(&"").as_bytes());
    cause!("line {}, column {} is {cell}, which is not a number", line.number, column + 1)
}

/// A first row of `0,1,2` above fractions is probably a header, but could be data.
fn numbered_columns(rows: &[Line<'_>], separator: Separator) -> Option<String> {
    let (first, second) = (cells_of(rows.first()?, separator), cells_of(rows.get(1)?, separator));
    let likely = first.len() > 1 && counts_up(&first) && second.iter().all(|cell| cell.contains(['.', ',']));
    likely.then(|| format!("line {} was read as data: if it only numbers the columns, start it with #", rows[0].number))
}

fn parse_rows(rows: &[Line<'_>], separator: Separator, labelled: bool) -> Result<Array> {
    let skipped = usize::from(labelled);
    // A column that is empty all the way down is only spacing.
    let filled: Vec<bool> = cells_of(&rows[0], separator).iter().map(|cell| !cell.is_empty()).collect();
    let width = filled.iter().skip(skipped).filter(|&&filled| filled).count();
    let (mut real, mut imaginary) = (Vec::new(), Vec::new());
    let (mut cells, mut marks, mut boolean) = (Vec::new(), Marks::default(), true);
    for line in rows {
        separator.split(line.text, &mut cells);
        if cells.len() != filled.len() {
            if !separator.is_numeric(&cells) {
                return Err(not_a_number(line, separator));
            }
            let (first, expected) = (rows[0].number, filled.len());
            bail!("line {} has {} values, and line {first} has {expected}", line.number, cells.len());
        } else if real.try_reserve(width).is_err() {
            bail!("its numbers need more memory than is available");
        }
        for (column, (cell, &filled)) in cells.iter().zip(&filled).enumerate().skip(skipped) {
            if cell.is_empty() == filled {
                let empty = if filled { line.number } else { rows[0].number };
                bail!("line {empty}, column {} is empty, and a number is needed", column + 1);
            } else if filled {
                let number = separator.parse(cell).ok_or_else(|| not_a_number(line, separator))?;
                marks.record(number.mark, line.number, cell, real.len());
                if let Some(part) = number.imaginary {
                    imaginary.resize(real.len(), 0.0);
                    imaginary.push(part);
                }
                real.push(number.real);
                boolean &= number.is_boolean;
            }
        }
    }
    marks.settle(separator, &mut real)?;
    let (len, real) = (real.len(), Values::from_vec(Kind::F64, real));
    let values = if imaginary.is_empty() {
        real.into_kind(if boolean { Kind::Bool } else { Kind::F64 })?
    } else {
        imaginary.resize(len, 0.0);
        Values::complex(real, Values::from_vec(Kind::F64, imaginary), false)?
    };
    Ok(values.shaped(if width == 1 { vec![rows.len()] } else { vec![rows.len(), width] }, Order::C))
}

pub(super) fn write(out: &mut dyn Write, view: View<'_>, separator: char) -> Result<()> {
    let [_, columns] = view.matrix_shape()?;
    // Without the space, `1,234` could be one number.
    let pad = if separator == ',' && columns == 2 && !view.kind.is_float() { " " } else { "" };
    let between = format!("{separator}{pad}");
    view.in_order(Order::C, |view| {
        for position in 0..view.len() {
            number::write_part(out, view, position, false)?;
            if view.kind.is_complex() {
                let part = view.get(position).im;
                if part.is_sign_positive() || part.is_nan() {
                    out.write_all(b"+")?;
                }
                number::write_part(out, view, position, true)?;
                out.write_all(b"j")?;
            }
            out.write_all(if (position + 1) % columns == 0 { b"\n" } else { between.as_bytes() })?;
        }
        Ok(())
    })
}
