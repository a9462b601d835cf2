//! An operator of any element type as a real map of norm near 1, whose products are counted and checked.

use pursuit_operators::parallel::{GRAIN, sum_pairs};
use pursuit_operators::{self as operators, Complex, Complex64, Gram, LinearOperator, Real, Scalar, check_adjoint};

use super::Operator;
use super::counter::Counter;
use super::layout::Layout;
use super::reduce::Space;
use super::vector::{assign, clear, real_form, require_finite, update, width_of, zeros};
use crate::Error;

/// `check_adjoint` tries three pairs of vectors.
const ADJOINT_CHECK_PRODUCTS: usize = 6;

/// What a map needs of its operator, whatever the element type.
trait Erased {
    /// A product on real numbers of `size` bytes: the operator's own, doubles, or singles once `narrow` has said so. Returns the factor that the output lacks.
    fn product(&mut self, is_adjoint: bool, size: usize, input: &[u8], output: &mut [u8]) -> f64;
    fn nonzeros(&self, visit: &mut dyn FnMut(usize, usize, Complex64)) -> bool;
    fn gram(&self) -> Option<Box<dyn Gram + '_>>;
    /// Whether it can multiply vectors in single precision.
    fn narrow(&mut self) -> Result<bool, Error>;
    fn cosine_spectrum(&self, eigenvalues: &mut [f64]) -> bool;
}

/// An operator and its scratch.
type Owned<'a, T> = (Box<dyn LinearOperator<Scalar = T> + Send + 'a>, Vec<T>);

struct Staged<'a, T: Scalar> {
    operator: Operator<'a, T>,
    scratch: Vec<T>,
    /// An input and an output in single precision.
    staging: Vec<T>,
    /// The operator in single precision.
    single: Option<Owned<'a, T::Single>>,
}

impl<T: Scalar> Erased for Staged<'_, T> {
    fn product(&mut self, is_adjoint: bool, size: usize, input: &[u8], output: &mut [u8]) -> f64 {
        if let Some((single, scratch)) = self.single.as_mut().filter(|_| size < size_of::<T::Real>()) {
            let (input, output) = (bytemuck::cast_slice(input), bytemuck::cast_slice_mut(output));
            if is_adjoint {
                single.adjoint(input, output, scratch)
            } else {
                single.apply(input, output, scratch)
            }
            return 1.0;
        }
        let mut product = |input: &[T], output: &mut [T]| match is_adjoint {
            true => self.operator.adjoint(input, output, &mut self.scratch),
            false => self.operator.apply(input, output, &mut self.scratch),
        };
        if size == size_of::<T::Real>() {
            product(bytemuck::cast_slice(input), bytemuck::cast_slice_mut(output));
            return 1.0;
        }
        // An input of size 1 stays within the range of single precision.
        let input: &[f64] = bytemuck::cast_slice(input);
        let unit = Some(Space::of_columns(self.operator.partition()).norm(input))
            .filter(|size| size.is_normal())
            .unwrap_or(1.0)
            .log2()
            .floor()
            .exp2();
        let (staged_input, staged_output) = self.staging.split_at_mut(input.len() / width_of::<T>());
        assign(staged_input, 1.0 / unit, input);
        product(staged_input, staged_output);
        assign::<f64, T>(bytemuck::cast_slice_mut(output), 1.0, staged_output);
        unit
    }

    fn nonzeros(&self, visit: &mut dyn FnMut(usize, usize, Complex64)) -> bool {
        self.operator.nonzeros(&mut |row, column, value| visit(row, column, value.widen()))
    }

    fn gram(&self) -> Option<Box<dyn Gram + '_>> {
        self.operator.gram(self.operator.cols())
    }

    fn narrow(&mut self) -> Result<bool, Error> {
        if let Some(single) = self.staging.is_empty().then(|| self.operator.single_precision()).flatten() {
            let scratch = zeros(single.scratch_len())?;
            self.single = Some((single, scratch));
        }
        Ok(self.single.is_some() || !self.staging.is_empty())
    }

    fn cosine_spectrum(&self, eigenvalues: &mut [f64]) -> bool {
        self.operator.cosine_spectrum(eigenvalues)
    }
}

#[derive(Default)]
pub(crate) struct Map<'a> {
    /// `None` is the identity.
    operator: Option<Box<dyn Erased + 'a>>,
    /// What messages call it.
    name: &'static str,
    /// The sizes in real numbers, and the real numbers in an element.
    pub rows: usize,
    pub cols: usize,
    pub width: usize,
    /// Where those of x and of Kx stand among all processes'.
    pub domain: Layout<'a>,
    pub range: Layout<'a>,
    /// What the operator has been divided by.
    pub unit: f64,
    /// What each row has then been multiplied by, or empty.
    pub scales: Vec<f64>,
    /// What the operator says of itself: a bound on its norm, whether its columns are orthonormal, and the shape of x.
    pub bound: Option<f64>,
    pub is_isometry: bool,
    pub grid: Option<&'a [usize]>,
    /// Whether K*K is the Laplacian of that grid.
    pub is_gradient: bool,
    pub counter: Counter,
    /// While this returns true, a product is refused as [`Error::Stopped`].
    pub alarm: Option<Box<dyn Fn() -> bool + 'a>>,
}

