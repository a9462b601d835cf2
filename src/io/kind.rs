//! Element types, and conversion between them on plain bytes, so that it is compiled once.

use std::fmt;

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use num_complex::{Complex32, Complex64};
use pursuit_operators::Scalar;
use rayon::prelude::*;

use super::error::{Result, bail};

/// The elements that one task handles. Shorter arrays never wake the thread pool.
pub(super) const TASK: usize = 1 << 19;

/// The type of an array's elements. `C32` is `Complex32` and `C64` is `Complex64`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Kind {
    Bool,
    I8,
    I16,
    I32,
    I64,
    U8,
    U16,
    U32,
    U64,
    F32,
    F64,
    C32,
    C64,
}

impl Kind {
    /// The kind of a scalar type.
    pub fn of<T: Scalar>() -> Self {
        Self::float(T::IS_COMPLEX, size_of::<T::Real>() == 4)
    }

    /// The type to compute in: complex if any input is, and single precision only if all floating inputs are.
    pub fn common(kinds: impl IntoIterator<Item = Self>) -> Self {
        let kinds: Vec<_> = kinds.into_iter().collect();
        let any = |test: fn(Self) -> bool| kinds.iter().copied().any(test);
        Self::float(any(Self::is_complex), any(Self::is_single) && !any(Self::is_double))
    }

    pub(super) fn float(complex: bool, single: bool) -> Self {
        [[Self::F64, Self::F32], [Self::C64, Self::C32]][usize::from(complex)][usize::from(single)]
    }

    pub(super) fn integer(signed: bool, size: usize) -> Option<Self> {
        let kinds = [[Self::U8, Self::U16, Self::U32, Self::U64], [Self::I8, Self::I16, Self::I32, Self::I64]];
        kinds[usize::from(signed)].into_iter().find(|kind| kind.size() == size)
    }

    /// Whether elements have an imaginary part.
    pub fn is_complex(self) -> bool {
        matches!(self, Self::C32 | Self::C64)
    }

    /// Whether elements are floating-point, real or complex.
    pub fn is_float(self) -> bool {
        self.is_single() || self.is_double()
    }

    /// Whether elements are `f32` or pairs of them.
    pub fn is_single(self) -> bool {
        matches!(self, Self::F32 | Self::C32)
    }

    /// Whether elements are `f64` or pairs of them.
    pub fn is_double(self) -> bool {
        matches!(self, Self::F64 | Self::C64)
    }

    /// The bytes in one element.
    pub fn size(self) -> usize {
        match self {
            Self::Bool | Self::I8 | Self::U8 => 1,
            Self::I16 | Self::U16 => 2,
            Self::I32 | Self::U32 | Self::F32 => 4,
            Self::I64 | Self::U64 | Self::F64 | Self::C32 => 8,
            Self::C64 => 16,
        }
    }

    /// The bytes in one real or imaginary part, which is also the alignment.
    pub(super) fn part_size(self) -> usize {
        self.size() >> u8::from(self.is_complex())
    }
}

/// NumPy's names.
impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let family = match self {
            Self::Bool => return f.write_str("bool"),
            Self::I8 | Self::I16 | Self::I32 | Self::I64 => "int",
            Self::U8 | Self::U16 | Self::U32 | Self::U64 => "uint",
            Self::F32 | Self::F64 => "float",
            Self::C32 | Self::C64 => "complex",
        };
        write!(f, "{family}{}", 8 * self.size())
    }
}

