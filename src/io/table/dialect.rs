//! What separates a table's cells, and splitting a line at it.

use super::cell::{self, Number};
use crate::io::error::{Result, bail, quoted};

/// The lines that the separator is judged on. They are the last ones, which are furthest from any title.
const SAMPLE: usize = 1000;

#[derive(Clone, Copy, PartialEq)]
pub enum Separator {
    Mark(char),
    /// Any run of spaces and tabs.
    Blanks,
}

/// A line that is not blank, without its comment.
#[derive(Clone, Copy)]
pub struct Line<'a> {
    pub number: usize,
    pub text: &'a str,
}

impl<'a> Line<'a> {
    pub fn new(number: usize, text: &'a str) -> Option<Self> {
        let content = text.trim_start().trim_start_matches('"');
        if content.starts_with("//")
            || content.starts_with("```")
            || content.starts_with(['#', '%', '!']) && !cell::is_spreadsheet_error(content)
        {
            return None;
        }
        // A `%` with nothing after it would be a percentage.
        let opens_comment = |&(at, mark): &(usize, &str)| match mark {
            "#" => !cell::is_spreadsheet_error(&text[at..]) && !text[..at].ends_with('.'),
            "%" => text[..at].ends_with([' ', '\t']) && text[at + 1..].trim_start().starts_with(char::is_alphabetic),
            _ => text[at..].starts_with("//"),
        };
        let text = &text[..text.match_indices(['#', '%', '/']).find(opens_comment).map_or(text.len(), |(at, _)| at)];
        let is_blank = text.chars().all(|letter| letter.is_whitespace() || ",;|\"[]".contains(letter));
        // Brackets and a closing semicolon come with a matrix that is pasted from a program.
        let text = text.trim_start_matches([' ', '[', '\u{feff}']).trim_end_matches([' ', ']', ';']);
        (!is_blank).then_some(Self { number, text: text.strip_suffix("],").unwrap_or(text).trim_end_matches(']') })
    }
}

impl Separator {
    /// Fills `cells`, trimmed and unquoted. Empty ones at the end are left out.
    pub fn split<'a>(self, text: &'a str, cells: &mut Vec<&'a str>) {
        cells.clear();
        let (mut start, mut quoted) = (0, false);
        let mut push = |cell: &'a str| {
            let cell = cell.trim();
            if self != Self::Blanks || !cell.is_empty() {
                cells.push(cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).map_or(cell, str::trim));
            }
        };
        for (at, byte) in text.bytes().enumerate() {
            quoted ^= byte == b'"';
            let splits = match self {
                Self::Mark(mark) => char::from(byte) == mark,
                Self::Blanks => matches!(byte, b' ' | b'\t') && !inside_complex(text.as_bytes(), at),
            };
            if splits && !quoted {
                push(&text[start..at]);
                start = at + 1;
            }
        }
        push(&text[start..]);
        cell::drop_trailing_empty(cells);
    }

    pub fn parse(self, cell: &str) -> Option<Number> {
        cell::parse(cell, self == Self::Mark(';'))
    }

    pub fn is_like_number(self, cell: &str) -> bool {
        self.parse(cell).is_some() || cell::resembles_number(cell)
    }

    pub fn is_numeric(self, cells: &[&str]) -> bool {
        !cells.is_empty() && cells.iter().all(|cell| cell.is_empty() || self.parse(cell).is_some())
    }
}

/// Whether the blank at `at` is one of the two in `1 + 2i`.
fn inside_complex(text: &[u8], at: usize) -> bool {
    let is_joint = |start: usize| {
        let Some([b' ', b'+' | b'-', b' ', rest @ ..]) = text.get(start..) else { return false };
        let word = rest.split(u8::is_ascii_whitespace).next().unwrap_or_default();
        matches!(word.last(), Some(b'i' | b'j' | b'm' | b')'))
    };
    is_joint(at) || at >= 2 && is_joint(at - 2)
}

