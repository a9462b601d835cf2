//! A function with its weights, applied to the groups of whole vectors by all threads.

use std::ops::Range;

use pursuit_operators::Real;
use pursuit_operators::parallel::{self, GRAIN, Split};

use super::function::{Cone, Cost, Function, Run};
use crate::numeric::reduce::Space;
use crate::numeric::vector::{RUN, relax, split, update};

/// f(v − centre). The vector v is equal bands of `groups` elements, and a group takes one element from each.
pub(crate) struct Term<'a> {
    pub function: Box<dyn Function>,
    pub groups: usize,
    /// The real numbers in an element.
    pub width: usize,
    /// A group's weight is the level, times its entry in `weights` unless those are empty.
    pub level: f64,
    pub weights: std::borrow::Cow<'a, [f64]>,
    /// Empty for zero.
    pub centre: Vec<f64>,
    pub space: Space<'a>,
}

impl Term<'_> {
    /// `function` with weights of 1, about zero, on one process.
    pub fn new(function: Box<dyn Function>, groups: usize, width: usize) -> Self {
        let (weights, centre, space) = Default::default();
        Self { function, groups, width, level: 1.0, weights, centre, space }
    }

    pub fn weight(&self, group: usize) -> f64 {
        self.level * self.weights.get(group).unwrap_or(&1.0)
    }

    /// The group that a real number of the vector is in, and its place there.
    pub fn place_of(&self, row: usize) -> (usize, usize) {
        let (element, part) = (row / self.width, row % self.width);
        (element % self.groups, element / self.groups * self.width + part)
    }

    /// Whether it is a bound on x.
    pub fn is_floor(&self) -> bool {
        matches!(self.function.cone(), Cone::HalfLine([]))
    }

    /// Subtracts the centre. The methods below take vectors from which that has been done.
    pub fn recentre<R: Real>(&self, vector: &mut [R]) {
        if !self.centre.is_empty() {
            update(vector, &self.centre, |entry, centre| R::of(entry.widen().re - centre));
        }
    }

    /// Zeroes the groups that are left out.
    pub fn mask(&self, vector: &mut [f64]) {
        for band in vector.chunks_mut(self.groups * self.width).filter(|_| !self.weights.is_empty()) {
            let elements = band.chunks_mut(self.width).zip(&*self.weights);
            elements.filter(|(_, weight)| **weight == 0.0).for_each(|(element, _)| element.fill(0.0));
        }
    }

    pub fn cost<R: Real>(&self, vector: &[R]) -> Cost {
        self.function.cost(self.sum(vector, 1.0, &|run| self.function.values(run)))
    }

    /// f*(scale · u), for a dual that this scale makes feasible.
    pub fn conjugate<R: Real>(&self, dual: &[R], scale: f64) -> f64 {
        let sum = || self.sum(dual, scale, &|run| self.function.conjugates(run));
        self.function.whole_conjugate(&sum, &|| self.largest_strain(dual, scale))
    }

    /// The factor by which `dual` exceeds the conjugate's domain.
    pub fn strain<R: Real>(&self, dual: &[R]) -> f64 {
        // A budget's conjugate is finite for every dual that leaves out what it should.
        let largest = self.largest_strain(dual, 1.0);
        if matches!(self.function.cone(), Cone::Budget(_)) && largest.is_finite() { 0.0 } else { largest }
    }

    fn largest_strain<R: Real>(&self, dual: &[R], scale: f64) -> f64 {
        self.space.greatest([self.fold(dual, scale, &|run| self.function.strains(run), f64::max)])[0]
    }

    /// The sum of `work` over the runs of scale · vector.
    pub fn sum<R: Real>(&self, vector: &[R], scale: f64, work: &(dyn Fn(Run) -> f64 + Sync)) -> f64 {
        self.space.total([self.fold(vector, scale, work, |a, b| a + b)])[0]
    }

    fn fold<R: Real>(
        &self,
        vector: &[R],
        scale: f64,
        work: &(dyn Fn(Run) -> f64 + Sync),
        join: fn(f64, f64) -> f64,
    ) -> f64 {
        let bands = || vector.chunks((self.groups * self.width).max(1));
        parallel::reduce(
            0..self.groups,
            GRAIN,
            &std::convert::identity(
                #[inline(always)]
                |piece: Range<usize>| {
                    let (mut total, mut sizes, mut weights) = (0.0, [0.0; RUN], [0.0; RUN]);
                    for first in piece.clone().step_by(RUN) {
                        let (groups, sizes) =
                            (first..piece.end.min(first + RUN), &mut sizes[..RUN.min(piece.end - first)]);
                        self.gather(
                            sizes,
                            bands().map(|band| &band[groups.start * self.width..groups.end * self.width]),
                        );
                        sizes.iter_mut().for_each(|size| *size *= scale);
                        total = join(
                            total,
                            work(Run { first, weights: self.weights_of(groups, 1.0, &mut weights), sizes }),
                        );
                    }
                    total
                },
            ),
            &join,
        )
    }

    /// The multiple of the weights that `dual` keeps within at no cost. It is 1 but for a budget.
    pub fn reach<R: Real>(&self, dual: &[R]) -> f64 {
        self.function.multiplier(0.0, &|work| self.sum(dual, 1.0, work))
    }

    /// Replaces `dual` by the nearest point of the conjugate's domain, under `multiplier` times the weights.
    pub fn project<R: Real>(&self, dual: &mut [R], multiplier: f64) {
        parallel::for_each(
            (0..self.groups, self.bands(dual)),
            GRAIN,
            #[inline(always)]
            |(piece, mut dual)| {
                let mut room = [0.0; 3 * RUN];
                for first in piece.clone().step_by(RUN) {
                    self.prox(
                        &mut dual,
                        first - piece.start,
                        first..piece.end.min(first + RUN),
                        (multiplier, 0.0),
                        &mut room,
                    );
                }
            },
        );
    }

    /// The dual half of a primal-dual step, in one pass: dual = prox(state + 2 · step · image), and then the state moves
    /// `relaxation` times the way to dual − step · image. Returns the squared length of that way.
    pub fn ascend<R: Real>(&self, dual: &mut [R], state: &mut [R], image: &[R], step: f64, relaxation: f64) -> f64 {
        let (band_len, twice) = (self.groups * self.width, R::of(2.0 * step));
        let ahead = std::cell::LazyCell::new(|| Vec::from_iter(state.iter().zip(image).map(|(&q, &v)| q + twice * v)));
        let multiplier = self.function.multiplier(step, &|work| self.sum(&ahead, 1.0, work));
        drop(ahead);
        let [squared] = self.space.sum(
            (0..self.groups, self.bands(dual), self.bands(state)),
            GRAIN,
            #[inline(always)]
            |(piece, mut dual, mut state)| {
                let (mut squared, mut room, mut way) = (0.0, [0.0; 3 * RUN], [R::ZERO; 2 * RUN]);
                for first in piece.clone().step_by(RUN) {
                    let (groups, skip) = (first..piece.end.min(first + RUN), first - piece.start);
                    let own = skip * self.width..(skip + groups.len()) * self.width;
                    let images = || image.chunks(band_len).map(|band| &band[first * self.width..]);
                    for ((dual, state), image) in dual.0.iter_mut().zip(&state.0).zip(images()) {
                        let entries = dual[own.clone()].iter_mut().zip(&state[own.clone()]).zip(image);
                        entries.for_each(|((u, &q), &v)| *u = q + twice * v);
                    }
                    self.prox(&mut dual, skip, groups, (multiplier, step), &mut room);
                    for ((dual, state), image) in dual.0.iter().zip(&mut state.0).zip(images()) {
                        squared +=
                            relax(&mut state[own.clone()], &dual[own.clone()], -step, image, relaxation, &mut way);
                    }
                }
                [squared]
            },
        );
        squared
    }

    /// Applies the conjugate's prox to a run of `groups`, which starts `skip` groups into `dual`.
    #[inline(always)]
    fn prox<R: Real>(
        &self,
        dual: &mut Bands<R>,
        skip: usize,
        groups: Range<usize>,
        (multiplier, step): (f64, f64),
        room: &mut [f64],
    ) {
        let (first, own) = (groups.start, skip * self.width..(skip + groups.len()) * self.width);
        let [before, sizes, weights] = split(room, groups.len());
        self.gather(before, dual.0.iter().map(|band| &band[own.clone()]));
        sizes.copy_from_slice(before);
        self.function.proxes(Run { first, weights: self.weights_of(groups, multiplier, weights), sizes }, step);
        if self.is_signed() {
            return dual.0[0][own].iter_mut().zip(&*sizes).for_each(|(entry, size)| *entry = R::of(*size));
        }
        sizes.iter_mut().zip(&*before).for_each(|(size, before)| *size /= before.max(f64::MIN_POSITIVE));
        for band in dual.0.iter_mut().map(|band| &mut band[own.clone()]) {
            if self.width == 1 {
                band.iter_mut().zip(&*sizes).for_each(|(entry, kept)| *entry *= R::of(*kept));
            } else {
                let pairs = band.as_chunks_mut::<2>().0.iter_mut().zip(&*sizes);
                pairs.for_each(|(pair, kept)| *pair = [pair[0] * R::of(*kept), pair[1] * R::of(*kept)]);
            }
        }
    }

    fn is_signed(&self) -> bool {
        matches!(self.function.cone(), Cone::HalfLine(_))
    }

    /// Writes the sizes of a run of groups, from its part of each band.
    #[inline(always)]
    fn gather<'v, R: Real>(&self, sizes: &mut [f64], bands: impl Iterator<Item = &'v [R]>) {
        sizes.fill(0.0);
        for band in bands {
            if self.is_signed() {
                return sizes.iter_mut().zip(band).for_each(|(size, entry)| *size = entry.widen().re);
            } else if self.width == 1 {
                sizes.iter_mut().zip(band).for_each(|(sum, entry)| *sum += entry.magnitude_squared());
            } else {
                let pairs = sizes.iter_mut().zip(band.as_chunks().0);
                pairs.for_each(|(sum, [re, im])| *sum += re.magnitude_squared() + im.magnitude_squared());
            }
        }
        sizes.iter_mut().for_each(|size| *size = size.sqrt());
    }

    #[inline(always)]
    fn weights_of<'w>(&self, groups: Range<usize>, multiplier: f64, room: &'w mut [f64]) -> &'w [f64] {
        let room = &mut room[..groups.len()];
        room.fill(multiplier * self.level);
        room.iter_mut().zip(self.weights.get(groups).unwrap_or_default()).for_each(|(weight, own)| *weight *= own);
        room
    }

    fn bands<'v, R>(&self, vector: &'v mut [R]) -> Bands<'v, R> {
        Bands(vector.chunks_mut((self.groups * self.width).max(1)).collect(), self.width)
    }
}

