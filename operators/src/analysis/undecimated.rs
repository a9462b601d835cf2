//! The undecimated (stationary) wavelet transform.

use bytemuck::{cast_slice, cast_slice_mut};

use super::filter_bank::FilterBank;
use super::{long_axes, width};
use crate::parallel::{self, GRAIN, Runs, vectorized};
use crate::{Error, LinearOperator, Scalar, Wavelet};

/// The most levels, and the most axes longer than 1.
const MAX_LEVELS: usize = 16;
const MAX_AXES: usize = 8;

/// The wavelet coefficients of a C-ordered array at every shift, with periodic boundaries.
///
/// The output is a list of bands, each of the array's own shape: 2^d − 1 details for each level,
/// the finest level first, and then the approximation. d counts the axes that are longer than 1.
/// Any size will do, and the bands form a Parseval frame: D*D = I.
///
/// ```
/// use pursuit_operators::{LinearOperator, UndecimatedWavelet, Wavelet};
///
/// let d = UndecimatedWavelet::<f64>::new(&[15, 18], Wavelet::Daubechies(2), 2)?.details(0.5)?;
/// assert_eq!(d.bands(), 6);
/// assert!(d.matvec(&[1.0; 15 * 18])?.iter().all(|detail| detail.abs() < 1e-12));
/// # Ok::<(), pursuit_operators::Error>(())
/// ```
pub struct UndecimatedWavelet<T: Scalar> {
    levels: Vec<FilterBank<T::Real>>,
    axes: Vec<usize>,
    points: usize,
    details_per_level: usize,
    /// `None` for the whole frame.
    falloff: Option<f64>,
}

impl<T: Scalar> UndecimatedWavelet<T> {
    /// The transform of arrays of `shape`, with 1 to 16 levels and at most 8 axes longer than 1.
    pub fn new(shape: &[usize], wavelet: Wavelet, levels: usize) -> Result<Self, Error> {
        let (points, axes) = long_axes(shape)?;
        if !(1..=MAX_LEVELS).contains(&levels) {
            return Err(Error::Invalid(format!("{levels} wavelet levels were asked for: use 1 to {MAX_LEVELS}")));
        }
        if axes.len() > MAX_AXES || points.checked_mul(levels << (axes.len() + 4)).is_none() {
            return Err(Error::Invalid(format!(
                "the shape {shape:?} is too large for an undecimated wavelet, which takes up to {MAX_AXES} axes"
            )));
        }
        let low_pass = wavelet.low_pass()?;
        let levels = (0..levels).map(|level| FilterBank::new(&axes, width::<T>(), low_pass, 1 << level)).collect();
        Ok(Self { levels, points, details_per_level: (1 << axes.len()) - 1, falloff: None, axes })
    }

    /// Leaves out the approximation, and scales each level by `falloff` times the finer one's
    /// factor. With 0.5 this is a good penalty for images.
    pub fn details(mut self, falloff: f64) -> Result<Self, Error> {
        if !(falloff > 0.0 && falloff <= 1.0) {
            return Err(Error::Invalid(format!("the falloff is {falloff}: it must be above 0 and at most 1")));
        }
        self.falloff = Some(falloff);
        Ok(self)
    }

    /// The number of bands in the output.
    pub fn bands(&self) -> usize {
        self.levels.len() * self.details_per_level + usize::from(self.falloff.is_none())
    }

    /// The scratch elements that [`weighted_normal`](Self::weighted_normal) and
    /// [`squared_magnitudes`](Self::squared_magnitudes) need: a few arrays, however many bands there are.
    pub fn fused_scratch_len(&self) -> usize {
        let round_trip = self.levels[0].round_trip_scratch_len().div_ceil(width::<T>());
        self.scratch_len().max((self.levels.len() - 1) * self.points + round_trip)
    }

    /// out = D* diag(`weights`) Dx, without storing Dx. There is one weight for each row.
    pub fn weighted_normal(&self, x: &[T], weights: &[T::Real], out: &mut [T], scratch: &mut [T]) {
        let len = self.points * width::<T>();
        let (coarser, scratch) = cast_slice_mut::<T, T::Real>(scratch).split_at_mut((self.levels.len() - 1) * len);
        let mut finer: &[T::Real] = cast_slice(x);
        for (bank, approximation) in self.levels.iter().zip(coarser.chunks_mut(len)) {
            bank.approximate(finer, approximation, scratch);
            finer = approximation;
        }
        // From the coarsest level up, each approximation gives way to what its level adds to the result.
        for (level, bank) in self.levels.iter().enumerate().rev() {
            let input = if level == 0 { cast_slice(x) } else { &coarser[(level - 1) * len..][..len] };
            bank.round_trip(input, scratch, &|band, start, part| match self.place(level, band) {
                Place::Output { first, factor } => {
                    weigh::<T>(cast_slice_mut(part), factor * factor, &weights[first + start / width::<T>()..]);
                }
                Place::NextLevel => part.copy_from_slice(&coarser[level * len + start..][..part.len()]),
                Place::Dropped => part.fill(Scalar::ZERO),
            });
            bank.finish(
                scratch,
                if level == 0 { cast_slice_mut(out) } else { &mut coarser[(level - 1) * len..][..len] },
            );
        }
    }

