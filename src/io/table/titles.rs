//! Telling titles and headers from the rows of numbers below them.

use super::cell::resembles_number;
use super::columns::Columns;
use super::dialect::{Line, Separator};
use crate::io::error::{Result, bail, quoted};

/// Where the numbers begin.
pub struct Start {
    /// An index into the lines.
    pub first_row: usize,
    /// Whether the first column only labels the rows.
    pub labelled: bool,
    pub remark: Option<String>,
}

fn counts_up(cells: &[&str]) -> bool {
    cells.iter().zip(0..).all(|(cell, count): (_, usize)| *cell == count.to_string())
}

pub fn skip(lines: &[Line<'_>], columns: &Columns) -> Result<Start> {
    let separator = columns.separator;
    let cells = |index: usize| lines.get(index).map(|line| columns.cells(line)).unwrap_or_default();
    let Some(first_row) = (0..lines.len()).find(|&index| separator.is_numeric(&cells(index))) else {
        let Some(last) = lines.last() else { bail!("it holds no numbers") };
        bail!("it has no row of numbers: {}", columns.not_a_number(last).0);
    };
    let row = cells(first_row);
    // pandas and R leave the corner above their row labels empty.
    let is_corner = |index: usize| {
        let [mut header, mut below] = [Vec::new(), Vec::new()];
        separator.split(lines[index].text, &mut header);
        separator.split(lines.get(index + 1).map_or("", |line| line.text), &mut below);
        header.first() == Some(&"") && header.len() == below.len() && !below[0].is_empty()
    };
    if is_corner(first_row) && counts_up(&row[1..]) && separator.is_numeric(&cells(first_row + 1)) {
        return Ok(Start { first_row: first_row + 1, labelled: true, remark: None });
    }
    for (index, line) in lines[..first_row].iter().enumerate() {
        let is_adjacent = index + 1 == first_row;
        let is_lone_value = is_adjacent && row.len() == 1 && resembles_number(line.text.trim_matches(['"', ' ', '\t']));
        if is_lone_value || is_damaged_row(&cells(index), row.len(), is_adjacent, separator) {
            bail!("{}. If that line is a title or header, start it with #", columns.not_a_number(line).0);
        }
    }
    let above = first_row.checked_sub(1).map(|index| lines[index]);
    // Over one column, only a digit tells a title from a value with a unit, a bound or a slip.
    let has_figure = |line: &Line<'_>| {
        let letters: Vec<char> = std::iter::once(' ').chain(line.text.chars()).collect();
        letters.windows(2).any(|pair| pair[1].is_numeric() && !pair[0].is_alphanumeric() && pair[0] != '_')
    };
    let remark = if let Some(line) = above.filter(|line| row.len() == 1 && has_figure(line)) {
        Some(format!("line {} is {}, and was skipped as a title", line.number, quoted(line.text.as_bytes())))
    } else {
        let below = cells(first_row + 1);
        let fractions_follow = !below.is_empty() && below.iter().all(|cell| cell.contains(['.', ',']));
        (above.is_none() && row.len() > 1 && counts_up(&row) && fractions_follow).then(|| {
            format!("line {} was read as data: if it only numbers the columns, start it with #", lines[0].number)
        })
    };
    Ok(Start { first_row, labelled: first_row > 0 && is_corner(first_row - 1), remark })
}

/// A row with a slip in it must not be dropped as if it were a title.
fn is_damaged_row(cells: &[&str], width: usize, adjacent: bool, separator: Separator) -> bool {
    let numbers = cells.iter().filter(|cell| separator.is_like_number(cell)).count();
    let any_parses = cells.iter().any(|cell| separator.parse(cell).is_some());
    let opens_with_number = cells.first().is_some_and(|cell| separator.is_like_number(cell));
    let in_place = cells.len() == width && adjacent;
    match separator {
        Separator::Blanks => 2 * numbers > width && cells.len() == width || in_place && opens_with_number,
        Separator::Mark(_) => any_parses && (in_place || opens_with_number) || in_place && numbers == width,
    }
}
