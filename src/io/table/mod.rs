//! Tables of numbers as text, the way people and spreadsheets save them.

mod cell;
mod columns;
mod dialect;
mod marks;
mod titles;

use std::io::Write;

use pursuit_operators::memory;

use super::array::{Array, Values, View};
use super::error::{Result, bail};
use super::kind::Kind;
use super::layout::Order;
use super::source::Source;
use super::{encoding, number};
use columns::Columns;
use dialect::{Line, Separator};
use marks::Marks;

/// The bytes that a cell takes while it is read: its value, and at most one line's record.
const CELL_BYTES: u64 = 32;

/// `usual` is the separator that the extension suggests. The content decides.
pub(super) fn read(source: &Source, usual: char) -> Result<Array> {
    memory::require(source.len().saturating_mul(2), "reading it")?;
    let text = encoding::decode(source.bytes(0, source.len())?);
    if text.contains('\0') {
        bail!("it is not text: it has zero bytes in it");
    }
    let breaks = text.bytes().filter(|byte| b"\n\r,;|\t".contains(byte)).count();
    memory::require(CELL_BYTES * breaks.max(text.len() / 16) as u64, "reading it")?;
    let lines: Vec<_> = encoding::lines(&text).zip(1..).filter_map(|(text, number)| Line::new(number, text)).collect();
    // Excel's way to state the separator.
    let stated = encoding::lines(&text).next().and_then(|first| first.trim_matches('"').strip_prefix("sep="));
    let (lines, (separator, remark)) = match stated.and_then(|stated| stated.chars().next()) {
        Some(mark) if mark.is_ascii() => (&lines[1..], (Separator::Mark(mark), None)),
        _ => (&lines[..], dialect::detect(&lines, usual)?),
    };
    let columns = Columns::survey(lines, separator);
    let start = titles::skip(lines, &columns)?;
    let array = parse_rows(&lines[start.first_row..], &columns, start.labelled)?;
    // This is how a single column shows a missing value, which a blank line would hide.
    let (titles_end, first_row) =
        (start.first_row.checked_sub(1).map(|last| lines[last].number), lines[start.first_row].number);
    let is_gap = |&(line, number): &(&str, usize)| line.trim() == "\"\"" && number > titles_end.unwrap_or(0);
    let mut gap = None;
    for (_, number) in encoding::lines(&text).zip(1..).filter(is_gap).filter(|_| array.shape.len() == 1) {
        // Below a title it may be only spacing.
        if titles_end.is_none() || number > first_row {
            bail!("line {number} is an empty cell, and a number is needed");
        }
        gap.get_or_insert(format!("line {number} is an empty cell, and was skipped"));
    }
    let remarks: Vec<_> = [remark, columns.remark(), start.remark, gap].into_iter().flatten().collect();
    Ok(Array { remark: (!remarks.is_empty()).then(|| remarks.join("; ")), ..array })
}

fn parse_rows(rows: &[Line<'_>], columns: &Columns, labelled: bool) -> Result<Array> {
    let separator = columns.separator;
    let skipped = usize::from(labelled);
    // A column that is empty all the way down is only spacing.
    let filled: Vec<bool> = columns.cells(&rows[0]).iter().map(|cell| !cell.is_empty()).collect();
    let width = filled.iter().skip(skipped).filter(|&&filled| filled).count();
    let (mut real, mut imaginary) = (Vec::new(), Vec::new());
    let (mut cells, mut marks, mut boolean) = (Vec::new(), Marks::default(), true);
    for line in rows {
        columns.split(line, &mut cells);
        if cells.len() != filled.len() {
            if !separator.is_numeric(&cells) {
                return Err(columns.not_a_number(line));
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
                let number = separator.parse(cell).ok_or_else(|| columns.not_a_number(line))?;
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