/// The separator under which most lines are rows of numbers, and a remark if that was a close call.
pub fn detect(lines: &[Line<'_>], usual: char) -> Result<(Separator, Option<String>)> {
    let sample = &lines[lines.len().saturating_sub(SAMPLE)..];
    let mut cells = Vec::new();
    let mut score = |separator: Separator| {
        let (mut rows, mut numbers, mut occurs, mut widths) = (0, 0, separator == Separator::Blanks, Vec::new());
        for line in sample {
            separator.split(line.text, &mut cells);
            let found = cells.iter().filter(|cell| separator.parse(cell).is_some()).count();
            let has_mark = matches!(separator, Separator::Mark(mark) if line.text.contains(mark));
            (numbers, occurs) = (numbers + found, occurs || has_mark && found > 0);
            if found > 0 && found == cells.iter().filter(|cell| !cell.is_empty()).count() {
                rows += 1;
                widths.push(cells.len());
            }
        }
        // Tabs that only line the columns up come in varying numbers.
        let aligns =
            separator == Separator::Mark('\t') && usual != '\t' && widths.iter().any(|width| *width != widths[0]);
        (occurs && !aligns).then_some(if rows > 0 { (rows, 0) } else { (0, numbers) })
    };
    // Of equal scores the last wins.
    let candidates = [',', '|', '\t', ';'].map(Separator::Mark);
    let best = [Separator::Blanks].into_iter().chain(candidates).max_by_key(|&separator| score(separator));
    match best.unwrap_or(Separator::Blanks) {
        Separator::Mark(',') => commas(lines, usual),
        separator => Ok((separator, None)),
    }
}

/// `1,5` on every line is either two columns of whole numbers, or one column with decimal commas.
fn commas<'a>(lines: &[Line<'a>], usual: char) -> Result<(Separator, Option<String>)> {
    const COLUMNS: Separator = Separator::Mark(',');
    let mut cells = Vec::new();
    let mut is_row = |line: &Line<'a>| {
        COLUMNS.split(line.text, &mut cells);
        COLUMNS.is_numeric(&cells)
    };
    let (titles, rows) = lines.split_at(lines.iter().position(&mut is_row).unwrap_or(lines.len()));
    let is_one_number = |line: &Line<'_>| {
        let text = line.text.trim();
        !text.contains([' ', '"'])
            && text.matches(',').count() <= 1
            && !text.ends_with(',')
            && cell::parse(text, false).is_some()
    };
    let pairs: Vec<_> =
        rows.iter().map_while(|line| is_one_number(line).then(|| line.text.trim().split_once(','))).collect();
    let Some(example) = rows.iter().find(|line| line.text.contains(',')).filter(|_| pairs.len() == rows.len()) else {
        return Ok((COLUMNS, None));
    };
    let header_has_comma = titles.last().map(|header| header.text.contains(','));
    let pairs: Vec<(&str, &str)> = pairs.into_iter().flatten().collect();
    // No program writes a whole number as `-0`, `007` or `25e-3`.
    let is_fraction = |&(whole, part): &(&str, &str)| {
        whole == "-0" || part.len() > 1 && part.starts_with('0') || part.contains(['e', 'E'])
    };
    if header_has_comma == Some(true) || rows.iter().any(|line| line.text.contains('.')) {
        return Ok((COLUMNS, None));
    } else if usual == '\t' || pairs.iter().any(is_fraction) || header_has_comma.is_some() && pairs.len() < rows.len() {
        return Ok((Separator::Blanks, None));
    }
    let doubt = format!(
        "line {} is {}, which could be two whole numbers or one with a decimal or thousands comma",
        example.number,
        quoted(example.text.as_bytes())
    );
    let fix = "make the first line `sep=,` for two columns, or `sep=;` for one with decimal commas";
    let suspect = pairs.len() < rows.len()
        || header_has_comma.is_some()
        || pairs.iter().all(|(whole, part)| part.len() == 3 && whole.len() <= 3 || part.len() >= whole.len() + 3)
        || pairs.iter().filter(|(whole, _)| whole.starts_with('-')).count() > 2;
    if suspect {
        bail!("{doubt}: {fix}");
    }
    Ok((COLUMNS, Some(format!("{doubt}, and was read as two: {fix}"))))
}
