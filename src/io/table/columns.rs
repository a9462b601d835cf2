//! Which columns of a table hold numbers.

use super::cell;
use super::dialect::{Line, Separator};
use crate::io::error::{Cause, cause, quoted};

#[derive(Clone, Copy, PartialEq)]
enum Content {
    Nothing,
    /// Labels or notes, with no number on any line.
    Words,
    Numbers,
}

pub struct Columns {
    pub separator: Separator,
    contents: Vec<Content>,
}

impl Columns {
    pub fn survey(lines: &[Line<'_>], separator: Separator) -> Self {
        let (mut contents, mut cells, mut rows) = (Vec::new(), Vec::new(), 0);
        // Between blanks, words would shift the columns.
        for line in lines.iter().filter(|_| separator != Separator::Blanks) {
            separator.split(line.text, &mut cells);
            contents.resize(contents.len().max(cells.len()), Content::Nothing);
            for (content, cell) in contents.iter_mut().zip(&cells).filter(|(_, cell)| !cell.is_empty()) {
                if *content != Content::Numbers {
                    *content = if separator.is_like_number(cell) { Content::Numbers } else { Content::Words };
                }
            }
            rows += usize::from(rows < 2 && cells.iter().any(|cell| separator.parse(cell).is_some()));
        }
        // In a single row, a word is as likely a slip as a label.
        if rows < 2 {
            contents.clear();
        }
        Self { separator, contents }
    }

    /// Like [`Separator::split`], with the columns of words emptied.
    pub fn split<'a>(&self, line: &Line<'a>, cells: &mut Vec<&'a str>) {
        self.separator.split(line.text, cells);
        for (cell, _) in cells.iter_mut().zip(&self.contents).filter(|(_, content)| **content == Content::Words) {
            *cell = "";
        }
        cell::drop_trailing_empty(cells);
    }

    pub fn cells<'a>(&self, line: &Line<'a>) -> Vec<&'a str> {
        let mut cells = Vec::new();
        self.split(line, &mut cells);
        cells
    }

    pub fn remark(&self) -> Option<String> {
        let first = self.contents.iter().position(|content| *content == Content::Words)? + 1;
        Some(match self.contents.iter().filter(|content| **content == Content::Words).count() {
            1 => format!("column {first} has no numbers, and was left out"),
            count => format!("{count} columns have no numbers, and were left out, the first being column {first}"),
        })
    }

    /// Names the first cell of `line` that should be a number.
    pub fn not_a_number(&self, line: &Line<'_>) -> Cause {
        let cells = self.cells(line);
        match cells.iter().position(|cell| !cell.is_empty() && self.separator.parse(cell).is_none()) {
            Some(at) => cause!(
                "line {}, column {} is {}, which is not a number",
                line.number,
                at + 1,
                quoted(cells[at].as_bytes())
            ),
            None => {
                cause!("line {} is {}, where a row of numbers should be", line.number, quoted(line.text.as_bytes()))
            }
        }
    }
}
