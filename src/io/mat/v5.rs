//! Versions 5 to 7: nested, tagged elements, each variable perhaps compressed.

use std::io::{self, Read, Take};

use flate2::bufread::ZlibDecoder;

use super::{name_from, word};
use crate::io::Data;
use crate::io::array::Values;
use crate::io::error::{Cause, Result, bail, cause};
use crate::io::indices::whole_numbers;
use crate::io::kind::Kind;
use crate::io::layout::{self, Order};
use crate::io::source::Source;
use crate::io::sparse::Entries;
use crate::io::stored::Stored;
use crate::io::variables::{Listing, MAX_DEPTH};

pub const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const UTF8: u32 = 16;

const STRUCTURE: u32 = 2;
pub const SPARSE: u32 = 5;
const OPAQUE: u32 = 17;

pub const LOGICAL: u32 = 0x200;
pub const COMPLEX: u32 = 0x800;

/// Each real kind, with its code as an element and as an array's class.
pub const CODES: [(Kind, u32, u32); 10] = [
    (Kind::F64, 9, 6),
    (Kind::F32, 7, 7),
    (Kind::I8, 1, 8),
    (Kind::U8, 2, 9),
    (Kind::I16, 3, 10),
    (Kind::U16, 4, 11),
    (Kind::I32, 5, 12),
    (Kind::U32, 6, 13),
    (Kind::I64, 12, 14),
    (Kind::U64, 13, 15),
];

/// The most bytes in an element that only describes an array, such as its name.
const MAX_DESCRIPTION: u32 = 1 << 20;

pub fn read(source: &Source, big_endian: bool, wanted: Option<&str>) -> Result<Data> {
    let search = |wanted| Search { source, big_endian, wanted, listing: Listing::default(), unpacked: 0 };
    if wanted.is_some()
        && let Some(data) = search(wanted).file()?
    {
        return Ok(data);
    }
    let mut all = search(None);
    all.file()?;
    let name = all.listing.choose(wanted)?;
    let found = Search { wanted: Some(name), ..search(None) }.file()?;
    found.ok_or_else(|| cause!("`{name}` is damaged"))
}

/// One pass over the file, which loads the wanted variable or else lists them all.
struct Search<'a> {
    source: &'a Source,
    big_endian: bool,
    wanted: Option<&'a str>,
    listing: Listing,
    /// The bytes unpacked so far only to get past them.
    unpacked: u64,
}

impl Search<'_> {
    fn file(&mut self) -> Result<Option<Data>> {
        let mut offset = 128;
        while offset < self.source.len() {
            let mut stream = self.source.stream(offset, u64::MAX);
            let (code, len) = Elements::new(&mut stream, 8, self.big_endian).long_tag()?;
            self.source.require(offset + 8, len.into())?;
            let found = match code {
                MATRIX => self.matrix(&mut stream, len, None, 0)?,
                COMPRESSED => self.compressed(&mut ZlibDecoder::new(stream.take(len.into())))?,
                // Some writers pad the file with zeros.
                0 if len == 0 => break,
                _ => bail!("it is damaged at byte {offset}, where a variable should start"),
            };
            if found.is_some() {
                return Ok(found);
            }
            offset += 8 + u64::from(len);
        }
        Ok(None)
    }

    fn compressed(&mut self, input: &mut dyn Read) -> Result<Option<Data>> {
        let (MATRIX, len) = Elements::new(input, 8, self.big_endian).long_tag()? else {
            bail!("a compressed variable is damaged");
        };
        let found = self.matrix(input, len, None, 0)?;
        if found.is_some() {
            // The checksum comes last.
            self.skip(&mut input.take(u64::from(len) + 8))?;
        }
        Ok(found)
    }

    fn skip(&mut self, input: &mut dyn Read) -> Result<()> {
        let cap = self.source.unpacked_cap();
        self.unpacked += io::copy(&mut input.take(cap + 1 - self.unpacked), &mut io::sink())?;
        if self.unpacked > cap { self.source.allow_unpacked(self.unpacked) } else { Ok(()) }
    }

    /// A field of a structure has no name of its own, and gets `path`.
    fn matrix(&mut self, input: &mut dyn Read, len: u32, path: Option<String>, depth: usize) -> Result<Option<Data>> {
        if len == 0 {
            self.listing.add(&path.unwrap_or_default(), Err("empty".into()))?;
            return Ok(None);
        }
        let mut elements = Elements::new(input, len, self.big_endian);
        let flags = elements.sizes()?.first().map_or(0, |&flags| flags as u32);
        let class = flags & 0xff;
        let shape = if class == OPAQUE { Vec::new() } else { elements.sizes()? };
        let own_name = name_from(elements.description()?.bytes());
        let name = path.unwrap_or(own_name);
        let kind = CODES.iter().find(|codes| codes.2 == class).map(|codes| codes.0);
        let leads_on = |wanted: &str| wanted.strip_prefix(&name).is_some_and(|rest| rest.starts_with('.'));
        let listed = match class {
            STRUCTURE
                if shape.iter().all(|&size| size == 1) && depth < MAX_DEPTH && self.wanted.is_none_or(leads_on) =>
            {
                return self.fields(elements, &name, depth);
            }
            // MATLAB keeps its own bookkeeping in a variable without a name.
            _ if name.is_empty() => Err("internal"),
            _ if kind.is_none() && class != SPARSE => Err(match class {
                1 => "a cell array",
                STRUCTURE => "a structure array, or nested too deeply",
                4 => "text",
                _ => "an object",
            }),
            _ if self.wanted != Some(&name) => Ok(shape),
            _ => {
                return match kind {
                    Some(kind) => elements.dense(self.source, kind, flags, shape).map(Some),
                    None => elements.sparse(self.source, flags, &shape).map(Some),
                };
            }
        };
        self.listing.add(&name, listed.map_err(String::from))?;
        Ok(None)
    }

    fn fields(&mut self, mut elements: Elements<'_>, name: &str, depth: usize) -> Result<Option<Data>> {
        let width = elements.sizes()?.first().map_or(1, |&width| width.max(1));
        self.listing.add(name, Err("a structure, whose fields are read as NAME.FIELD".into()))?;
        for field in elements.description()?.bytes().chunks(width) {
            let (MATRIX, len) = elements.long_tag()? else { bail!("the structure `{name}` is damaged") };
            let mut input = (&mut elements.input).take(len.into());
            let found = self.matrix(&mut input, len, Some(format!("{name}.{}", name_from(field))), depth + 1)?;
            if found.is_some() {
                return Ok(found);
            }
            self.skip(&mut input)?;
        }
        Ok(None)
    }
}