impl<'a> Map<'a> {
    /// Probes `operator`, which messages call `name`.
    pub fn new<T: Scalar>(operator: Operator<'a, T>, name: &'static str) -> Result<Self, Error> {
        check_adjoint(operator).map_err(|error| match error {
            operators::Error::Check(fault) => operators::Error::Check(format!("{name}: {fault}")),
            operators::Error::NotFinite(place) => operators::Error::NotFinite(format!("{name}: {place}")),
            error => error,
        })?;
        let (scratch, staging) = (zeros(operator.scratch_len())?, zeros(Self::staging_len(operator))?);
        let (width, columns) = (width_of::<T>(), Layout::of_columns(operator));
        let mut map = Self {
            operator: Some(Box::new(Staged { operator, scratch, staging, single: None })),
            name,
            rows: operator.rows() * width,
            range: Layout::of_rows(operator).of_parts(width),
            bound: operator.norm_bound().filter(|bound| bound.is_normal()),
            is_isometry: operator.has_orthonormal_columns(),
            grid: operator.grid().filter(|grid| grid.iter().product::<usize>() == columns.global_len),
            is_gradient: operator.laplacian_grid().is_some(),
            counter: Counter { products: ADJOINT_CHECK_PRODUCTS, ..Counter::default() },
            ..Self::identity(columns, width, 1.0)
        };
        if !operator.has_orthonormal_rows() && !map.is_isometry {
            map.unit = map.rough_norm()?;
        }
        Ok(map)
    }

    /// x itself times a `sign`, where each of its `entries` is `width` real numbers.
    pub fn identity(entries: Layout<'a>, width: usize, sign: f64) -> Self {
        let domain = entries.of_parts(width);
        let (rows, cols, range) = (domain.len, domain.len, domain);
        Self { name: "I", rows, cols, width, domain, range, unit: sign, is_isometry: true, ..Self::default() }
    }

    pub fn is_identity(&self) -> bool {
        self.operator.is_none()
    }

    /// Whether products may be asked for in single precision.
    pub fn narrow(&mut self) -> Result<bool, Error> {
        let can_narrow = self.operator.as_mut().map_or(Ok(true), |operator| operator.narrow())?;
        Ok(!self.domain.space.any(!can_narrow))
    }

    fn staging_len<T: Scalar>(operator: Operator<T>) -> usize {
        if size_of::<T::Real>() == size_of::<f64>() { 0 } else { operator.rows() + operator.cols() }
    }

    /// The bytes that a map holds.
    pub fn bytes<T: Scalar>(operator: Operator<T>) -> f64 {
        (1.5 * operator.scratch_len() as f64 + Self::staging_len(operator) as f64) * size_of::<T>() as f64
    }

    /// The norm of `vector` with each row's scale to this `power`: −1 for a residual as it was stated, and 1 for a dual.
    pub fn stated_norm<R: Real>(&self, vector: &[R], power: i32) -> f64 {
        if self.scales.is_empty() {
            return self.range.space.norm(vector);
        }
        let squares =
            vector.iter().zip(&self.scales).map(|(entry, scale)| (entry.widen().re * scale.powi(power)).powi(2));
        squares.sum::<f64>().sqrt()
    }

    /// y = Kx, in double precision, or in single once `narrow` has allowed it.
    pub fn apply<R: Real>(&mut self, x: &[R], y: &mut [R]) -> Result<(), Error> {
        self.product(false, x, y)?;
        self.scale_rows(y);
        Ok(())
    }

    pub fn adjoint<R: Real>(&mut self, y: &[R], x: &mut [R]) -> Result<(), Error> {
        if self.scales.is_empty() {
            return self.product(true, y, x);
        }
        let mut scaled = y.to_vec();
        self.scale_rows(&mut scaled);
        self.product(true, &scaled, x)
    }

    fn scale_rows<R: Real>(&self, y: &mut [R]) {
        if !self.scales.is_empty() {
            update(y, &self.scales, |entry, scale| entry * R::of(scale));
        }
    }

