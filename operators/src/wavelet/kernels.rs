//! The filters' inner loops, compiled for each number of taps so that the weights stay in registers.
//!
//! Each makes two weighted sums of the same inputs. Vectors are seen as real numbers, of which an
//! element has `PARTS`. Each loop also asks for the cache lines that the next step will use.

use super::shuffle::Shuffle;
use crate::Real;
use crate::fourier::lanes::Float;
use crate::fourier::lanes::cache::prefetch;
use crate::fourier::lanes::simd::{read, width, with_simd, write};
use crate::fourier::numbers::by_precision;
use crate::parallel::instruction_set;

/// The bytes of the widest register.
const REGISTER: usize = 64;

/// The registers that are read from one vector before the next. Vectors that lie a power of two
/// apart evict each other from the cache, so it pays to use up neighbouring lines at once.
const RUN: usize = 4;

/// Vectors of more bytes would leave the cache before the next step, so are not asked for early.
const LONGEST_PREFETCH: usize = 64 << 10;

/// For each tap, its weight in either sum.
type Weights<R> = [[R; 2]];

/// Gives the vector under each tap in turn, and then the two that the next step adds.
type Inputs<'a, 'b, R> = &'b mut dyn FnMut(usize) -> &'a [R];

type Across<R> = fn(&Weights<R>, Inputs<R>, [&mut [R]; 2]);
type Analyse<R> = fn(&Weights<R>, &[R], [&mut [R]; 2], usize);
type Synthesise<R> = fn(&Weights<R>, [&[R]; 2], &mut [R], usize);

/// The functions of these names, for one filter length and element type.
#[derive(Debug, Clone)]
pub struct Kernels<R> {
    pub across: Across<R>,
    pub analyse: Analyse<R>,
    pub synthesise: Synthesise<R>,
}

impl<R: Real> Kernels<R> {
    pub fn new(taps: usize, is_complex: bool) -> Self {
        by_precision::<R, _, _, _>(|| choose_f32(taps, is_complex), || choose_f64(taps, is_complex))
    }
}

#[inline(never)]
fn choose_f32(taps: usize, is_complex: bool) -> Kernels<f32> {
    if is_complex { choose::<_, 2>(taps) } else { choose::<_, 1>(taps) }
}

#[inline(never)]
fn choose_f64(taps: usize, is_complex: bool) -> Kernels<f64> {
    if is_complex { choose::<_, 2>(taps) } else { choose::<_, 1>(taps) }
}

fn choose<R: Float, const PARTS: usize>(taps: usize) -> Kernels<R> {
    macro_rules! among {
        ($($taps:literal)+) => {
            match taps {
                $($taps => Kernels {
                    across: across::<R, $taps>,
                    analyse: analyse::<R, $taps, PARTS>,
                    synthesise: synthesise::<R, $taps, PARTS>,
                },)+
                _ => unreachable!("no wavelet has {taps} taps"),
            }
        };
    }
    among!(2 4 6 8 10 12 14 16 18 20)
}

/// out\[o\] = Σₜ weights\[t\]\[o\] input(t): either direction, on an axis whose entries are vectors.
fn across<R: Float, const TAPS: usize>(weights: &Weights<R>, input: Inputs<R>, [first, second]: [&mut [R]; 2]) {
    let (len, weights) = (first.len(), &weights[..TAPS]);
    let (mut inputs, second) = ([&[][..]; TAPS], &mut second[..len]);
    for (tap, vector) in inputs.iter_mut().enumerate() {
        *vector = &input(tap)[..len];
    }
    if !fills_registers::<R>(len) {
        return (0..len)
            .for_each(|at| [first[at], second[at]] = [0, 1].map(|o| sum(weights, o, |tap| inputs[tap][at])));
    }
    let next = if size_of_val(first) <= LONGEST_PREFETCH { [input(TAPS), input(TAPS + 1)] } else { [inputs[0]; 2] };
    let (next, out) = (next.map(<[R]>::as_ptr), [first, second]);
    if len * size_of::<R>() >= RUN * REGISTER {
        with_simd!(simd => sweep_across::<R, _, TAPS, RUN>(simd, weights, inputs, next, out));
    } else {
        with_simd!(simd => sweep_across::<R, _, TAPS, 1>(simd, weights, inputs, next, out));
    }
}