    /// Writes |Dx|², one number for each row, without storing Dx.
    pub fn squared_magnitudes(&self, x: &[T], out: &mut [T::Real], scratch: &mut [T]) {
        self.for_each_band(x, scratch, &mut |first, factor, band| {
            let gain = factor * factor;
            parallel::for_each(
                (&mut out[first..][..self.points], Runs(band, width::<T>())),
                2 * GRAIN,
                #[inline(always)]
                |(out, Runs(band, _))| {
                    if T::IS_COMPLEX {
                        let pairs = band.as_chunks::<2>().0;
                        out.iter_mut().zip(pairs).for_each(|(out, &[re, im])| *out = gain * (re * re + im * im));
                    } else {
                        out.iter_mut().zip(band).for_each(|(out, &value)| *out = gain * value * value);
                    }
                },
            );
        });
    }

    fn place(&self, level: usize, band: usize) -> Place<T::Real> {
        let output = |index: usize| Place::Output {
            first: index * self.points,
            factor: T::Real::of(self.falloff.unwrap_or(1.0).powi(level as i32)),
        };
        match band {
            0 if level + 1 < self.levels.len() => Place::NextLevel,
            0 if self.falloff.is_some() => Place::Dropped,
            0 => output(self.bands() - 1),
            _ => output(level * self.details_per_level + band - 1),
        }
    }

    /// Hands `take` each band's first row, its factor, and its unscaled coefficients.
    fn for_each_band(&self, x: &[T], scratch: &mut [T], take: Take<T::Real>) {
        let (mut finer, mut coarser, scratch) = self.two_arrays(scratch);
        for (level, bank) in self.levels.iter().enumerate() {
            let input = if level == 0 { cast_slice(x) } else { &*finer };
            bank.analyse(input, scratch, &mut |band, values| match self.place(level, band) {
                Place::Output { first, factor } => take(first, factor, values),
                Place::NextLevel => scale_into(coarser, Scalar::of(1.0), values),
                Place::Dropped => {}
            });
            std::mem::swap(&mut finer, &mut coarser);
        }
    }

    fn two_arrays<'s>(&self, scratch: &'s mut [T]) -> (Parts<'s, T>, Parts<'s, T>, Parts<'s, T>) {
        let (first, scratch) = scratch.split_at_mut(self.points);
        let (second, scratch) = scratch.split_at_mut(self.points);
        (cast_slice_mut(first), cast_slice_mut(second), cast_slice_mut(scratch))
    }
}

type Parts<'s, T> = &'s mut [<T as Scalar>::Real];
type Take<'a, R> = &'a mut dyn FnMut(usize, R, &[R]);

/// What becomes of one band of one level.
enum Place<R> {
    Output { first: usize, factor: R },
    NextLevel,
    Dropped,
}

fn weigh<T: Scalar>(values: &mut [T], factor: T::Real, weights: &[T::Real]) {
    vectorized(
        #[inline(always)]
        || values.iter_mut().zip(weights).for_each(|(value, &weight)| *value = value.times(factor * weight)),
    );
}

fn scale_into<R: crate::Real>(out: &mut [R], factor: R, values: &[R]) {
    parallel::for_each(
        (out, values),
        4 * GRAIN,
        #[inline(always)]
        |(out, values)| out.iter_mut().zip(values).for_each(|(out, &value)| *out = factor * value),
    );
}

impl<T: Scalar> LinearOperator for UndecimatedWavelet<T> {
    type Scalar = T;

    fn rows(&self) -> usize {
        self.bands() * self.points
    }

    fn cols(&self) -> usize {
        self.points
    }

    fn scratch_len(&self) -> usize {
        2 * self.points + self.levels[0].scratch_len() / width::<T>()
    }

    fn apply(&self, x: &[T], y: &mut [T], scratch: &mut [T]) {
        self.for_each_band(x, scratch, &mut |first, factor, band| {
            scale_into(cast_slice_mut(&mut y[first..][..self.points]), factor, band);
        });
    }

    fn adjoint(&self, y: &[T], x: &mut [T], scratch: &mut [T]) {
        let (mut finer, mut coarser, scratch) = self.two_arrays(scratch);
        for (level, bank) in self.levels.iter().enumerate().rev() {
            let out = if level == 0 { cast_slice_mut(x) } else { &mut *finer };
            bank.synthesise(out, scratch, &|band, values| match self.place(level, band) {
                Place::Output { first, factor } => scale_into(values, factor, cast_slice(&y[first..][..self.points])),
                Place::NextLevel => scale_into(values, Scalar::of(1.0), coarser),
                Place::Dropped => values.fill(Scalar::ZERO),
            });
            std::mem::swap(&mut finer, &mut coarser);
        }
    }

    fn has_orthonormal_columns(&self) -> bool {
        self.falloff.is_none()
    }

    fn grid(&self) -> Option<&[usize]> {
        Some(&self.axes)
    }

    fn norm_bound(&self) -> Option<f64> {
        Some(1.0)
    }
}
