//! Writing version 5, uncompressed, which MATLAB, Octave and SciPy all read.

use std::io::Write;

use bytemuck::cast_slice;

use super::v5::{CODES, COMPLEX, LOGICAL, MATRIX, SPARSE};
use crate::io::array::View;
use crate::io::error::{Result, bail, sizes};
use crate::io::kind::Kind;
use crate::io::layout::{self, Order};
use crate::io::sparse::{Entries, Sparse};

/// A variable's length is counted in 32 bits, and this many elements of any kind stay within that.
const MAX_ELEMENTS: usize = 268_000_000;

pub fn check_shape(shape: &[usize]) -> Result<()> {
    if layout::count(shape)? > MAX_ELEMENTS || shape.iter().any(|&size| size > MAX_ELEMENTS) {
        bail!("a .mat file holds up to {MAX_ELEMENTS} elements, and the array is {}: use .npy", sizes(shape));
    }
    Ok(())
}

pub fn write_dense(out: &mut dyn Write, view: View<'_>, name: &str) -> Result<()> {
    check_shape(view.shape)?;
    let shape: Vec<usize> = (0..view.shape.len().max(2)).map(|axis| *view.shape.get(axis).unwrap_or(&1)).collect();
    let flags = [codes(view.kind).1 | flags(view.kind), 0];
    view.in_order(Order::Fortran, |view| variable(out, flags, &shape, name, &[(view.kind, view.bytes)]))
}

pub fn write_sparse(out: &mut dyn Write, matrix: &Sparse, name: &str) -> Result<()> {
    [matrix.nnz(), matrix.shape[0], matrix.shape[1]].iter().try_for_each(|&size| check_shape(&[size]))?;
    let places = matrix.positions().map(|place| place.map(|index| index as u64)).zip(0..);
    let Sparse { starts, inner, values, .. } = Entries::gather(matrix.shape, &matrix.values, places)?.compress(1)?;
    // MATLAB's sparse matrices are double or logical.
    let kind = if values.kind == Kind::Bool { Kind::Bool } else { Kind::float(values.kind.is_complex(), false) };
    let (values, starts) = (values.into_kind(kind)?, starts.iter().map(|&start| start as i32).collect::<Vec<_>>());
    let parts = [(Kind::I32, cast_slice(&inner)), (Kind::I32, cast_slice(&starts)), (kind, values.bytes())];
    variable(out, [SPARSE | flags(kind), inner.len().max(1) as u32], &matrix.shape, name, &parts)
}

/// The codes of a kind's parts, as an element and as a class.
fn codes(kind: Kind) -> (u32, u32) {
    let part = if kind.is_float() { Kind::float(false, kind.is_single()) } else { kind };
    let part = if part == Kind::Bool { Kind::U8 } else { part };
    CODES.iter().find(|codes| codes.0 == part).map(|codes| (codes.1, codes.2)).expect("every real kind has codes")
}

fn flags(kind: Kind) -> u32 {
    u32::from(kind.is_complex()) * COMPLEX + u32::from(kind == Kind::Bool) * LOGICAL
}

fn variable(out: &mut dyn Write, flags: [u32; 2], shape: &[usize], name: &str, data: &[(Kind, &[u8])]) -> Result<()> {
    let shape: Vec<i32> = shape.iter().map(|&size| size as i32).collect();
    let head = [(Kind::U32, cast_slice(&flags)), (Kind::I32, cast_slice(&shape)), (Kind::I8, name.as_bytes())];
    // A complex array becomes two elements: all real parts, then all imaginary ones.
    let elements = head.iter().chain(data).flat_map(|&(kind, bytes)| {
        let parts = kind.size() / kind.part_size();
        (0..parts).map(move |part| (kind, bytes, part, bytes.len() / parts))
    });
    let total: u64 = elements.clone().map(|(.., len)| 8 + len.next_multiple_of(8) as u64).sum();
    let Ok(total) = u32::try_from(total) else { bail!("a .mat variable holds up to 4 GB: use .npz") };
    write!(out, "{:116}\0\0\0\0\0\0\0\0", "MATLAB 5.0 MAT-file, written by pursuit")?;
    out.write_all(cast_slice(&[0x0100, u16::from_be_bytes(*b"MI")]))?;
    out.write_all(cast_slice(&[MATRIX, total]))?;
    for (kind, bytes, part, len) in elements {
        out.write_all(cast_slice(&[codes(kind).0, len as u32]))?;
        if kind.is_complex() {
            bytes.chunks_exact(kind.part_size()).skip(part).step_by(2).try_for_each(|part| out.write_all(part))?;
        } else {
            out.write_all(bytes)?;
        }
        out.write_all(&[0; 8][..len.next_multiple_of(8) - len])?;
    }
    Ok(())
}
