//! The encoding operator of several coils.

use std::borrow::Cow;

use pursuit_operators::parallel::{self, GRAIN};
use pursuit_operators::{Complex32, Failure, LinearOperator, Scalar};
use rayon::prelude::*;

use crate::Error;
use crate::numeric::vector::combine;

/// The coils that `normal` works on at once, where one image is too small to keep threads busy.
const LANES: usize = 4;
const LARGE_IMAGE: usize = 1 << 19;

/// y_c = F Σₘ S_cm xₘ: coil sensitivities S, followed by a Fourier operator F for each coil.
///
/// x holds one image for each set of maps, and y the samples of one coil after another.
pub struct Sense<'a, F> {
    fourier: F,
    maps: Cow<'a, [Complex32]>,
    coils: usize,
}

impl<'a, F: LinearOperator<Scalar = Complex32>> Sense<'a, F> {
    /// `maps` holds one image for each of the `coils`, and may go on with further such sets.
    pub fn new(fourier: F, maps: impl Into<Cow<'a, [Complex32]>>, coils: usize) -> Result<Self, Error> {
        let (maps, points) = (maps.into(), fourier.cols());
        if maps.is_empty() || !maps.len().is_multiple_of(points.saturating_mul(coils)) {
            return Err(Error::Shape(format!(
                "{} entries are not maps of {points} points for {coils} coils",
                maps.len()
            )));
        }
        Ok(Self { fourier, maps, coils })
    }

    fn points(&self) -> usize {
        self.fourier.cols()
    }

    fn maps_of(&self, coil: usize) -> impl Iterator<Item = &[Complex32]> {
        self.maps.chunks(self.points()).skip(coil).step_by(self.coils)
    }

    /// Writes what `coil` sees of x.
    fn spread(&self, coil: usize, x: &[Complex32], image: &mut [Complex32]) {
        for (set, (map, x)) in self.maps_of(coil).zip(x.chunks(self.points())).enumerate() {
            multiply::<false>(image, map, x, set > 0);
        }
    }

    /// The adjoint of `spread`, written or added to x.
    fn collect(&self, coil: usize, image: &[Complex32], x: &mut [Complex32], add: bool) {
        for (map, x) in self.maps_of(coil).zip(x.chunks_mut(self.points())) {
            multiply::<true>(x, map, image, add);
        }
    }

    fn lanes(&self) -> usize {
        if self.points() >= LARGE_IMAGE { 1 } else { self.coils.min(LANES) }
    }

    fn lane_len(&self) -> usize {
        2 * self.points() + self.fourier.normal_scratch_len()
    }
}

fn multiply<const CONJUGATE: bool>(out: &mut [Complex32], map: &[Complex32], image: &[Complex32], add: bool) {
    parallel::for_each(
        (out, map, image),
        8 * GRAIN,
        #[inline(always)]
        |(out, map, image)| {
            let products =
                map.iter().zip(image).map(|(map, image)| if CONJUGATE { map.conjugate() } else { *map } * image);
            if add {
                out.iter_mut().zip(products).for_each(|(out, product)| *out += product);
            } else {
                out.iter_mut().zip(products).for_each(|(out, product)| *out = product);
            }
        },
    );
}

impl<F: LinearOperator<Scalar = Complex32>> LinearOperator for Sense<'_, F> {
    type Scalar = Complex32;

    fn rows(&self) -> usize {
        self.coils * self.fourier.rows()
    }

    fn cols(&self) -> usize {
        self.maps.len() / self.coils
    }

    fn scratch_len(&self) -> usize {
        self.points() + self.fourier.scratch_len()
    }

    fn apply(&self, x: &[Complex32], y: &mut [Complex32], scratch: &mut [Complex32]) {
        let (image, scratch) = scratch.split_at_mut(self.points());
        for (coil, y) in y.chunks_mut(self.fourier.rows().max(1)).enumerate() {
            self.spread(coil, x, image);
            self.fourier.apply(image, y, scratch);
        }
    }

    fn adjoint(&self, y: &[Complex32], x: &mut [Complex32], scratch: &mut [Complex32]) {
        let ((image, scratch), samples) = (scratch.split_at_mut(self.points()), self.fourier.rows());
        for coil in 0..self.coils {
            self.fourier.adjoint(&y[coil * samples..][..samples], image, scratch);
            self.collect(coil, image, x, coil > 0);
        }
    }

    fn normal_scratch_len(&self) -> usize {
        self.lanes() * self.lane_len() + (self.lanes() - 1) * self.cols()
    }

    fn normal(&self, x: &[Complex32], out: &mut [Complex32], scratch: &mut [Complex32]) {
        let lanes = self.lanes();
        let (sums, scratch) = scratch.split_at_mut((lanes - 1) * self.cols());
        let targets = rayon::iter::once(&mut *out).chain(sums.par_chunks_mut(self.cols()));
        targets.zip(scratch.par_chunks_mut(self.lane_len())).enumerate().for_each(|(lane, (sum, scratch))| {
            let (image, scratch) = scratch.split_at_mut(self.points());
            let (blurred, scratch) = scratch.split_at_mut(self.points());
            for coil in (lane..self.coils).step_by(lanes) {
                self.spread(coil, x, image);
                self.fourier.normal(image, blurred, scratch);
                self.collect(coil, blurred, sum, coil != lane);
            }
        });
        sums.chunks(self.cols()).for_each(|sum| combine(1.0, out, 1.0, sum));
    }
    fn failure(&self) -> Option<Failure> {
        self.fourier.failure()
    }
}