    fn product<R: Real>(&mut self, is_adjoint: bool, input: &[R], output: &mut [R]) -> Result<(), Error> {
        let Some(operator) = &mut self.operator else {
            assign(output, self.unit, input);
            return Ok(());
        };
        if self.alarm.as_ref().is_some_and(|is_ringing| is_ringing()) {
            return Err(Error::Stopped);
        }
        let bytes = (bytemuck::cast_slice(input), bytemuck::cast_slice_mut(output));
        let factor =
            self.counter.count(1, || operator.product(is_adjoint, size_of::<R>(), bytes.0, bytes.1)) / self.unit;
        // One pass scales and checks: zero times an entry is NaN unless the entry is finite.
        let [taint] = self.domain.space.sum(
            &mut *output,
            2 * GRAIN,
            #[inline(always)]
            |piece| {
                piece.iter_mut().for_each(|entry| *entry = R::of(factor * entry.widen().re));
                [sum_pairs(piece, piece, |entry, _| 0.0 * entry.widen().re)]
            },
        );
        let name = || format!("a product with {}{}", if is_adjoint { "the adjoint of " } else { "" }, self.name);
        self.domain.space.agree(match self.width {
            _ if taint == 0.0 => return Ok(()),
            1 => require_finite(output, &name()),
            _ => require_finite::<Complex<R>>(bytemuck::cast_slice(output), &name()),
        })
    }

    /// The eigenvalues of K*K under the cosine transform of its grid, if the operator knows them. They lie as x does.
    pub fn cosine_spectrum(&self) -> Result<Option<Vec<f64>>, Error> {
        let Some(operator) = self.operator.as_ref().filter(|_| self.grid.is_some() && self.scales.is_empty()) else {
            return Ok(None);
        };
        let mut eigenvalues = zeros(self.cols / self.width)?;
        let is_known = operator.cosine_spectrum(&mut eigenvalues);
        Ok(is_known.then(|| eigenvalues.into_iter().map(|value| value / self.unit / self.unit).collect()))
    }

    /// Visits the entries and returns true, if the operator has them at hand or `may_probe` allows a product for each column.
    pub fn nonzeros(&mut self, may_probe: bool, visit: &mut dyn FnMut(usize, usize, f64)) -> Result<bool, Error> {
        let (width, unit) = (self.width, self.unit);
        let Some(operator) = &self.operator else {
            (0..self.cols).for_each(|place| visit(place, place, unit));
            return Ok(true);
        };
        let mut visit = |row, column, value: Complex64| {
            if value != Complex64::ZERO {
                real_form(width, [row, column], value).for_each(|(row, column, part)| visit(row, column, part));
            }
        };
        let scale = |row: usize| self.scales.get(row * width).unwrap_or(&1.0) / unit;
        if operator.nonzeros(&mut |row, column, value| visit(row, column, value * scale(row))) {
            return Ok(true);
        }
        if may_probe {
            self.for_each_column(false, &mut visit)?;
        }
        Ok(may_probe)
    }

    /// The whole of K*K, by columns.
    pub fn gram(&mut self) -> Result<Vec<f64>, Error> {
        let (width, order, unit, mut out) = (self.width, self.cols, self.unit, zeros(self.cols * self.cols)?);
        let mut store = |row, column, value| {
            real_form(width, [row, column], value).for_each(|(row, column, part)| out[column * order + row] = part);
        };
        let supplier = self.operator.as_ref().filter(|_| self.scales.is_empty()).and_then(|operator| operator.gram());
        let Some(mut gram) = supplier else {
            drop(supplier);
            return self.for_each_column(true, &mut store).map(|()| out);
        };
        let all: Vec<usize> = (0..order / width).collect();
        for columns in all.chunks(64) {
            if self.alarm.as_ref().is_some_and(|is_ringing| is_ringing()) {
                return Err(Error::Stopped);
            }
            let mut strip = vec![Complex64::ZERO; all.len() * columns.len()];
            self.counter.count(0, || gram.entries(&all, columns, &mut strip));
            for (place, value) in strip.into_iter().enumerate() {
                store(place % all.len(), columns[place / all.len()], value / unit / unit);
            }
        }
        require_finite(&out, "the operator's Gram entries").map(|()| out)
    }

    /// Visits every entry of K, or of K*K if that `is_normal`, by products with unit vectors.
    fn for_each_column(
        &mut self,
        is_normal: bool,
        visit: &mut dyn FnMut(usize, usize, Complex64),
    ) -> Result<(), Error> {
        let (mut x, mut y) = (zeros::<f64>(self.cols)?, zeros(self.rows)?);
        for column in 0..self.cols / self.width {
            clear(&mut x);
            x[column * self.width] = 1.0;
            self.apply(&x, &mut y)?;
            if is_normal {
                self.adjoint(&y, &mut x)?;
            }
            for (row, parts) in if is_normal { &x } else { &y }.chunks(self.width).enumerate() {
                visit(row, column, Complex64::new(parts[0], parts.get(1).copied().unwrap_or(0.0)));
            }
        }
        Ok(())
    }
}
