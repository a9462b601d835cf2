//! Interleaving the elements of two registers, for elements of any size.

#[cfg(target_arch = "x86_64")]
use bytemuck::cast;
use bytemuck::{Pod, cast_slice, cast_slice_mut};

use crate::fourier::lanes::simd::Isa;

/// An instruction set whose registers `V` hold elements `E`, each a whole number of 32-bit words.
pub trait Shuffle: Isa {
    /// a₀ b₀ a₁ b₁ and so on, from a and b.
    #[inline(always)]
    fn zip<E, V: Pod>(self, pair: [V; 2]) -> [V; 2] {
        portable::<E, V>(pair, true)
    }

    /// The even elements and the odd ones: the inverse of `zip`.
    #[inline(always)]
    fn unzip<E, V: Pod>(self, pair: [V; 2]) -> [V; 2] {
        portable::<E, V>(pair, false)
    }
}

/// The word that goes to place `word` when `len` words, in elements `E`, are zipped or unzipped.
const fn source<E>(word: usize, len: usize, zip: bool) -> usize {
    let size = size_of::<E>() / size_of::<u32>();
    let (element, half) = (word / size, len.div_ceil(2 * size));
    let from = if zip { element % 2 * half + element / 2 } else { element % half * 2 + element / half };
    from * size + word % size
}

#[inline(always)]
fn portable<E, V: Pod>(pair: [V; 2], zip: bool) -> [V; 2] {
    let (mut shuffled, words) = (pair, cast_slice::<V, u32>(&pair));
    for (at, word) in cast_slice_mut::<V, u32>(&mut shuffled).iter_mut().enumerate() {
        *word = words[source::<E>(at, words.len(), zip)];
    }
    shuffled
}

/// [`source`] for each of `LEN` words.
#[cfg(target_arch = "x86_64")]
const fn sources<E, const LEN: usize>(zip: bool) -> [u32; LEN] {
    let (mut table, mut word) = ([0; LEN], 0);
    while word < LEN {
        table[word] = source::<E>(word, LEN, zip) as u32;
        word += 1;
    }
    table
}

impl Shuffle for pulp::Scalar {}

#[cfg(target_arch = "aarch64")]
impl Shuffle for pulp::aarch64::Neon {}

#[cfg(target_arch = "x86_64")]
impl Shuffle for pulp::x86::V4 {
    #[inline(always)]
    fn zip<E, V: Pod>(self, pair: [V; 2]) -> [V; 2] {
        permute_pair(self, pair, const { sources::<E, 32>(true) })
    }

    #[inline(always)]
    fn unzip<E, V: Pod>(self, pair: [V; 2]) -> [V; 2] {
        permute_pair(self, pair, const { sources::<E, 32>(false) })
    }
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn permute_pair<V: Pod>(simd: pulp::x86::V4, [a, b]: [V; 2], sources: [u32; 32]) -> [V; 2] {
    let ([front, back], a, b) = (cast::<_, [_; 2]>(sources), cast(a), cast(b));
    cast([simd.avx512f._mm512_permutex2var_ps(a, front, b), simd.avx512f._mm512_permutex2var_ps(a, back, b)])
}

/// AVX2 permutes one register at a time, so halves change registers in a step of their own.
#[cfg(target_arch = "x86_64")]
impl Shuffle for pulp::x86::V3 {
    #[inline(always)]
    fn zip<E, V: Pod>(self, pair: [V; 2]) -> [V; 2] {
        permute_each(self, swap_halves(self, pair), const { sources::<E, 8>(true) })
    }

    #[inline(always)]
    fn unzip<E, V: Pod>(self, pair: [V; 2]) -> [V; 2] {
        swap_halves(self, permute_each(self, pair, const { sources::<E, 8>(false) }))
    }
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn permute_each<V: Pod>(simd: pulp::x86::V3, [a, b]: [V; 2], sources: [u32; 8]) -> [V; 2] {
    let (a, b, sources) = (cast(a), cast(b), cast(sources));
    cast([simd.avx2._mm256_permutevar8x32_ps(a, sources), simd.avx2._mm256_permutevar8x32_ps(b, sources)])
}

/// The front halves of two registers, and their back halves.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn swap_halves<V: Pod>(simd: pulp::x86::V3, [a, b]: [V; 2]) -> [V; 2] {
    let (a, b) = (cast(a), cast(b));
    cast([simd.avx._mm256_permute2f128_ps::<0x20>(a, b), simd.avx._mm256_permute2f128_ps::<0x31>(a, b)])
}

#[cfg(test)]
mod tests {
    use super::portable;

    /// NEON takes this path, which no product reaches on x86-64.
    #[test]
    fn the_portable_shuffles_move_whole_elements() {
        let pair = [[0u32, 1, 2, 3], [4, 5, 6, 7]];
        assert_eq!(portable::<f32, _>(pair, true), [[0, 4, 1, 5], [2, 6, 3, 7]]);
        assert_eq!(portable::<f32, _>(pair, false), [[0, 2, 4, 6], [1, 3, 5, 7]]);
        for zip in [true, false] {
            assert_eq!(portable::<f64, _>(pair, zip), [[0, 1, 4, 5], [2, 3, 6, 7]]);
            assert_eq!(portable::<[f64; 2], _>(pair, zip), pair);
        }
    }
}
