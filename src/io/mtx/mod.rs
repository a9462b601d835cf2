//! Matrix Market: every field, symmetry and layout.

mod body;
mod header;

use std::io::{Read, Write};

use flate2::bufread::MultiGzDecoder;
use pursuit_operators::memory;

use super::array::{Array, Values, View};
use super::error::{Result, bail};
use super::kind::Kind;
use super::layout::Order;
use super::source::Source;
use super::sparse::{Entries, Sparse};
use super::{Data, encoding, number};
use body::Body;
use header::{Banner, Field, Symmetry};

pub(super) fn read(source: Source) -> Result<Data> {
    let source = plain_text(source)?;
    let header = Banner::read(&source)?;
    // From inside the pool, the many short rounds do not each wake a thread.
    let mut body = rayon::scope(|_| body::read(&source, &header))?;
    if !header.coordinate {
        return Ok(Data::Dense(dense(&header, body.parts)?));
    }
    if header.field == Field::Pattern {
        body.parts = memory::zeroed(header.entries, "the matrix")?;
        body.parts.fill(1.0);
    }
    if header.symmetry != Symmetry::General {
        mirror(&header, &mut body)?;
    }
    let entries = Entries { shape: header.shape, indices: body.indices, values: typed(&header, body.parts) };
    Ok(Data::Sparse(entries.assemble(&source)?))
}

/// Unpacks gzip and decodes UTF-16. All else is parsed straight from the file.
fn plain_text(source: Source) -> Result<Source> {
    const STEP: usize = 16 << 20;
    let start = source.at_most(0, 4)?;
    if start.starts_with(b"\x1f\x8b") {
        let (mut text, mut unpacked) = (Vec::new(), MultiGzDecoder::new(source.stream(0, u64::MAX)));
        loop {
            source.allow_unpacked((text.len() + STEP) as u64)?;
            if text.try_reserve(STEP).is_err() {
                bail!("it unpacks to more than the memory holds");
            } else if unpacked.by_ref().take(STEP as u64).read_to_end(&mut text)? < STEP {
                return Ok(Source::Memory(text));
            }
        }
    }
    if encoding::wide_units(&start).is_some() {
        return Ok(Source::Memory(encoding::decode(source.bytes(0, source.len())?).into_bytes()));
    }
    Ok(source)
}

/// Integer files stay integer, unless they hold something else after all.
fn typed(header: &Banner, parts: Vec<f64>) -> Values {
    let exact = |&part: &f64| part as i64 as f64 == part && part.abs() < (1u64 << f64::MANTISSA_DIGITS) as f64;
    match header.field {
        Field::Complex => Values::from_vec(Kind::C64, parts),
        Field::Integer | Field::Pattern if parts.iter().all(exact) => {
            Values::from_vec(Kind::I64, parts.into_iter().map(|part| part as i64).collect())
        }
        _ => Values::from_vec(Kind::F64, parts),
    }
}

/// Adds the triangle that the file leaves out.
fn mirror(header: &Banner, body: &mut Body) -> Result<()> {
    let Body { indices: [rows, columns], parts } = body;
    let (width, signs, stored) = (header.field.width().max(1), header.symmetry.signs(), rows.len());
    if rows
        .try_reserve_exact(stored)
        .and(columns.try_reserve_exact(stored))
        .and(parts.try_reserve_exact(stored * width))
        .is_err()
    {
        bail!("its two triangles need more memory than is available");
    }
    for at in 0..stored {
        let (row, column) = (rows[at], columns[at]);
        if row != column {
            rows.push(column);
            columns.push(row);
            (0..width).for_each(|part| parts.push(signs[part] * parts[at * width + part]));
        }
    }
    Ok(())
}

fn dense(header: &Banner, mut parts: Vec<f64>) -> Result<Array> {
    let [rows, columns] = header.shape;
    if header.symmetry != Symmetry::General {
        let (width, signs) = (header.field.width(), header.symmetry.signs());
        let mut full = memory::zeroed(rows * rows * width, "the matrix")?;
        let below = usize::from(header.symmetry == Symmetry::Skew);
        let triangle = (0..rows).flat_map(|column| (column + below..rows).map(move |row| (row, column)));
        for ((row, column), entry) in triangle.zip(parts.chunks_exact(width)) {
            for (part, &value) in entry.iter().enumerate() {
                full[(row * rows + column) * width + part] = signs[part] * value;
                full[(column * rows + row) * width + part] = value;
            }
        }
        parts = full;
    }
    Ok(typed(header, parts).shaped(if header.vector { vec![rows] } else { vec![rows, columns] }, Order::Fortran))
}

fn banner(layout: &str, kind: Kind) -> String {
    let field = match kind {
        Kind::C32 | Kind::C64 => "complex",
        Kind::F32 | Kind::F64 => "real",
        _ => "integer",
    };
    format!("%%MatrixMarket matrix {layout} {field} general")
}

fn write_value(out: &mut dyn Write, view: View<'_>, position: usize) -> Result<()> {
    number::write_part(out, view, position, false)?;
    if view.kind.is_complex() {
        out.write_all(b" ")?;
        number::write_part(out, view, position, true)?;
    }
    Ok(out.write_all(b"\n")?)
}

pub(super) fn write_dense(out: &mut dyn Write, view: View<'_>) -> Result<()> {
    let [rows, columns] = view.matrix_shape()?;
    writeln!(out, "{}\n{rows} {columns}", banner("array", view.kind))?;
    view.in_order(Order::Fortran, |view| (0..view.len()).try_for_each(|position| write_value(out, view, position)))
}

pub(super) fn write_sparse(out: &mut dyn Write, matrix: &Sparse) -> Result<()> {
    let [rows, columns] = matrix.shape;
    writeln!(out, "{}\n{rows} {columns} {}", banner("coordinate", matrix.kind()), matrix.nnz())?;
    matrix.positions().enumerate().try_for_each(|(position, [row, column])| {
        write!(out, "{} {} ", row + 1, column + 1)?;
        write_value(out, matrix.values.view(), position)
    })
}
