//! BART's pair of files: `name.hdr` with the sizes, and `name.cfl` with complex `f32` in Fortran order.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::array::{Array, View};
use super::encoding;
use super::error::{Result, bail, cause, quoted, sizes};
use super::kind::{Kind, TASK};
use super::layout::{self, Order};
use super::source::Source;
use super::stored::Stored;

const MAX_HEADER: u64 = 1 << 20;

/// The data file and the header, from `name`, `name.cfl` or `name.hdr`.
pub(super) fn pair(path: &Path) -> [PathBuf; 2] {
    let named =
        path.extension().is_some_and(|found| ["cfl", "hdr"].iter().any(|known| found.eq_ignore_ascii_case(known)));
    let stem = if named { path.with_extension("") } else { path.into() };
    ["cfl", "hdr"].map(|extension| {
        let [lower, upper] = [extension, &extension.to_uppercase()].map(|extension| {
            let mut name = stem.clone().into_os_string();
            name.push(format!(".{extension}"));
            PathBuf::from(name)
        });
        if upper == path || !lower.exists() && upper.exists() { upper } else { lower }
    })
}

pub(super) fn read(path: &Path) -> Result<Array> {
    let (source, shape) = open(path)?;
    let values = Stored::new(Kind::C32, false).read(shape.iter().product(), &mut |bytes| source.read_at(0, bytes))?;
    Ok(Array { bart_axes: true, ..values.shaped(shape, Order::Fortran) })
}

/// The data file, and the shape that it fills.
pub(super) fn open(path: &Path) -> Result<(Source, Vec<usize>)> {
    let [data, header] = pair(path);
    let open = |part: &Path| {
        Source::open(part).map_err(|cause| if part == path { cause } else { cause!("{}: {}", part.display(), cause.0) })
    };
    let source = open(&data)?;
    let text = encoding::decode(open(&header)?.at_most(0, MAX_HEADER)?);
    let shape = dimensions(&text).map_err(|cause| cause!("in {}, {}", header.display(), cause.0))?;
    let len = layout::count(&shape)?;
    if source.len() != 8 * len as u64 {
        let (data, header, shape) = (data.display(), header.display(), sizes(&shape));
        bail!("{header} says {shape}, which is {} bytes, and {data} has {}", 8 * len, source.len());
    }
    Ok((source, shape))
}

fn dimensions(text: &str) -> Result<Vec<usize>> {
    let mut lines = encoding::lines(text).map(str::trim).filter(|line| !line.is_empty());
    let is_title =
        |line: &str| line.strip_prefix('#').is_some_and(|title| title.trim().eq_ignore_ascii_case("dimensions"));
    if !lines.any(is_title) {
        bail!("there is no `# Dimensions` line");
    }
    let words = lines.take_while(|line| !line.starts_with('#')).flat_map(str::split_whitespace);
    let size = |word: &str| word.parse().map_err(|_| cause!("{} is not a size", quoted(word.as_bytes())));
    let shape = words.map(size).collect::<Result<Vec<usize>>>()?;
    if shape.is_empty() {
        bail!("no sizes follow `# Dimensions`");
    }
    Ok(trimmed(shape))
}

/// Drops the trailing axes of size 1. Inner ones keep the others in their places.
pub(super) fn trimmed(mut shape: Vec<usize>) -> Vec<usize> {
    shape.truncate(shape.iter().rposition(|&size| size != 1).unwrap_or(0) + 1);
    shape
}

pub(super) fn header(shape: &[usize]) -> String {
    let sizes: Vec<_> = (0..shape.len().max(16)).map(|axis| shape.get(axis).unwrap_or(&1).to_string()).collect();
    format!("# Dimensions\n{}\n", sizes.join(" "))
}

pub(super) fn write(out: &mut dyn Write, view: View<'_>) -> Result<()> {
    let stored = Stored::new(Kind::C32, false);
    if view.bytes.is_empty() {
        bail!("the array is empty, which a .cfl file cannot be");
    }
    view.in_order(Order::Fortran, |view| {
        if Stored::native(view.kind) == stored {
            return Ok(out.write_all(view.bytes)?);
        }
        for bytes in view.bytes.chunks(TASK * view.kind.size()) {
            let mut values = View { bytes, ..view }.to_kind(Kind::C32)?;
            // Swapping bytes is its own inverse.
            stored.make_native(values.bytes_mut());
            out.write_all(values.bytes())?;
        }
        Ok(())
    })
}
