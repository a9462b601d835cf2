//! The banner and the line of sizes.

use std::io::BufRead;

use crate::io::error::{Result, bail, cause, quoted};
use crate::io::source::Source;
use crate::io::{layout, sparse};

/// The longest line, in bytes.
pub const MAX_LINE: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq)]
pub enum Field {
    Pattern,
    Integer,
    Real,
    Complex,
}

impl Field {
    /// The numbers in one value.
    pub fn width(self) -> usize {
        match self {
            Self::Pattern => 0,
            Self::Integer | Self::Real => 1,
            Self::Complex => 2,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Symmetry {
    General,
    Symmetric,
    Skew,
    Hermitian,
}

impl Symmetry {
    /// What mirroring an entry does to its real and imaginary parts.
    pub fn signs(self) -> [f64; 2] {
        match self {
            Self::General | Self::Symmetric => [1.0, 1.0],
            Self::Skew => [-1.0, -1.0],
            Self::Hermitian => [1.0, -1.0],
        }
    }
}

pub struct Banner {
    pub vector: bool,
    pub coordinate: bool,
    pub field: Field,
    pub symmetry: Symmetry,
    pub shape: [usize; 2],
    /// The entries that the file lists.
    pub entries: usize,
    /// Where they begin.
    pub offset: u64,
}

impl Banner {
    pub fn read(source: &Source) -> Result<Self> {
        let (mut input, mut offset) = (source.stream(0, u64::MAX), 0);
        let mut next = || next_line(&mut input, &mut offset);
        let mut header = Self::from_banner(&next()?)?;
        let line = loop {
            let line = next()?;
            if !line.starts_with(['%', '#']) {
                break line;
            }
        };
        header.offset = offset;
        header.set_sizes(&line)?;
        Ok(header)
    }

    /// The indices that open an entry.
    pub fn index_count(&self) -> usize {
        usize::from(self.coordinate) * if self.vector { 1 } else { 2 }
    }

    fn from_banner(line: &str) -> Result<Self> {
        let lower = line.to_ascii_lowercase();
        let words: Vec<_> = lower.trim_start_matches('%').split_whitespace().collect();
        let ["matrixmarket", object, layout, field, ref rest @ ..] = words[..] else {
            bail!(
                "line 1 is {}, and should be like `%%MatrixMarket matrix coordinate real general`",
                quoted(line.as_bytes())
            );
        };
        let fields = [
            ("real", Field::Real),
            ("double", Field::Real),
            ("complex", Field::Complex),
            ("integer", Field::Integer),
            ("unsigned-integer", Field::Integer),
            ("pattern", Field::Pattern),
        ];
        let symmetries = [
            ("general", Symmetry::General),
            ("symmetric", Symmetry::Symmetric),
            ("skew-symmetric", Symmetry::Skew),
            ("hermitian", Symmetry::Hermitian),
        ];
        Ok(Self {
            vector: keyword(object, &[("matrix", false), ("vector", true)])?,
            coordinate: keyword(layout, &[("coordinate", true), ("array", false)])?,
            field: keyword(field, &fields)?,
            symmetry: keyword(rest.first().unwrap_or(&"general"), &symmetries)?,
            shape: [0; 2],
            entries: 0,
            offset: 0,
        })
    }

    fn set_sizes(&mut self, line: &str) -> Result<()> {
        let words = line.split_whitespace().take_while(|word| !word.starts_with(['%', '#']));
        let sizes: Option<Vec<usize>> = words.map(|word| word.parse().ok()).collect();
        (self.shape, self.entries) = match (self.vector, self.coordinate, sizes.as_deref()) {
            (false, true, Some(&[rows, columns, entries])) => ([rows, columns], entries),
            (false, false, Some(&[rows, columns])) => ([rows, columns], layout::count(&[rows, columns])?),
            (true, true, Some(&[rows, entries])) => ([rows, 1], entries),
            (true, false, Some(&[rows])) => ([rows, 1], rows),
            _ => bail!(
                "the line of sizes is {}, and should give {}{}",
                quoted(line.as_bytes()),
                if self.vector { "the length" } else { "the rows and columns" },
                if self.coordinate { ", then the number of entries" } else { "" }
            ),
        };
        let [rows, columns] = self.shape;
        match self.symmetry {
            _ if self.field == Field::Pattern && !self.coordinate => bail!("a `pattern` file cannot be an `array`"),
            Symmetry::General => {}
            _ if rows != columns => bail!("it is {rows} × {columns}, and only a square matrix can have a symmetry"),
            _ if self.coordinate => {}
            Symmetry::Skew => self.entries = (self.entries - rows) / 2,
            _ => self.entries = (self.entries + rows) / 2,
        }
        if self.coordinate { sparse::check_shape(self.shape) } else { Ok(()) }
    }
}

fn keyword<T: Copy>(word: &str, choices: &[(&str, T)]) -> Result<T> {
    choices.iter().find(|choice| choice.0 == word).map(|choice| choice.1).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|choice| choice.0).collect();
        cause!("the banner has {} where one of {} belongs", quoted(word.as_bytes()), names.join(", "))
    })
}

/// The next line that is not blank. `offset` ends up just past its first terminator.
fn next_line(input: &mut impl BufRead, offset: &mut u64) -> Result<String> {
    let mut line = Vec::new();
    loop {
        let byte = input.fill_buf()?.first().copied();
        if byte.is_some() {
            input.consume(1);
            *offset += 1;
        }
        match byte {
            Some(b'\n' | b'\r') | None => {
                let text = String::from_utf8_lossy(&line);
                match text.trim_start_matches('\u{feff}').trim() {
                    "" if byte.is_none() => bail!("the file ends before its line of sizes"),
                    "" => line.clear(),
                    text => return Ok(text.into()),
                }
            }
            Some(_) if line.len() == MAX_LINE => bail!("a line is longer than {MAX_LINE} bytes"),
            Some(byte) => line.push(byte),
        }
    }
}