#[inline(always)]
fn sweep_across<R: Float, S: Shuffle, const TAPS: usize, const N: usize>(
    simd: S,
    weights: &Weights<R>,
    mut inputs: [&[R]; TAPS],
    next: [*const R; 2],
    [first, second]: [&mut [R]; 2],
) {
    let (len, weights) = (first.len(), splat::<R, S, TAPS>(simd, weights));
    let second = &mut second[..len];
    for input in &mut inputs {
        *input = &input[..len];
    }
    let width = width::<R, S>();
    for at in runs(len, N * width) {
        let mut sums = [[R::splat(simd, R::ZERO); 2]; N];
        for tap in 0..TAPS {
            let run = &inputs[tap][at..][..N * width];
            for (part, [a, b]) in sums.iter_mut().enumerate() {
                let value = read::<R, S>(&run[part * width..]);
                *a = R::plus_product(simd, *a, weights[tap][0], value);
                *b = R::plus_product(simd, *b, weights[tap][1], value);
            }
        }
        let (first, second) = (&mut first[at..][..N * width], &mut second[at..][..N * width]);
        for (part, [a, b]) in sums.into_iter().enumerate() {
            prefetch(next[0].wrapping_add(at + part * width));
            prefetch(next[1].wrapping_add(at + part * width));
            write::<R, S>(&mut first[part * width..], a);
            write::<R, S>(&mut second[part * width..], b);
        }
    }
}

/// out\[o\]\[k\] = Σₜ weights\[t\]\[o\] samples\[2k + t\]. The next step writes `ahead` numbers further on.
fn analyse<R: Float, const TAPS: usize, const PARTS: usize>(
    weights: &Weights<R>,
    samples: &[R],
    [low, high]: [&mut [R]; 2],
    ahead: usize,
) {
    if fills_registers::<R>(low.len()) {
        return with_simd!(simd => sweep_analysis::<R, _, TAPS, PARTS>(simd, weights, samples, [low, high], ahead));
    }
    for at in 0..low.len() {
        let sample = |tap: usize| samples[2 * at - at % PARTS + tap * PARTS];
        [low[at], high[at]] = [0, 1].map(|o| sum(&weights[..TAPS], o, sample));
    }
}

#[inline(always)]
fn sweep_analysis<R: Float, S: Shuffle, const TAPS: usize, const PARTS: usize>(
    simd: S,
    weights: &Weights<R>,
    samples: &[R],
    [low, high]: [&mut [R]; 2],
    ahead: usize,
) {
    let (len, width, weights) = (low.len(), width::<R, S>(), splat::<R, S, TAPS>(simd, weights));
    let high = &mut high[..len];
    for at in runs(len, width) {
        prefetch(low.as_ptr().wrapping_add(at + ahead));
        prefetch(high.as_ptr().wrapping_add(at + ahead));
        let window = &samples[2 * at..][..2 * width + (TAPS - 2) * PARTS];
        let [mut a, mut b] = [R::splat(simd, R::ZERO); 2];
        for pair in 0..TAPS / 2 {
            let run = &window[2 * pair * PARTS..];
            let phases = simd.unzip::<[R; PARTS], _>([read::<R, S>(run), read::<R, S>(&run[width..])]);
            for phase in 0..2 {
                a = R::plus_product(simd, a, weights[2 * pair + phase][0], phases[phase]);
                b = R::plus_product(simd, b, weights[2 * pair + phase][1], phases[phase]);
            }
        }
        write::<R, S>(&mut low[at..], a);
        write::<R, S>(&mut high[at..], b);
    }
}

