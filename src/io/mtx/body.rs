//! The entries, parsed a piece of the file per thread.

use std::io::BufRead;

use pursuit_operators::memory;
use rayon::prelude::*;

use super::header::{Banner, MAX_LINE};
use crate::io::decimal;
use crate::io::error::{Cause, Result, bail, cause, quoted};
use crate::io::number::leading_float;
use crate::io::source::Source;

/// Small enough for a piece's text and numbers to stay in the cache.
const PIECE: u64 = 128 << 10;

#[derive(Default)]
pub struct Body {
    /// Rows and columns, from 0. Both are empty for an `array`.
    pub indices: [Vec<u32>; 2],
    /// The values, with a complex one as two numbers.
    pub parts: Vec<f64>,
}

/// Buffers that are reused from round to round, because fresh pages cost more than parsing does.
#[derive(Default)]
struct TextPiece {
    text: Vec<u8>,
    body: Body,
    entries: usize,
}

pub fn read(source: &Source, header: &Banner) -> Result<Body> {
    let (claimed, width) = (header.entries, header.field.width());
    let room = source.len() - header.offset;
    if claimed as u64 > room.div_ceil(2) {
        bail!("it is cut short or damaged: it claims {claimed} entries, and only {room} bytes follow");
    }
    let indices = || memory::zeroed(if header.coordinate { claimed } else { 0 }, "the matrix");
    let mut body = Body { indices: [indices()?, indices()?], parts: memory::zeroed(claimed * width, "the matrix")? };
    let mut pieces: Vec<TextPiece> = Vec::new();
    pieces.resize_with(8 * rayon::current_num_threads(), TextPiece::default);
    let mut found = 0;
    for round in (header.offset..source.len()).step_by(PIECE as usize * pieces.len()) {
        pieces.truncate((source.len() - round).div_ceil(PIECE) as usize);
        let parse =
            |(index, piece): (usize, &mut TextPiece)| piece.read(source, header, round + index as u64 * PIECE).err();
        if let Some(cause) = pieces.par_iter_mut().with_max_len(1).enumerate().find_map_first(parse) {
            return Err(cause);
        }
        let done = found;
        found += pieces.iter().map(|piece| piece.entries).sum::<usize>();
        if found <= claimed {
            let Body { indices: [rows, columns], parts } = &mut body;
            let copy_indices = || {
                for (axis, target) in [rows, columns].into_iter().enumerate().filter(|_| header.coordinate) {
                    concatenate(&mut target[done..], pieces.iter().map(|piece| &piece.body.indices[axis][..]));
                }
            };
            let copy_parts =
                || concatenate(&mut parts[done * width..], pieces.iter().map(|piece| &piece.body.parts[..]));
            rayon::join(copy_indices, copy_parts);
        }
    }
    if found != claimed {
        bail!("its line of sizes calls for {claimed} entries, and it has {found}");
    }
    Ok(body)
}

fn concatenate<'a, T: Copy + 'a>(target: &mut [T], pieces: impl Iterator<Item = &'a [T]>) {
    pieces.fold(0, |at, piece| {
        target[at..][..piece.len()].copy_from_slice(piece);
        at + piece.len()
    });
}

fn ends_line(byte: &u8) -> bool {
    matches!(byte, b'\n' | b'\r')
}

fn line_len(text: &[u8]) -> usize {
    text.iter().position(ends_line).unwrap_or(text.len())
}

impl TextPiece {
    /// Parses the lines that begin in the `PIECE` bytes from `start`.
    fn read(&mut self, source: &Source, header: &Banner, start: u64) -> Result<()> {
        // The byte before the piece tells whether a line begins at its first.
        let origin = start - 1;
        let available = source.len() - origin;
        let own = available.min(PIECE) as usize;
        let mut end = None;
        for overhang in [256, MAX_LINE as u64] {
            self.text.resize(available.min(PIECE + overhang) as usize, 0);
            source.read_at(origin, &mut self.text)?;
            let len = own + line_len(&self.text[own..]);
            if len < self.text.len() || len as u64 == available {
                end = Some(len);
                break;
            }
        }
        let text = &self.text[..end.ok_or_else(|| cause!("a line is longer than {MAX_LINE} bytes"))?];
        self.body.indices.iter_mut().for_each(Vec::clear);
        self.body.parts.clear();
        let mut cursor = Cursor { text, at: line_len(text) };
        self.entries = cursor.entries(header, &mut self.body).map_err(|(at, problem)| {
            let line = quoted(&text[at..][..line_len(&text[at..])]);
            cause!("line {} is {line}: {}", line_number(source, origin + at as u64), problem.0)
        })?;
        Ok(())
    }
}

