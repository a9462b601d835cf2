//! One cell of a table, as a number.

use crate::io::number::leading_float;

/// What a number's punctuation says about the file's decimal mark.
#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    None,
    /// This mark is the decimal one.
    Decimal(char),
    /// So is this, and the other one groups thousands.
    Grouped(char),
    /// As in `1,234`, the mark could be either. The value takes it as decimal.
    Doubtful(char),
}

#[derive(Clone, Copy)]
pub struct Number {
    pub real: f64,
    pub imaginary: Option<f64>,
    pub mark: Mark,
    pub is_boolean: bool,
}

/// `spaced` allows a plain space between thousands, which elsewhere would more likely part two numbers.
pub fn parse(cell: &str, spaced: bool) -> Option<Number> {
    let plain = |(real, mark)| Number { real, imaginary: None, mark, is_boolean: false };
    if let Some(value) = whole_float(cell) {
        return Some(plain((value, lone_mark(cell, '.'))));
    }
    if let Some(truth) = ["false", "true"].iter().position(|word| cell.eq_ignore_ascii_case(word)) {
        return Some(Number { is_boolean: true, ..plain((truth as f64, Mark::None)) });
    }
    // Spreadsheets mark a number as text with a leading apostrophe.
    let cell: String = cell.trim_matches('\'').chars().map(plain_form).collect();
    real(&cell, spaced).map(plain).or_else(|| complex(&cell))
}

/// The ASCII for a typeset minus, or for a full-width character from an East Asian keyboard.
fn plain_form(letter: char) -> char {
    match letter {
        '\u{2212}' | '\u{2013}' => '-',
        '\u{ff01}'..='\u{ff5e}' => char::from((u32::from(letter) - 0xfee0) as u8),
        _ => letter,
    }
}

pub fn drop_trailing_empty(cells: &mut Vec<&str>) {
    cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
}

/// Whether a cell that is no number was probably meant as one, or stands for a missing one.
pub fn resembles_number(cell: &str) -> bool {
    let missing = ["na", "n/a", "null", "none", "-", "--", "?"].iter().any(|word| cell.eq_ignore_ascii_case(word));
    let digits_first = cell
        .trim_start_matches(['+', '-', '.', '(', '<', '>', '≤', '≥', '=', '~', '≈', '±', '$', '€', '£', ' '])
        .starts_with(|first: char| first.is_ascii_digit());
    let has_word = cell.split(|letter: char| !letter.is_alphabetic()).any(|word| word.len() > 2);
    missing || is_spreadsheet_error(cell) || digits_first && !has_word
}

/// `#N/A` and its kin, which must not pass for comments.
pub fn is_spreadsheet_error(text: &str) -> bool {
    let errors = ["#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!"];
    errors.iter().any(|error| text.starts_with(error))
}

fn whole_float(text: &str) -> Option<f64> {
    leading_float(text.as_bytes()).filter(|&(_, len)| len == text.len()).map(|(value, _)| value)
}

/// Whether `text` is like `12,345,678`.
fn is_grouped(text: &str, separator: char) -> bool {
    let mut groups = text.trim_start_matches(['+', '-']).split(separator);
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && digits(first) && !first.starts_with('0'))
        && groups.all(|group| group.len() == 3 && digits(group))
}

fn lone_mark(text: &str, mark: char) -> Mark {
    match text.contains(mark) {
        false => Mark::None,
        true if text.len() <= 8 && is_grouped(text, mark) => Mark::Doubtful(mark),
        true => Mark::Decimal(mark),
    }
}

fn real(text: &str, spaced: bool) -> Option<(f64, Mark)> {
    for mark in ['.', ','] {
        if let Some(value) = whole_float(&text.replacen(mark, ".", 1)) {
            return Some((value, lone_mark(text, mark)));
        }
    }
    let separator = text.chars().find(|letter| ".,'’ \u{a0}\u{202f}\u{2009}".contains(*letter))?;
    let decimal = text.chars().find(|&letter| matches!(letter, '.' | ',') && letter != separator);
    let whole = decimal.and_then(|mark| text.split(mark).next()).unwrap_or(text);
    if !is_grouped(whole, separator) || separator == ' ' && !spaced && decimal != Some(',') {
        return None;
    }
    let mark = match separator {
        '.' => Mark::Grouped(','),
        ',' => Mark::Grouped('.'),
        _ => decimal.map_or(Mark::None, Mark::Decimal),
    };
    Some((whole_float(&(whole.replace(separator, "") + &text[whole.len()..].replacen(',', ".", 1)))?, mark))
}

/// `1+2i`, `(3-4j)`, `-5i`, `1 + 2im`, `1+2*I`.
fn complex(cell: &str) -> Option<Number> {
    let inner = cell.strip_prefix('(').and_then(|cell| cell.strip_suffix(')')).unwrap_or(cell).trim();
    let text = ["im", "i", "j", "I", "J"].iter().find_map(|unit| inner.strip_suffix(unit))?;
    let text = text.trim_end().trim_end_matches('*').replace("+-", "-");
    let is_joint = |&(at, _): &(usize, &str)| !text[..at].ends_with(['e', 'E', 'd', 'D']);
    let (first, second) = text.split_at(text.rmatch_indices(['+', '-']).find(is_joint).map_or(0, |(at, _)| at));
    let (sign, digits) = match second.strip_prefix('-') {
        Some(digits) => (-1.0, digits.trim()),
        None => (1.0, second.trim_start_matches('+').trim()),
    };
    let (re, first_mark) = if first.is_empty() { (0.0, Mark::None) } else { real(first.trim(), false)? };
    // A lone `i` or `j` is a column's name.
    let (im, second_mark) =
        if digits.is_empty() && !second.is_empty() { (1.0, Mark::None) } else { real(digits, false)? };
    let mark = match if first_mark == Mark::None { second_mark } else { first_mark } {
        Mark::Doubtful(mark) => Mark::Decimal(mark),
        mark => mark,
    };
    Some(Number { real: re, imaginary: Some(sign * im), mark, is_boolean: false })
}