/// out\[2k + o − s\] = Σₜ weights\[t\]\[o\] bands\[t mod 2\]\[k + ⌊t/2⌋\], where s is 1 if the filters' pairs
/// of samples straddle those of the line. The next step writes `ahead` numbers further on.
fn synthesise<R: Float, const TAPS: usize, const PARTS: usize>(
    weights: &Weights<R>,
    bands: [&[R]; 2],
    out: &mut [R],
    ahead: usize,
) {
    if fills_registers::<R>(out.len() / 2) {
        return with_simd!(simd => sweep_synthesis::<R, _, TAPS, PARTS>(simd, weights, bands, out, ahead));
    }
    for (at, out) in out.iter_mut().enumerate() {
        let place = at / PARTS + straddle(TAPS);
        *out = sum(&weights[..TAPS], place % 2, |tap| bands[tap % 2][(place / 2 + tap / 2) * PARTS + at % PARTS]);
    }
}

#[inline(always)]
fn sweep_synthesis<R: Float, S: Shuffle, const TAPS: usize, const PARTS: usize>(
    simd: S,
    weights: &Weights<R>,
    bands: [&[R]; 2],
    out: &mut [R],
    ahead: usize,
) {
    let (width, weights, s) = (width::<R, S>(), splat::<R, S, TAPS>(simd, weights), straddle(TAPS));
    let span = width + (TAPS / 2 - 1 + s) * PARTS;
    for at in runs(out.len() / 2, width) {
        let (windows, out) = ([&bands[0][at..][..span], &bands[1][at..][..span]], &mut out[2 * at..][..2 * width]);
        prefetch(out.as_ptr().wrapping_add(ahead));
        prefetch(out.as_ptr().wrapping_add(ahead + width));
        let [mut even, mut odd] = [R::splat(simd, R::ZERO); 2];
        for pair in 0..TAPS / 2 {
            for band in 0..2 {
                let (run, weights) = (&windows[band][pair * PARTS..], weights[2 * pair + band]);
                even = R::plus_product(simd, even, weights[s], read::<R, S>(run));
                odd = R::plus_product(simd, odd, weights[1 - s], read::<R, S>(&run[s * PARTS..]));
            }
        }
        let [front, back] = simd.zip::<[R; PARTS], _>([even, odd]);
        write::<R, S>(out, front);
        write::<R, S>(&mut out[width..], back);
    }
}

/// 1 if filters of this length start on an odd sample, or else 0.
const fn straddle(taps: usize) -> usize {
    (taps / 2 - 1) % 2
}

#[inline(always)]
fn fills_registers<R>(len: usize) -> bool {
    len * size_of::<R>() >= REGISTER && !matches!(instruction_set(), pulp::Arch::Scalar)
}

/// The starts of runs of `width` that cover `len` numbers. The last may overlap the one before.
#[inline(always)]
fn runs(len: usize, width: usize) -> impl Iterator<Item = usize> {
    (0..len.div_ceil(width)).map(move |index| (index * width).min(len - width))
}

#[inline(always)]
fn splat<R: Float, S: Shuffle, const TAPS: usize>(simd: S, weights: &Weights<R>) -> [[R::Vector<S>; 2]; TAPS] {
    let mut registers = [[R::splat(simd, R::ZERO); 2]; TAPS];
    for (registers, &[first, second]) in registers.iter_mut().zip(&weights[..TAPS]) {
        *registers = [R::splat(simd, first), R::splat(simd, second)];
    }
    registers
}

/// Σₜ weights\[t\]\[`which`\] input(t).
#[inline(always)]
fn sum<R: Float>(weights: &Weights<R>, which: usize, input: impl Fn(usize) -> R) -> R {
    weights.iter().enumerate().fold(R::ZERO, |sum, (tap, weights)| sum + weights[which] * input(tap))
}
