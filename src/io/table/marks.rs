//! Settling whether a point or a comma is the decimal mark, from all the numbers in a file.

use super::cell::Mark;
use super::dialect::Separator;
use crate::io::error::{Result, bail, quoted};

/// A cell and its line number.
type Example<'a> = Option<(usize, &'a str)>;

/// The evidence so far. Each pair is for the point, then the comma.
#[derive(Default)]
pub struct Marks<'a> {
    decimal: [Example<'a>; 2],
    doubtful: [Example<'a>; 2],
    /// The positions of the doubtful numbers.
    positions: [Vec<usize>; 2],
    has_groups: bool,
}

impl<'a> Marks<'a> {
    pub fn record(&mut self, mark: Mark, line: usize, cell: &'a str, position: usize) {
        let side = |mark: char| usize::from(mark == ',');
        match mark {
            Mark::None => {}
            Mark::Decimal(decimal) | Mark::Grouped(decimal) => {
                self.decimal[side(decimal)].get_or_insert((line, cell));
                self.has_groups |= mark == Mark::Grouped(decimal);
            }
            Mark::Doubtful(mark) => {
                self.doubtful[side(mark)].get_or_insert((line, cell));
                self.positions[side(mark)].push(position);
            }
        }
    }

    /// Corrects the numbers whose mark turns out to group thousands, or refuses if the file does not tell.
    pub fn settle(self, separator: Separator, values: &mut [f64]) -> Result<()> {
        let show = |(line, cell): (usize, &str)| format!("{} on line {line}", quoted(cell.as_bytes()));
        let grouping = match self.decimal {
            // Each number is clear by itself, and no comma can be a separator.
            [Some(_), Some(_)] if separator == Separator::Mark(';') && self.doubtful == [None; 2] => return Ok(()),
            [Some(point), Some(comma)] => {
                bail!("it mixes decimal marks: {} has a point and {} a comma", show(point), show(comma))
            }
            [None, Some(_)] => 0,
            // Semicolons stand between cells precisely where the comma is the decimal mark.
            [None, None] if separator == Separator::Mark(';') && self.doubtful[0].is_none() => 0,
            _ => 1,
        };
        // Spreadsheets that put commas between cells and points in fractions also put commas between thousands.
        let is_certain = self.has_groups || separator == Separator::Mark(',') && self.decimal[0].is_some();
        match self.doubtful[grouping] {
            Some(example) if !is_certain => bail!(
                "{} is ambiguous: its {} could mark decimals or thousands. Save the file without thousands \
                 separators and with decimal points",
                show(example),
                ["point", "comma"][grouping]
            ),
            _ => self.positions[grouping].iter().for_each(|&at| values[at] = (values[at] * 1000.0).round()),
        }
        Ok(())
    }
}
