//! A borrowed array with a shape.

use crate::Error;

/// Which index of an array runs fastest in memory.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "snake_case"))]
pub enum Order {
    /// The last, as in NumPy.
    C,
    /// The first, as in BART and MATLAB.
    Fortran,
}

/// The caller's buffer, seen as an array.
#[derive(Debug, Clone)]
pub struct Tensor<'a, T> {
    pub(super) data: &'a [T],
    pub(super) shape: Vec<usize>,
    pub(super) order: Order,
    pub(super) has_bart_axes: bool,
    name: Option<String>,
}

impl<'a, T> Tensor<'a, T> {
    /// An array whose axes have no fixed meaning.
    pub fn new(data: &'a [T], shape: &[usize], order: Order) -> Result<Self, Error> {
        let len = shape.iter().try_fold(1usize, |len, &size| len.checked_mul(size));
        if len != Some(data.len()) {
            return Err(Error::Shape(format!("{} entries do not make an array of {}", data.len(), sizes(shape))));
        }
        Ok(Self { data, shape: shape.to_vec(), order, has_bart_axes: false, name: None })
    }

    /// An array in BART's layout: Fortran order, with axes 0 to 2 for space, 3 for coils, 4 for
    /// sets of maps, 5 for echoes, 10 for time and 13 for slices.
    pub fn bart(data: &'a [T], shape: &[usize]) -> Result<Self, Error> {
        Ok(Self { has_bart_axes: true, ..Self::new(data, shape, Order::Fortran)? })
    }

    /// Gives error messages a name for the array, such as that of its file.
    #[must_use]
    pub fn named(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// For messages: "the mask (m.npy, 8x8)".
    pub(super) fn describe(&self, what: &str) -> String {
        let shape = if self.has_bart_axes { without_trailing_ones(&self.shape) } else { &self.shape };
        let name = self.name.as_ref().map_or(String::new(), |name| format!("{name}, "));
        format!("the {what} ({name}{})", sizes(shape))
    }
}

pub(super) fn without_trailing_ones(shape: &[usize]) -> &[usize] {
    &shape[..shape.iter().rposition(|&len| len != 1).map_or(shape.len().min(1), |last| last + 1)]
}

/// A shape as 230x180x8.
pub(super) fn sizes(shape: &[usize]) -> String {
    if shape.is_empty() { "1".into() } else { shape.iter().map(usize::to_string).collect::<Vec<_>>().join("x") }
}
