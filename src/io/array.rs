//! Dense n-dimensional arrays, owned and borrowed.

use bytemuck::{Pod, cast_slice, cast_slice_mut, cast_vec};
use num_complex::Complex64;
use pursuit_operators::{Scalar, memory};

use super::error::{Error, Result, bail, cause, sizes};
use super::kind::{self, Kind};
use super::layout::{self, Order};

/// Elements of a type that is known only at run time.
#[derive(Debug, Clone)]
pub(super) struct Values {
    pub kind: Kind,
    words: Words,
}

/// Storage with exactly the elements' alignment, so that it can become a `Vec` of them without a copy.
#[derive(Debug, Clone)]
enum Words {
    One(Vec<u8>),
    Two(Vec<u16>),
    Four(Vec<u32>),
    Eight(Vec<u64>),
}

impl Values {
    pub fn zeroed(kind: Kind, len: usize) -> Result<Self> {
        let (parts, what) = (len.saturating_mul(kind.size() / kind.part_size()), "the array");
        let words = match kind.part_size() {
            1 => Words::One(memory::zeroed(parts, what)?),
            2 => Words::Two(memory::zeroed(parts, what)?),
            4 => Words::Four(memory::zeroed(parts, what)?),
            _ => Words::Eight(memory::zeroed(parts, what)?),
        };
        Ok(Self { kind, words })
    }

    /// `T` is the element type of `kind`, or the type of its parts.
    pub fn from_vec<T: Pod>(kind: Kind, values: Vec<T>) -> Self {
        let words = match kind.part_size() {
            1 => Words::One(recast(values)),
            2 => Words::Two(recast(values)),
            4 => Words::Four(recast(values)),
            _ => Words::Eight(recast(values)),
        };
        Self { kind, words }
    }

    /// Converts to `kind`, whose element or part type is `T`.
    pub fn into_vec<T: Pod>(self, kind: Kind) -> Result<Vec<T>> {
        Ok(match self.into_kind(kind)?.words {
            Words::One(words) => recast(words),
            Words::Two(words) => recast(words),
            Words::Four(words) => recast(words),
            Words::Eight(words) => recast(words),
        })
    }

    pub fn into_kind(self, kind: Kind) -> Result<Self> {
        if kind == self.kind { Ok(self) } else { self.view().to_kind(kind) }
    }

    /// Joins separate real and imaginary parts.
    pub fn complex(real: Self, imaginary: Self, single: bool) -> Result<Self> {
        if real.len() != imaginary.len() {
            bail!("it has {} real parts and {} imaginary ones", real.len(), imaginary.len());
        }
        let mut values = Self::zeroed(Kind::float(true, single), real.len())?;
        let part = Kind::float(false, single);
        for (offset, parts) in [(0, real), (part.size(), imaginary)] {
            let parts = parts.into_kind(part)?;
            let pairs = values.bytes_mut().chunks_exact_mut(2 * part.size());
            for (pair, bytes) in pairs.zip(parts.bytes().chunks_exact(part.size())) {
                pair[offset..][..bytes.len()].copy_from_slice(bytes);
            }
        }
        Ok(values)
    }

    pub fn len(&self) -> usize {
        self.bytes().len() / self.kind.size()
    }

    pub fn truncate(&mut self, len: usize) {
        let parts = len * (self.kind.size() / self.kind.part_size());
        match &mut self.words {
            Words::One(words) => words.truncate(parts),
            Words::Two(words) => words.truncate(parts),
            Words::Four(words) => words.truncate(parts),
            Words::Eight(words) => words.truncate(parts),
        }
    }

    pub fn bytes(&self) -> &[u8] {
        match &self.words {
            Words::One(words) => words,
            Words::Two(words) => cast_slice(words),
            Words::Four(words) => cast_slice(words),
            Words::Eight(words) => cast_slice(words),
        }
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        match &mut self.words {
            Words::One(words) => words,
            Words::Two(words) => cast_slice_mut(words),
            Words::Four(words) => cast_slice_mut(words),
            Words::Eight(words) => cast_slice_mut(words),
        }
    }

    /// The elements alone, with no shape.
    pub fn view(&self) -> View<'_> {
        View { kind: self.kind, bytes: self.bytes(), shape: &[], order: Order::C }
    }

    pub fn shaped(self, shape: Vec<usize>, order: Order) -> Array {
        Array { name: "array".into(), shape, order, values: self, bart_axes: false, remark: None }
    }
}

/// Reuses the allocation where its alignment and capacity allow.
fn recast<A: Pod, B: Pod>(values: Vec<A>) -> Vec<B> {
    if align_of::<A>() == align_of::<B>() && (values.capacity() * size_of::<A>()).is_multiple_of(size_of::<B>()) {
        cast_vec(values)
    } else {
        bytemuck::pod_collect_to_vec(&values)
    }
}

/// An array that keeps the shape, memory order and element type of its file.
#[derive(Debug, Clone)]
pub struct Array {
    pub(super) name: String,
    pub(super) shape: Vec<usize>,
    pub(super) order: Order,
    pub(super) values: Values,
    pub(super) bart_axes: bool,
    pub(super) remark: Option<String>,
}

impl Array {
    /// Takes over `values`. It panics unless they fill `shape`.
    pub fn new<T: Scalar>(values: Vec<T>, shape: &[usize], order: Order) -> Self {
        assert_eq!(values.len(), shape.iter().product::<usize>(), "the values must fill the shape");
        Values::from_vec(Kind::of::<T>(), values).shaped(shape.to_vec(), order)
    }

    /// What messages call the array: the file that it came from.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The size of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// Which axis runs fastest in memory.
    pub fn order(&self) -> Order {
        self.order
    }