/// Widens the first `out.len()` elements of `bytes`.
pub(super) fn load(kind: Kind, bytes: &[u8], out: &mut [Complex64]) {
    fn each<T: Pod>(bytes: &[u8], out: &mut [Complex64], widen: impl Fn(T) -> Complex64) {
        out.iter_mut().zip(cast_slice(bytes)).for_each(|(out, &value)| *out = widen(value));
    }
    match kind {
        Kind::Bool => each(bytes, out, |value: u8| f64::from(value != 0).into()),
        Kind::I8 => each(bytes, out, |value: i8| f64::from(value).into()),
        Kind::I16 => each(bytes, out, |value: i16| f64::from(value).into()),
        Kind::I32 => each(bytes, out, |value: i32| f64::from(value).into()),
        Kind::I64 => each(bytes, out, |value: i64| (value as f64).into()),
        Kind::U8 => each(bytes, out, |value: u8| f64::from(value).into()),
        Kind::U16 => each(bytes, out, |value: u16| f64::from(value).into()),
        Kind::U32 => each(bytes, out, |value: u32| f64::from(value).into()),
        Kind::U64 => each(bytes, out, |value: u64| (value as f64).into()),
        Kind::F32 => each(bytes, out, f32::widen),
        Kind::F64 => each(bytes, out, f64::widen),
        Kind::C32 => each(bytes, out, Complex32::widen),
        Kind::C64 => each(bytes, out, Complex64::widen),
    }
}

/// Rounds `values` into `bytes`.
pub(super) fn store(values: &[Complex64], kind: Kind, bytes: &mut [u8]) {
    fn each<T: Pod>(values: &[Complex64], bytes: &mut [u8], round: impl Fn(Complex64) -> T) {
        cast_slice_mut(bytes).iter_mut().zip(values).for_each(|(out, &value)| *out = round(value));
    }
    match kind {
        Kind::Bool => each(values, bytes, |value| u8::from(value.re != 0.0)),
        Kind::I8 => each(values, bytes, |value| value.re as i8),
        Kind::I16 => each(values, bytes, |value| value.re as i16),
        Kind::I32 => each(values, bytes, |value| value.re as i32),
        Kind::I64 => each(values, bytes, |value| value.re as i64),
        Kind::U8 => each(values, bytes, |value| value.re as u8),
        Kind::U16 => each(values, bytes, |value| value.re as u16),
        Kind::U32 => each(values, bytes, |value| value.re as u32),
        Kind::U64 => each(values, bytes, |value| value.re as u64),
        Kind::F32 => each(values, bytes, |value| value.re as f32),
        Kind::F64 => each(values, bytes, |value| value.re),
        Kind::C32 => each(values, bytes, |value| Complex32::from_parts(value.re, value.im)),
        Kind::C64 => each(values, bytes, |value| value),
    }
}

/// Converts every element. It refuses to drop imaginary parts, or to turn a finite value infinite.
pub(super) fn convert(from: Kind, source: &[u8], to: Kind, target: &mut [u8]) -> Result<()> {
    const BLOCK: usize = 256;
    if from.is_complex() && !to.is_complex() {
        bail!("it is complex, and real numbers are needed");
    }
    let narrows = from.is_double() && to.is_single();
    let overflows = |part: &f64| part.is_finite() && (*part as f32).is_infinite();
    let task = |(source, target): (&[u8], &mut [u8])| {
        let mut block = [Complex64::ZERO; BLOCK];
        for (source, target) in source.chunks(BLOCK * from.size()).zip(target.chunks_mut(BLOCK * to.size())) {
            if narrows && let Some(part) = cast_slice(source).iter().find(|part| overflows(part)) {
                bail!("{part:e} is too large for single precision");
            }
            load(from, source, &mut block);
            store(&block, to, target);
        }
        Ok(())
    };
    if source.len() <= TASK * from.size() {
        return task((source, target));
    }
    source.par_chunks(TASK * from.size()).zip(target.par_chunks_mut(TASK * to.size())).try_for_each(task)
}

/// The position of the first element with a NaN or an infinity in it.
pub(super) fn first_not_finite(kind: Kind, bytes: &[u8]) -> Option<usize> {
    fn first<R: Scalar>(parts: &[R]) -> Option<usize> {
        // Without an early exit the scan vectorises.
        let any = |parts: &[R]| parts.iter().fold(false, |any, part| any | !part.all_finite());
        let found = if parts.len() <= TASK { any(parts) } else { parts.par_chunks(TASK).any(any) };
        found.then(|| parts.iter().take_while(|part| part.all_finite()).count())
    }
    let part = match kind {
        Kind::F32 | Kind::C32 => first::<f32>(cast_slice(bytes)),
        Kind::F64 | Kind::C64 => first::<f64>(cast_slice(bytes)),
        _ => None,
    };
    part.map(|part| part >> u8::from(kind.is_complex()))
}