/// The elements inside one array.
struct Elements<'a> {
    input: Take<&'a mut dyn Read>,
    big_endian: bool,
}

/// An element's type and length. Its data are padded to fill `room`.
struct Tag {
    kind: Kind,
    len: u32,
    room: u64,
}

impl<'a> Elements<'a> {
    fn new(input: &'a mut dyn Read, len: u32, big_endian: bool) -> Self {
        Self { input: input.take(len.into()), big_endian }
    }

    fn word(&mut self) -> Result<u32> {
        let mut bytes = [0; 4];
        self.input.read_exact(&mut bytes)?;
        Ok(word(bytes, self.big_endian))
    }

    fn long_tag(&mut self) -> Result<(u32, u32)> {
        Ok((self.word()?, self.word()?))
    }

    fn tag(&mut self) -> Result<Tag> {
        let first = self.word()?;
        // Up to four bytes of data share the tag's eight.
        let (code, len, room) = match first >> 16 {
            0 => self.word().map(|len| (first, len, u64::from(len).next_multiple_of(8)))?,
            len => (first & 0xffff, len, 4),
        };
        let kind = CODES.iter().find(|codes| codes.1 == code).map(|codes| codes.0);
        match kind.or((code == UTF8).then_some(Kind::U8)) {
            _ if u64::from(len) > room.min(self.input.limit()) => Err(Cause::cut_short()),
            Some(kind) => Ok(Tag { kind, len, room }),
            None => bail!("it is damaged: an element has the unknown type {code}"),
        }
    }

    fn data(&mut self, tag: &Tag) -> Result<Values> {
        let count = tag.len as usize / tag.kind.size();
        let values =
            Stored::new(tag.kind, self.big_endian).read(count, &mut |bytes| Ok(self.input.read_exact(bytes)?))?;
        io::copy(&mut (&mut self.input).take(tag.room - values.bytes().len() as u64), &mut io::sink())?;
        Ok(values)
    }

    fn description(&mut self) -> Result<Values> {
        let tag = self.tag()?;
        if tag.len > MAX_DESCRIPTION {
            bail!("it is damaged: an array's name or shape claims {} bytes", tag.len);
        }
        self.data(&tag)
    }

    fn sizes(&mut self) -> Result<Vec<usize>> {
        let sizes = whole_numbers(self.description()?)?;
        layout::check_axes(sizes.len())?;
        Ok(sizes.into_iter().map(|size| size as usize).collect())
    }

    /// The next element. `fix` may correct or refuse its tag before anything is allocated.
    fn values(&mut self, source: &Source, fix: &dyn Fn(&mut Tag) -> Result<()>) -> Result<Values> {
        let mut tag = self.tag()?;
        fix(&mut tag)?;
        source.allow_unpacked(tag.len.into())?;
        self.data(&tag)
    }

    /// MATLAB stores an array in the narrowest type that loses nothing, so its class decides the kind.
    fn dense(mut self, source: &Source, class: Kind, flags: u32, shape: Vec<usize>) -> Result<Data> {
        let len = layout::count(&shape)?;
        let fits = |tag: &mut Tag| match tag.len as usize / tag.kind.size() {
            found if found == len => Ok(()),
            found => bail!("it is damaged: an array of {len} elements has {found}"),
        };
        let real = self.values(source, &fits)?;
        let values = match flags & COMPLEX {
            0 => real.into_kind(if flags & LOGICAL == 0 { class } else { Kind::Bool })?,
            _ => Values::complex(real, self.values(source, &fits)?, class.is_single())?,
        };
        Ok(Data::Dense(values.shaped(shape, Order::Fortran)))
    }

    fn sparse(mut self, source: &Source, flags: u32, shape: &[usize]) -> Result<Data> {
        let &[height, width] = shape else { bail!("it is damaged: a sparse matrix has {} axes", shape.len()) };
        let rows = whole_numbers(self.values(source, &|_| Ok(()))?)?;
        let starts = whole_numbers(self.values(source, &|_| Ok(()))?)?;
        // MATLAB tags the bytes of a logical sparse matrix as doubles.
        let real = self.values(source, &|tag| {
            if flags & LOGICAL != 0 && u64::from(tag.len) / 8 < starts.last().copied().unwrap_or(0) {
                tag.kind = Kind::U8;
            }
            Ok(())
        })?;
        let single = real.kind.is_single();
        let values = match flags & COMPLEX {
            0 => real.into_kind(if flags & LOGICAL == 0 { Kind::float(false, single) } else { Kind::Bool })?,
            _ => Values::complex(real, self.values(source, &|_| Ok(()))?, single)?,
        };
        Ok(Data::Sparse(Entries::from_compressed([height, width], 1, &starts, &rows, &values)?.assemble(source)?))
    }
}
