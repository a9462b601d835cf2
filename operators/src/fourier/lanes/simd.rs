//! The few SIMD operations that the kernels need, for each instruction set and precision.

use std::ops::{Add, Mul, Sub};

use bytemuck::Pod;
use num_complex::Complex;
use pulp::Simd;

use super::{LANES, Lanes};
use crate::Real;

/// Evaluates `$work` with `$simd` bound to the widest instruction set of this processor.
/// All that it calls with `$simd` must be `#[inline(always)]`.
macro_rules! with_simd {
    ($simd:ident => $work:expr) => {
        match $crate::parallel::instruction_set() {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4($simd) => with_simd!(@on $simd, $work),
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3($simd) => with_simd!(@on $simd, $work),
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon($simd) => with_simd!(@on $simd, $work),
            _ => {
                let $simd = pulp::Scalar;
                with_simd!(@on $simd, $work)
            }
        }
    };
    (@on $simd:ident, $work:expr) => {
        $crate::fourier::lanes::simd::compiled_for($simd, #[inline(always)] || $work)
    };
}
pub(crate) use with_simd;

/// The bound makes the closure an `FnOnce` from the start. Any other is called through a shim that
/// is not inlined, and so is compiled without the instruction set.
#[inline(always)]
pub fn compiled_for(simd: impl Simd, work: impl FnOnce()) {
    simd.vectorize(work);
}

/// An instruction set that can interleave two vectors: a₀ b₀ a₁ b₁ and so on.
pub trait Isa: Simd {
    fn zip_f32s(self, a: Self::f32s, b: Self::f32s) -> [Self::f32s; 2];
    fn zip_f64s(self, a: Self::f64s, b: Self::f64s) -> [Self::f64s; 2];
}

macro_rules! isa {
    ($isa:ty, |$simd:ident, $a:ident, $b:ident| $single:expr, $double:expr) => {
        impl Isa for $isa {
            #[inline(always)]
            fn zip_f32s(self, a: Self::f32s, b: Self::f32s) -> [Self::f32s; 2] {
                let ($simd, $a, $b) = (self, pulp::cast(a), pulp::cast(b));
                pulp::cast($single)
            }
            #[inline(always)]
            fn zip_f64s(self, a: Self::f64s, b: Self::f64s) -> [Self::f64s; 2] {
                let ($simd, $a, $b) = (self, pulp::cast(a), pulp::cast(b));
                pulp::cast($double)
            }
        }
    };
}

isa!(pulp::Scalar, |_simd, a, b| [a, b] as [f32; 2], [a, b] as [f64; 2]);

#[cfg(target_arch = "x86_64")]
isa!(
    pulp::x86::V4,
    |simd, a, b| {
        let low = pulp::cast([0u32, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23]);
        let high = pulp::cast([8u32, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31]);
        [simd.avx512f._mm512_permutex2var_ps(a, low, b), simd.avx512f._mm512_permutex2var_ps(a, high, b)]
    },
    {
        let (low, high) = (pulp::cast([0u64, 8, 1, 9, 2, 10, 3, 11]), pulp::cast([4u64, 12, 5, 13, 6, 14, 7, 15]));
        [simd.avx512f._mm512_permutex2var_pd(a, low, b), simd.avx512f._mm512_permutex2var_pd(a, high, b)]
    }
);

#[cfg(target_arch = "x86_64")]
isa!(
    pulp::x86::V3,
    |simd, a, b| {
        let (low, high) = (simd.avx._mm256_unpacklo_ps(a, b), simd.avx._mm256_unpackhi_ps(a, b));
        [simd.avx._mm256_permute2f128_ps::<0x20>(low, high), simd.avx._mm256_permute2f128_ps::<0x31>(low, high)]
    },
    {
        let (low, high) = (simd.avx._mm256_unpacklo_pd(a, b), simd.avx._mm256_unpackhi_pd(a, b));
        [simd.avx._mm256_permute2f128_pd::<0x20>(low, high), simd.avx._mm256_permute2f128_pd::<0x31>(low, high)]
    }
);

// The compiler turns these into `zip1` and `zip2`.
#[cfg(target_arch = "aarch64")]
isa!(
    pulp::aarch64::Neon,
    |_simd, a, b| {
        let (a, b): ([f32; 4], [f32; 4]) = (a, b);
        [a[0], b[0], a[1], b[1], a[2], b[2], a[3], b[3]]
    },
    {
        let (a, b): ([f64; 2], [f64; 2]) = (a, b);
        [a[0], b[0], a[1], b[1]]
    }
);

/// A precision that the kernels are compiled for.
pub trait Float: Real {
    /// One register.
    type Vector<S: Isa>: Pod;

    fn splat<S: Isa>(simd: S, value: Self) -> Self::Vector<S>;
    fn plus<S: Isa>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    fn minus<S: Isa>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    fn product<S: Isa>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    /// c + ab.
    fn plus_product<S: Isa>(simd: S, c: Self::Vector<S>, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    /// c − ab.
    fn minus_product<S: Isa>(simd: S, c: Self::Vector<S>, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    fn zip<S: Isa>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> [Self::Vector<S>; 2];
    /// `a`, with zeros in the lanes whose bits are clear.
    fn keep<S: Isa>(simd: S, a: Self::Vector<S>, bits: u32) -> Self::Vector<S>;
}

macro_rules! float {
    (
        $real:ty, $vector:ident, $splat:ident, $add:ident, $sub:ident, $mul:ident, $fma:ident, $fms:ident, $zip:ident;
        $word:ty, $splat_word:ident, $and:ident, $greater:ident, $select:ident
    ) => {
        impl Float for $real {
            type Vector<S: Isa> = S::$vector;

            #[inline(always)]
            fn splat<S: Isa>(simd: S, value: Self) -> S::$vector {
                simd.$splat(value)
            }
            #[inline(always)]
            fn plus<S: Isa>(simd: S, a: S::$vector, b: S::$vector) -> S::$vector {
                simd.$add(a, b)
            }
            #[inline(always)]
            fn minus<S: Isa>(simd: S, a: S::$vector, b: S::$vector) -> S::$vector {
                simd.$sub(a, b)
            }
            #[inline(always)]
            fn product<S: Isa>(simd: S, a: S::$vector, b: S::$vector) -> S::$vector {
                simd.$mul(a, b)
            }
            #[inline(always)]
            fn plus_product<S: Isa>(simd: S, c: S::$vector, a: S::$vector, b: S::$vector) -> S::$vector {
                simd.$fma(a, b, c)
            }
            #[inline(always)]
            fn minus_product<S: Isa>(simd: S, c: S::$vector, a: S::$vector, b: S::$vector) -> S::$vector {
                simd.$fms(a, b, c)
            }
            #[inline(always)]
            fn zip<S: Isa>(simd: S, a: S::$vector, b: S::$vector) -> [S::$vector; 2] {
                simd.$zip(a, b)
            }
            #[inline(always)]
            fn keep<S: Isa>(simd: S, a: S::$vector, bits: u32) -> S::$vector {
                const BITS: [$word; LANES] =
                    [1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192, 16384, 32768];
                let own = simd.$and(simd.$splat_word(bits.into()), pulp::cast_lossy(BITS));
                // Selecting between `a` and zero compiles to a masked store, which is slow on AMD's processors.
                simd.$mul(a, simd.$select(simd.$greater(own, simd.$splat_word(0)), simd.$splat(1.0), simd.$splat(0.0)))
            }
        }
    };
}

float!(
    f32, f32s, splat_f32s, add_f32s, sub_f32s, mul_f32s, mul_add_e_f32s, negate_mul_add_e_f32s, zip_f32s;
    u32, splat_u32s, and_u32s, greater_than_u32s, select_f32s
);
float!(
    f64, f64s, splat_f64s, add_f64s, sub_f64s, mul_f64s, mul_add_e_f64s, negate_mul_add_e_f64s, zip_f64s;
    u64, splat_u64s, and_u64s, greater_than_u64s, select_f64s
);

/// The numbers in one register.
#[inline(always)]
pub const fn width<R: Float, S: Isa>() -> usize {
    size_of::<R::Vector<S>>() / size_of::<R>()
}

/// The register at the start of `numbers`.
#[inline(always)]
pub fn read<R: Float, S: Isa>(numbers: &[R]) -> R::Vector<S> {
    let numbers = &numbers[..width::<R, S>()];
    // SAFETY: `numbers` is as long as a register, which is plain data. Unlike a checked cast, this
    // is one instruction in an unoptimised build too.
    unsafe { numbers.as_ptr().cast::<R::Vector<S>>().read_unaligned() }
}

/// Puts a register at the start of `numbers`.
#[inline(always)]
pub fn write<R: Float, S: Isa>(numbers: &mut [R], vector: R::Vector<S>) {
    let numbers = &mut numbers[..width::<R, S>()];
    // SAFETY: as in `read`.
    unsafe { numbers.as_mut_ptr().cast::<R::Vector<S>>().write_unaligned(vector) }
}

/// Transposes the square made of the first [`width`] registers.
#[inline(always)]
pub fn transpose<R: Float, S: Isa>(simd: S, rows: &mut [R::Vector<S>; LANES]) {
    let half = width::<R, S>() / 2;
    for _ in 0..width::<R, S>().ilog2() {
        let old = *rows;
        for row in 0..half {
            [rows[2 * row], rows[2 * row + 1]] = R::zip(simd, old[row], old[row + half]);
        }
    }
}

/// One register of real parts and one of imaginary parts.
#[derive(Clone, Copy)]
pub struct Pack<R: Float, S: Isa> {
    simd: S,
    re: R::Vector<S>,
    im: R::Vector<S>,
}

impl<R: Float, S: Isa> Pack<R, S> {
    /// The packs in one [`Lanes`].
    pub const PARTS: usize = LANES / width::<R, S>();

    #[inline(always)]
    pub fn splat(simd: S, value: Complex<R>) -> Self {
        Self { simd, re: R::splat(simd, value.re), im: R::splat(simd, value.im) }
    }

    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self::splat(simd, Complex::new(R::ZERO, R::ZERO))
    }

    #[inline(always)]
    pub fn load(simd: S, lanes: &Lanes<R>, part: usize) -> Self {
        let at = part * width::<R, S>();
        Self { simd, re: read::<R, S>(&lanes[at..]), im: read::<R, S>(&lanes[LANES + at..]) }
    }

    #[inline(always)]
    pub fn store(self, lanes: &mut Lanes<R>, part: usize) {
        let at = part * width::<R, S>();
        write::<R, S>(&mut lanes[at..], self.re);
        write::<R, S>(&mut lanes[LANES + at..], self.im);
    }

    /// A pack of 16 complex numbers whose parts alternate.
    #[inline(always)]
    pub fn load_interleaved(simd: S, numbers: &[R; 2 * LANES], part: usize) -> Self {
        let width = width::<R, S>();
        let mut pair = [read::<R, S>(&numbers[2 * part * width..]), read::<R, S>(&numbers[(2 * part + 1) * width..])];
        // A zip rotates the bits of an index, so the rest of a whole turn undoes one.
        for _ in 0..width.ilog2() {
            pair = R::zip(simd, pair[0], pair[1]);
        }
        Self { simd, re: pair[0], im: pair[1] }
    }

    #[inline(always)]
    pub fn store_interleaved(self, numbers: &mut [R; 2 * LANES], part: usize) {
        let (width, [low, high]) = (width::<R, S>(), R::zip(self.simd, self.re, self.im));
        write::<R, S>(&mut numbers[2 * part * width..], low);
        write::<R, S>(&mut numbers[(2 * part + 1) * width..], high);
    }

    /// i · conj(self), if `swap`. Swapping before and after a linear map conjugates the map.
    #[inline(always)]
    pub fn swapped_if(self, swap: bool) -> Self {
        if swap { Self { re: self.im, im: self.re, ..self } } else { self }
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        Self { im: R::minus(self.simd, R::splat(self.simd, R::ZERO), self.im), ..self }
    }

    /// self · conj(other).
    #[inline(always)]
    pub fn mul_conj(self, other: Self) -> Self {
        (self.swapped_if(true) * other).swapped_if(true)
    }

    /// self + i · other.
    #[inline(always)]
    pub fn add_i(self, other: Self) -> Self {
        Self { re: R::minus(self.simd, self.re, other.im), im: R::plus(self.simd, self.im, other.re), ..self }
    }

    /// self − i · other.
    #[inline(always)]
    pub fn sub_i(self, other: Self) -> Self {
        Self { re: R::plus(self.simd, self.re, other.im), im: R::minus(self.simd, self.im, other.re), ..self }
    }

    /// self + factor · other.
    #[inline(always)]
    pub fn add_scaled(self, factor: R, other: Self) -> Self {
        let (simd, factor) = (self.simd, R::splat(self.simd, factor));
        Self {
            simd,
            re: R::plus_product(simd, self.re, factor, other.re),
            im: R::plus_product(simd, self.im, factor, other.im),
        }
    }

    #[inline(always)]
    pub fn scaled(self, factor: R) -> Self {
        self.weighted(R::splat(self.simd, factor))
    }

    #[inline(always)]
    pub fn weighted(self, weights: R::Vector<S>) -> Self {
        Self { re: R::product(self.simd, self.re, weights), im: R::product(self.simd, self.im, weights), ..self }
    }
}

impl<R: Float, S: Isa> Add for Pack<R, S> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: R::plus(self.simd, self.re, other.re), im: R::plus(self.simd, self.im, other.im), ..self }
    }
}

impl<R: Float, S: Isa> Sub for Pack<R, S> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: R::minus(self.simd, self.re, other.re), im: R::minus(self.simd, self.im, other.im), ..self }
    }
}

impl<R: Float, S: Isa> Mul for Pack<R, S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let simd = self.simd;
        Self {
            simd,
            re: R::minus_product(simd, R::product(simd, self.re, other.re), self.im, other.im),
            im: R::plus_product(simd, R::product(simd, self.re, other.im), self.im, other.re),
        }
    }
}