fn line_number(source: &Source, offset: u64) -> usize {
    let (mut input, mut feeds, mut returns) = (source.stream(0, offset), 0, 0);
    while let Ok(bytes @ [_, ..]) = input.fill_buf() {
        feeds += bytes.iter().filter(|&&byte| byte == b'\n').count();
        returns += bytes.iter().filter(|&&byte| byte == b'\r').count();
        let len = bytes.len();
        input.consume(len);
    }
    1 + feeds.max(returns)
}

struct Cursor<'a> {
    text: &'a [u8],
    at: usize,
}

impl Cursor<'_> {
    /// Returns the number of entries, or where the first bad line starts and what is wrong with it.
    fn entries(&mut self, header: &Banner, body: &mut Body) -> Result<usize, (usize, Cause)> {
        let (index_count, width, mut entries) = (header.index_count(), header.field.width(), 0);
        loop {
            if (index_count, width) == (2, 1) {
                entries += self.usual_entries(header.shape, body);
            }
            let Some(&byte) = self.text.get(self.at) else { return Ok(entries) };
            if byte.is_ascii_whitespace() || byte == 0x1a {
                self.at += 1;
                continue;
            } else if matches!(byte, b'%' | b'#') {
                self.at += line_len(&self.text[self.at..]);
                continue;
            }
            let start = self.at;
            let malformed = || (start, expected(header));
            for axis in 0..index_count {
                let (index, size) = (self.index().ok_or_else(malformed)?, header.shape[axis]);
                if index.wrapping_sub(1) >= size as u64 {
                    return Err((start, cause!("{} go from 1 to {size}", ["rows", "columns"][axis])));
                }
                body.indices[axis].push((index - 1) as u32);
            }
            if index_count == 1 {
                body.indices[1].push(0);
            }
            for _ in 0..width {
                body.parts.push(self.float().ok_or_else(malformed)?);
            }
            if !self.text.get(self.at).is_none_or(|byte| ends_line(byte) || matches!(byte, b'%' | b'#')) {
                return Err(malformed());
            }
            entries += 1;
        }
    }

    /// Takes lines like `12 345 -6.7e-1` for as long as they come. Nearly all of a large file is like that.
    #[inline(never)]
    fn usual_entries(&mut self, shape: [usize; 2], body: &mut Body) -> usize {
        let Body { indices: [rows, columns], parts } = body;
        let (before, mut rest) = (rows.len(), &self.text[self.at..]);
        while let Some(line) = rest.first_chunk::<80>()
            && let Some((row, gap)) = decimal::digits(line)
            && let Some((column, len)) = decimal::digits(&line[gap + 1..])
            && let (row, column, start) = (row.wrapping_sub(1), column.wrapping_sub(1), gap + len + 2)
            && line[gap] == b' '
            && line[start - 1] == b' '
            && row < shape[0] as u64
            && column < shape[1] as u64
            && let Some((value, len)) = leading_float(&line[start..])
            && line.get(start + len).is_some_and(ends_line)
        {
            rows.push(row as u32);
            columns.push(column as u32);
            parts.push(value);
            rest = &rest[start + len + 1..];
        }
        self.at = self.text.len() - rest.len();
        rows.len() - before
    }

    /// Moves past a word of `len` bytes and the blanks after it, if the word does end there.
    #[inline(always)]
    fn end_word(&mut self, len: usize) -> Option<()> {
        self.at += len;
        let ended = len > 0 && self.text.get(self.at).is_none_or(u8::is_ascii_whitespace);
        while matches!(self.text.get(self.at), Some(b' ' | b'\t')) {
            self.at += 1;
        }
        ended.then_some(())
    }

    #[inline(always)]
    fn index(&mut self) -> Option<u64> {
        let start = self.at;
        if let Some((index, len)) = decimal::digits(&self.text[start..])
            && self.end_word(len).is_some()
        {
            return Some(index);
        }
        self.at = start;
        // A long index, one at the very end, or one like `1.000e+00` from a program that holds a table of floats.
        let (index, len) = leading_float(&self.text[start..]).filter(|(index, _)| index.fract() == 0.0)?;
        self.end_word(len).map(|()| index as u64)
    }

    #[inline(always)]
    fn float(&mut self) -> Option<f64> {
        let text = &self.text[self.at..];
        let (value, len) = leading_float(text)?;
        self.end_word(len).map(|()| value)
    }
}

#[cold]
fn expected(header: &Banner) -> Cause {
    let indices = ["", "an index", "a row and a column"][header.index_count()];
    let value = ["", "one number", "a real and an imaginary part"][header.field.width()];
    let joint = if indices.is_empty() || value.is_empty() { "" } else { ", then " };
    cause!("by the banner, an entry is {indices}{joint}{value} (with blanks between, and a point for decimals)")
}