    /// The element type.
    pub fn kind(&self) -> Kind {
        self.values.kind
    }

    /// The number of elements.
    pub fn len(&self) -> usize {
        self.values.len()
    }

    /// Whether there are no elements.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether the format gives the axes BART's meaning: 0 to 2 space, 3 coil, and so on.
    pub fn has_bart_axes(&self) -> bool {
        self.bart_axes
    }

    /// Where text could be read in two ways, which was taken and how to get the other.
    pub fn remark(&self) -> Option<&str> {
        self.remark.as_deref()
    }

    /// Borrows the array, to write it.
    pub fn view(&self) -> View<'_> {
        View { shape: &self.shape, order: self.order, ..self.values.view() }
    }

    /// Refuses a NaN or an infinity, and says where it is.
    pub fn check_finite(&self) -> Result<(), Error> {
        let Some(position) = kind::first_not_finite(self.kind(), self.values.bytes()) else { return Ok(()) };
        Err(self.view().not_finite(position, &layout::coordinates(position, &self.shape, self.order), &self.name))
    }

    /// The same array in the given memory order.
    pub fn into_order(mut self, order: Order) -> Result<Self, Error> {
        self.reorder(order).map_err(|cause| cause.in_file(&self.name))?;
        Ok(self)
    }

    pub(super) fn reorder(&mut self, order: Order) -> Result<()> {
        if let Some(values) = self.view().reordered(order)? {
            self.values = values;
        }
        self.order = order;
        Ok(())
    }

    /// The elements in their present order. Nothing is copied if they already have the type `T`.
    pub fn into_vec<T: Scalar>(self) -> Result<Vec<T>, Error> {
        self.values.into_vec(Kind::of::<T>()).map_err(|cause| cause.in_file(&self.name))
    }

    /// Like [`into_vec`](Self::into_vec), for an array that must be one row or one column.
    pub fn into_vector<T: Scalar>(self) -> Result<Vec<T>, Error> {
        if !layout::is_vector(&self.shape) {
            let remark = self.remark().map(|remark| format!(" ({remark})")).unwrap_or_default();
            return Err(cause!("it is {}, and a vector is needed{remark}", sizes(&self.shape)).in_file(&self.name));
        }
        self.into_vec()
    }
}

/// A borrowed array, to be written.
#[derive(Debug, Clone, Copy)]
pub struct View<'a> {
    pub(super) kind: Kind,
    pub(super) bytes: &'a [u8],
    pub(super) shape: &'a [usize],
    pub(super) order: Order,
}

impl<'a> View<'a> {
    /// Real or complex numbers.
    pub fn new<T: Scalar>(values: &'a [T], shape: &'a [usize], order: Order) -> Self {
        Self { kind: Kind::of::<T>(), bytes: cast_slice(values), shape, order }
    }

    /// Booleans.
    pub fn mask(values: &'a [bool], shape: &'a [usize], order: Order) -> Self {
        Self { kind: Kind::Bool, bytes: cast_slice(values), shape, order }
    }

    /// Indices. They are written as signed integers, which is what NumPy indexes with.
    pub fn indices(values: &'a [usize], shape: &'a [usize], order: Order) -> Self {
        Self { kind: if usize::BITS == 64 { Kind::I64 } else { Kind::U32 }, bytes: cast_slice(values), shape, order }
    }

    /// Grey levels, which a PNG takes unscaled.
    pub fn grey(values: &'a [u8], shape: &'a [usize], order: Order) -> Self {
        Self { kind: Kind::U8, bytes: values, shape, order }
    }

    pub(super) fn len(self) -> usize {
        self.bytes.len() / self.kind.size()
    }

    /// The element at a position in memory.
    pub(super) fn get(self, position: usize) -> Complex64 {
        let mut value = [Complex64::ZERO];
        kind::load(self.kind, &self.bytes[position * self.kind.size()..], &mut value);
        value[0]
    }

    pub(super) fn to_kind(self, kind: Kind) -> Result<Values> {
        let mut values = Values::zeroed(kind, self.len())?;
        kind::convert(self.kind, self.bytes, kind, values.bytes_mut())?;
        Ok(values)
    }

    /// The elements in `order`, or `None` if they already lie that way.
    fn reordered(self, order: Order) -> Result<Option<Values>> {
        if order == self.order || layout::is_vector(self.shape) || self.bytes.is_empty() {
            return Ok(None);
        }
        let mut values = Values::zeroed(self.kind, self.len())?;
        layout::switch_order(self.bytes, self.shape, self.order, values.bytes_mut());
        Ok(Some(values))
    }

    /// Calls `work` on this array in `order`, which is copied only if it has to be.
    pub(super) fn in_order<R>(self, order: Order, work: impl FnOnce(View<'_>) -> Result<R>) -> Result<R> {
        let values = self.reordered(order)?;
        work(View { bytes: values.as_ref().map_or(self.bytes, Values::bytes), order, ..self })
    }

    /// Rows and columns, for formats that hold only a matrix. A vector is a column.
    pub(super) fn matrix_shape(self) -> Result<[usize; 2]> {
        let mut shape = self.shape.to_vec();
        if shape.len() > 2 {
            shape.retain(|&size| size != 1);
        }
        if shape.len() > 2 {
            bail!("this format holds at most two axes, and the array is {}: use .npy, .mat or .cfl", sizes(self.shape));
        }
        Ok([0, 1].map(|axis| shape.get(axis).copied().unwrap_or(1)))
    }

    pub(super) fn not_finite(self, position: usize, coordinates: &[usize], name: &str) -> Error {
        let what = if self.get(position).is_nan() { "NaN" } else { "infinite" };
        Error::new(name, format!("the entry at {coordinates:?} (counting from 0) is {what}"))
    }
}
