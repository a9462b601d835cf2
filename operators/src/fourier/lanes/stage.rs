//! One sweep of butterflies over a tile.

use std::f64::consts::FRAC_1_SQRT_2;
use std::sync::Arc;

use num_complex::Complex;
use rustfft::{Fft, FftPlanner};

use super::simd::{Float, Isa, Pack, with_simd};
use super::{Aligned, LANES, Lanes};
use crate::fourier::numbers::{root, rounded};

/// Prime radices from here on go to `rustfft`; smaller ones are summed directly.
const LARGE_RADIX: usize = 64;

/// A loop over the legs of a butterfly. The compiler keeps them in registers only if it is unrolled.
macro_rules! for_legs {
    ($leg:ident in $legs:expr, $room:ident => $body:expr) => {
        if $room == LARGE_RADIX {
            for $leg in 0..$legs {
                $body;
            }
        } else {
            for_legs!($leg, $room, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
        }
    };
    ($leg:ident, $room:ident, $body:expr, $($index:literal)*) => {
        $(if const { $index < $room } {
            let $leg: usize = $index;
            $body;
        })*
    };
}

/// A decimation-in-frequency step on blocks of `radix` × `stride` elements, and its adjoint.
pub struct Stage<R> {
    radix: usize,
    stride: usize,
    /// The length of the axes after this one: so many neighbours share their twiddles.
    inner: usize,
    /// `radix` − 1 factors for each step of `inner` along the stride.
    twiddles: Vec<Complex<R>>,
    /// The upper left quarter of the DFT matrix of an odd radix, without its first row and column.
    roots: Vec<Complex<R>>,
    large: Option<Arc<dyn Fft<R>>>,
}

impl<R: Float> Stage<R> {
    /// The step that cuts transforms of length `len` into `radix` shorter ones.
    pub fn new(len: usize, radix: usize, inner: usize) -> Self {
        let table = |rows: std::ops::Range<usize>, columns: usize, order: usize| {
            rows.flat_map(|row| (1..=columns).map(move |column| rounded(root(row * column, order)))).collect()
        };
        let half = if radix % 2 == 1 && radix < LARGE_RADIX { radix / 2 } else { 0 };
        Self {
            radix,
            stride: len / radix * inner,
            inner,
            twiddles: table(1..len / radix, radix - 1, len),
            roots: table(1..half + 1, half, radix),
            large: (radix >= LARGE_RADIX).then(|| FftPlanner::new().plan_fft_forward(radix)),
        }
    }

    /// The elements in one block.
    pub fn block(&self) -> usize {
        self.radix * self.stride
    }

    /// The spare elements that `run` needs.
    pub fn spare_len(&self) -> usize {
        self.large.as_ref().map_or(0, |plan| self.radix + plan.get_inplace_scratch_len().div_ceil(LANES))
    }

    /// Sweeps over a whole number of blocks.
    pub fn run<const INVERSE: bool>(&self, data: &mut [Lanes<R>], spare: &mut [Lanes<R>]) {
        match (&self.large, self.radix) {
            (Some(plan), _) => self.run_large(&**plan, INVERSE, data, spare),
            (_, 2) => with_simd!(simd => self.sweep::<_, 2, INVERSE>(simd, data)),
            (_, 3) => with_simd!(simd => self.sweep::<_, 3, INVERSE>(simd, data)),
            (_, 4) => with_simd!(simd => self.sweep::<_, 4, INVERSE>(simd, data)),
            (_, 5) => with_simd!(simd => self.sweep::<_, 5, INVERSE>(simd, data)),
            (_, 8) => with_simd!(simd => self.sweep::<_, 8, INVERSE>(simd, data)),
            (_, 16) => with_simd!(simd => self.sweep::<_, 16, INVERSE>(simd, data)),
            _ => with_simd!(simd => self.sweep::<_, LARGE_RADIX, INVERSE>(simd, data)),
        }
    }

    /// The factors of every leg but the first, or none where they are all 1.
    #[inline(always)]
    fn twiddles_at(&self, step: usize, radix: usize) -> Option<&[Complex<R>]> {
        if step == 0 { None } else { Some(&self.twiddles[(step - 1) * (radix - 1)..][..radix - 1]) }
    }

    /// `ROOM` is the radix, or `LARGE_RADIX` for any odd one below that.
    #[inline(always)]
    fn sweep<S: Isa, const ROOM: usize, const INVERSE: bool>(&self, simd: S, data: &mut [Lanes<R>]) {
        let (radix, stride) = (if ROOM == LARGE_RADIX { self.radix } else { ROOM }, self.stride);
        let (mut legs, mut sums) = (Aligned([Pack::zero(simd); ROOM]), Aligned([Pack::zero(simd); ROOM]));
        let (legs, sums) = (&mut legs.0[..radix], &mut sums.0[..radix]);
        for block in data.chunks_exact_mut(radix * stride) {
            let (mut step, mut step_end) = (0, self.inner);
            for first in 0..stride {
                if first == step_end {
                    (step, step_end) = (step + 1, step_end + self.inner);
                }
                // The radices 2, 4 and 16 only ever end an axis.
                let twiddles = if matches!(ROOM, 2 | 4 | 16) { None } else { self.twiddles_at(step, radix) };
                for part in 0..Pack::<R, S>::PARTS {
                    for_legs!(leg in radix, ROOM => legs[leg] = Pack::load(simd, &block[first + leg * stride], part).swapped_if(INVERSE));
                    if INVERSE {
                        twiddle(simd, legs, twiddles);
                    }
                    match ROOM {
                        2 => [legs[0], legs[1]] = [legs[0] + legs[1], legs[0] - legs[1]],
                        4 => [legs[0], legs[1], legs[2], legs[3]] = four(legs[0], legs[1], legs[2], legs[3]),
                        8 => eight(legs),
                        16 => sixteen(simd, legs),
                        _ => odd(legs, sums, &self.roots),
                    }
                    if !INVERSE {
                        twiddle(simd, legs, twiddles);
                    }
                    for_legs!(leg in radix, ROOM => legs[leg].swapped_if(INVERSE).store(&mut block[first + leg * stride], part));
                }
            }
        }
    }

    fn run_large(&self, plan: &dyn Fft<R>, inverse: bool, data: &mut [Lanes<R>], spare: &mut [Lanes<R>]) {
        let (lines, scratch) = bytemuck::cast_slice_mut::<_, Complex<R>>(spare).split_at_mut(LANES * self.radix);
        let (re, im) = if inverse { (LANES, 0) } else { (0, LANES) };
        for block in data.chunks_exact_mut(self.block()) {
            for first in 0..self.stride {
                let twiddle = |lines: &mut [Complex<R>]| {
                    let Some(twiddles) = self.twiddles_at(first / self.inner, self.radix) else { return };
                    for line in lines.chunks_exact_mut(self.radix) {
                        line[1..].iter_mut().zip(twiddles).for_each(|(value, twiddle)| *value *= twiddle);
                    }
                };
                for (leg, element) in block[first..].iter().step_by(self.stride).enumerate() {
                    for lane in 0..LANES {
                        lines[lane * self.radix + leg] = Complex::new(element[re + lane], element[im + lane]);
                    }
                }
                if inverse {
                    twiddle(lines);
                }
                plan.process_with_scratch(lines, scratch);
                if !inverse {
                    twiddle(lines);
                }
                for (leg, element) in block[first..].iter_mut().step_by(self.stride).enumerate() {
                    for lane in 0..LANES {
                        Complex { re: element[re + lane], im: element[im + lane] } = lines[lane * self.radix + leg];
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn twiddle<R: Float, S: Isa>(simd: S, legs: &mut [Pack<R, S>], twiddles: Option<&[Complex<R>]>) {
    if let Some(twiddles) = twiddles {
        for leg in 1..legs.len() {
            legs[leg] = legs[leg] * Pack::splat(simd, twiddles[leg - 1]);
        }
    }
}

#[inline(always)]
fn four<R: Float, S: Isa>(a: Pack<R, S>, b: Pack<R, S>, c: Pack<R, S>, d: Pack<R, S>) -> [Pack<R, S>; 4] {
    let (even_sum, even_difference, odd_sum, odd_difference) = (a + c, a - c, b + d, b - d);
    [
        even_sum + odd_sum,
        even_difference.sub_i(odd_difference),
        even_sum - odd_sum,
        even_difference.add_i(odd_difference),
    ]
}

#[inline(always)]
fn eight<R: Float, S: Isa>(legs: &mut [Pack<R, S>]) {
    let even = four(legs[0], legs[2], legs[4], legs[6]);
    let odd = four(legs[1], legs[3], legs[5], legs[7]);
    let (half, first, third) = (R::of(FRAC_1_SQRT_2), odd[1].sub_i(odd[1]), odd[3].add_i(odd[3]));
    [legs[0], legs[4]] = [even[0] + odd[0], even[0] - odd[0]];
    [legs[1], legs[5]] = [even[1].add_scaled(half, first), even[1].add_scaled(-half, first)];
    [legs[2], legs[6]] = [even[2].sub_i(odd[2]), even[2].add_i(odd[2])];
    [legs[3], legs[7]] = [even[3].add_scaled(-half, third), even[3].add_scaled(half, third)];
}

#[inline(always)]
fn sixteen<R: Float, S: Isa>(simd: S, legs: &mut [Pack<R, S>]) {
    const COS: f64 = 0.923_879_532_511_286_7;
    const SIN: f64 = 0.382_683_432_365_089_8;
    let first = Pack::splat(simd, Complex::new(R::of(COS), R::of(-SIN)));
    let third = Pack::splat(simd, Complex::new(R::of(SIN), R::of(-COS)));
    let (half, zero) = (R::of(FRAC_1_SQRT_2), Pack::zero(simd));
    let a = four(legs[0], legs[4], legs[8], legs[12]);
    let b = four(legs[1], legs[5], legs[9], legs[13]);
    let c = four(legs[2], legs[6], legs[10], legs[14]);
    let d = four(legs[3], legs[7], legs[11], legs[15]);
    [legs[0], legs[4], legs[8], legs[12]] = four(a[0], b[0], c[0], d[0]);
    [legs[1], legs[5], legs[9], legs[13]] = four(a[1], b[1] * first, c[1].sub_i(c[1]).scaled(half), d[1] * third);
    [legs[2], legs[6], legs[10], legs[14]] =
        four(a[2], b[2].sub_i(b[2]).scaled(half), zero.sub_i(c[2]), d[2].add_i(d[2]).scaled(-half));
    [legs[3], legs[7], legs[11], legs[15]] =
        four(a[3], b[3] * third, c[3].add_i(c[3]).scaled(-half), d[3] * (zero - first));
}

/// A DFT of odd length. Legs j and −j meet the same cosines and opposite sines.
#[inline(always)]
fn odd<R: Float, S: Isa>(legs: &mut [Pack<R, S>], pairs: &mut [Pack<R, S>], roots: &[Complex<R>]) {
    let (radix, half, first) = (legs.len(), legs.len() / 2, legs[0]);
    let (sums, differences) = pairs[..2 * half].split_at_mut(half);
    for j in 0..half {
        (sums[j], differences[j]) = (legs[j + 1] + legs[radix - 1 - j], legs[j + 1] - legs[radix - 1 - j]);
        legs[0] = legs[0] + sums[j];
    }
    // Two frequencies at a time share their loads.
    for pair in 0..half.div_ceil(2) {
        let ks = [2 * pair, (2 * pair + 1).min(half - 1)];
        let roots = [&roots[ks[0] * half..][..half], &roots[ks[1] * half..][..half]];
        let mut cosines = [first.add_scaled(roots[0][0].re, sums[0]), first.add_scaled(roots[1][0].re, sums[0])];
        let mut sines = [differences[0].scaled(roots[0][0].im), differences[0].scaled(roots[1][0].im)];
        for j in 1..half {
            for side in 0..2 {
                cosines[side] = cosines[side].add_scaled(roots[side][j].re, sums[j]);
                sines[side] = sines[side].add_scaled(roots[side][j].im, differences[j]);
            }
        }
        for side in 0..2 {
            legs[ks[side] + 1] = cosines[side].add_i(sines[side]);
            legs[radix - 1 - ks[side]] = cosines[side].sub_i(sines[side]);
        }
    }
}