/// The same groups of every band, and the real numbers in an element.
struct Bands<'v, R>(Vec<&'v mut [R]>, usize);

impl<R: Send> Split for Bands<'_, R> {
    fn extent(&self) -> usize {
        self.0.first().map_or(0, |band| band.len() / self.1)
    }

    fn cut(self, at: usize) -> (Self, Self) {
        let (heads, tails) = self.0.into_iter().map(|band| band.split_at_mut(at * self.1)).unzip();
        (Bands(heads, self.1), Bands(tails, self.1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::layout::noise;
    use crate::numeric::vector::dot;
    use crate::terms::{Absolute, Ball, Budget, Floor, Huber, Poisson, Squares};

    /// u = prox(s) exactly if v = (s − u) / step has u as a subgradient, which is equality in Fenchel and Young's inequality.
    #[test]
    fn every_prox_agrees_with_its_value_and_conjugate() {
        const GROUPS: usize = 700;
        let counts = Vec::from_iter((0..GROUPS).map(|group| (group % 4) as f64));
        let functions: [(Box<dyn Function>, usize); 7] = [
            (Box::new(Squares), 4),
            (Box::new(Absolute), 4),
            (Box::new(Huber { threshold: 0.4 }), 2),
            (Box::new(Budget { limit: 90.0 }), 4),
            (Box::new(Ball { radius: 3.0 }), 2),
            (Box::new(Poisson { counts }), 1),
            (Box::new(Floor), 1),
        ];
        for (index, (function, len)) in functions.into_iter().enumerate() {
            let mut term = Term::new(function, GROUPS, len.min(2));
            if !matches!(term.function.cone(), Cone::Ball(_)) {
                (term.level, term.weights) = (0.7, (0..GROUPS).map(|group| (group % 3) as f64).collect());
            }
            let given = Vec::from_iter((0..GROUPS * len).map(|k| 2.0 * noise(k as u64, 1)));
            let (mut dual, step) = (given.clone(), 0.6);
            term.ascend(&mut dual, &mut given.clone(), &vec![0.0; given.len()], step, 1.0);
            let primal = Vec::from_iter(given.iter().zip(&dual).map(|(s, u)| (s - u) / step + 1e-14));
            let (cost, conjugate, strain) = (term.cost(&primal), term.conjugate(&dual, 1.0), term.strain(&dual));
            assert!(cost.excess < 1e-7 && strain <= 1.0 + 1e-15, "{index}: {} {strain}", cost.excess);
            assert!((cost.objective + conjugate - dot(&dual, &primal)).abs() < 1e-5, "{index}");
            assert!(dual != given && dual.iter().any(|&entry| entry != 0.0), "{index}");
        }
    }
}
