//! What lies beyond the edges of an array.

use std::str::FromStr;

use crate::Error;

/// How a [`Convolution`](crate::Convolution) continues x past its edges. It parses from `periodic`, `zero` or `reflect`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Boundary {
    /// `c d | a b c d | a b`: SciPy's `wrap`.
    Periodic,
    /// `0 0 | a b c d | 0 0`: SciPy's `constant`.
    Zero,
    /// `b a | a b c d | d c`: SciPy's `reflect`.
    Reflect,
}

impl Boundary {
    /// The entry of an axis of `len` that stands at `place`, which may be outside it.
    pub(super) fn source(self, place: isize, len: usize) -> Option<usize> {
        let within = |period: usize| place.rem_euclid(period as isize) as usize;
        match self {
            Self::Periodic => Some(within(len)),
            Self::Zero => usize::try_from(place).ok().filter(|&place| place < len),
            Self::Reflect => Some(within(2 * len).min(2 * len - 1 - within(2 * len))),
        }
    }
}

impl FromStr for Boundary {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        match name {
            "periodic" => Ok(Self::Periodic),
            "zero" => Ok(Self::Zero),
            "reflect" => Ok(Self::Reflect),
            _ => Err(Error::Invalid(format!("there is no boundary named {name:?}: use periodic, zero or reflect"))),
        }
    }
}
