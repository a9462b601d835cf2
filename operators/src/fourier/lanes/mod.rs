//! Sixteen short transforms at once, one in each SIMD lane.
//!
//! A tile is a slice of [`Lanes`]. Its transforms run in place and leave the frequencies in
//! digit-reversed order, which the adjoint takes as it is, so nothing is ever sorted. Lanes never
//! mix, so the kernels need no shuffles.

pub mod cache;
mod fold;
pub mod simd;
mod stage;

pub use fold::{Fold, cosine_place, cosine_source, fold_pairs};
pub use simd::Float;
use simd::{Isa, Pack};
use stage::Stage;

/// The transforms in one tile.
pub const LANES: usize = 16;

/// One element of each transform: the real parts, then the imaginary parts.
pub type Lanes<R> = [R; 2 * LANES];

/// A value that starts on a cache line, so that no register of it straddles two.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Aligned<T>(pub T);

/// A block of at most so many bytes stays in the first-level cache through all its stages.
const LEAF_BYTES: usize = 16 << 10;

/// What is done to a piece of the spectrum, which starts at the given position.
pub type Visit<'a, R> = &'a mut dyn FnMut(usize, &mut [Lanes<R>]);

/// Which way a tile is transformed.
#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    Forward,
    Inverse,
    /// Forward, and then back.
    Both,
}

/// An unnormalised DFT over all axes of a tile in C order.
pub struct LaneFft<R> {
    stages: Vec<Stage<R>>,
}

impl<R: Float> LaneFft<R> {
    pub fn new(shape: &[usize]) -> Self {
        let mut stages = Vec::new();
        for (axis, &len) in shape.iter().enumerate() {
            let (mut len, inner) = (len, shape[axis + 1..].iter().product());
            for radix in radices(len) {
                stages.push(Stage::new(len, radix, inner));
                len /= radix;
            }
        }
        Self { stages }
    }

    /// The spare elements that a transform needs.
    pub fn spare_len(&self) -> usize {
        self.stages.iter().map(Stage::spare_len).max().unwrap_or(0)
    }

    pub fn run(&self, way: Way, tile: &mut [Lanes<R>], spare: &mut [Lanes<R>]) {
        self.visit(way, tile, spare, &mut |_, _| ());
    }

    /// Transforms `tile`, and calls `visit` on each piece of the spectrum while it is in cache.
    pub fn visit(&self, way: Way, tile: &mut [Lanes<R>], spare: &mut [Lanes<R>], visit: Visit<R>) {
        descend(&self.stages, way, 0, tile, spare, visit);
    }
}

/// Runs `stages` on one block of the first of them, depth first.
fn descend<R: Float>(
    stages: &[Stage<R>],
    way: Way,
    start: usize,
    block: &mut [Lanes<R>],
    spare: &mut [Lanes<R>],
    visit: Visit<R>,
) {
    let is_leaf = size_of_val(block) <= LEAF_BYTES || stages.len() <= 1;
    let (here, below) = stages.split_at(if is_leaf { stages.len() } else { 1 });
    if way != Way::Inverse {
        here.iter().for_each(|stage| stage.run::<false>(block, spare));
    }
    match below.first() {
        None => visit(start, block),
        Some(next) => {
            let len = next.block() * (LEAF_BYTES / size_of::<Lanes<R>>() / next.block()).max(1);
            for (index, piece) in block.chunks_mut(len).enumerate() {
                descend(below, way, start + index * len, piece, spare, visit);
            }
        }
    }
    if way != Way::Forward {
        here.iter().rev().for_each(|stage| stage.run::<true>(block, spare));
    }
}

/// The radices of a transform, first stage first.
fn radices(len: usize) -> Vec<usize> {
    let twos = len.trailing_zeros() as usize;
    let (mut rest, mut prime, mut radices) = (len >> twos, 3, Vec::new());
    while rest > 1 {
        if prime * prime > rest {
            prime = rest;
        }
        if rest % prime == 0 {
            radices.insert(0, prime);
            rest /= prime;
        } else {
            prime += 2;
        }
    }
    // Sixteen legs fit the first-level cache only as neighbours, so that radix comes last or not at all.
    let last = if twos % 3 == 1 && twos > 1 { 4 } else { twos % 3 };
    radices.extend(std::iter::repeat_n(8, (twos - last) / 3));
    radices.extend((last > 0).then_some(1 << last));
    radices
}

/// Where a transform of `shape` leaves each frequency, listed in C order.
pub fn positions(shape: &[usize]) -> Vec<u32> {
    shape.iter().fold(vec![0], |outer, &len| {
        let along = radices(len).iter().rev().fold(vec![0], |rest: Vec<u32>, &radix| {
            let stride = rest.len() as u32;
            rest.iter().flat_map(|&at| (0..radix as u32).map(move |leg| leg * stride + at)).collect()
        });
        outer.iter().flat_map(|&outer| along.iter().map(move |&at| outer * len as u32 + at)).collect()
    })
}

/// The bytes of scratch from which [`aligned`] gets `len` elements.
pub const fn scratch_bytes<R>(len: usize) -> usize {
    len * size_of::<Lanes<R>>() + 64
}

/// `scratch` as elements that start on a cache line.
pub fn aligned<R: Float>(scratch: &mut [u8]) -> &mut [Lanes<R>] {
    let skip = scratch.as_ptr().align_offset(64);
    bytemuck::pod_align_to_mut(&mut scratch[skip..]).1
}

/// Copies up to [`LANES`] interleaved complex numbers into `element`, with zeros after them.
#[inline(always)]
pub fn deinterleave<S: Isa, T: Float, R: Float>(simd: S, numbers: &[T], element: &mut Lanes<R>, scale: R) {
    let Some(whole) = numbers.first_chunk() else {
        *element = [R::ZERO; 2 * LANES];
        for (lane, &[re, im]) in numbers.as_chunks().0.iter().enumerate() {
            [element[lane], element[LANES + lane]] = [convert::<T, R>(re) * scale, convert::<T, R>(im) * scale];
        }
        return;
    };
    let whole = converted(whole);
    for part in 0..Pack::<R, S>::PARTS {
        Pack::load_interleaved(simd, &whole, part).scaled(scale).store(element, part);
    }
}

/// The reverse of [`deinterleave`], for as many numbers as fit.
#[inline(always)]
pub fn interleave<S: Isa, T: Float, R: Float>(simd: S, element: &Lanes<R>, numbers: &mut [T], scale: R) {
    let Some(whole) = numbers.first_chunk_mut() else {
        for (lane, number) in numbers.as_chunks_mut().0.iter_mut().enumerate() {
            *number = [convert(element[lane] * scale), convert(element[LANES + lane] * scale)];
        }
        return;
    };
    let mut mixed = [R::ZERO; 2 * LANES];
    for part in 0..Pack::<R, S>::PARTS {
        Pack::load(simd, element, part).scaled(scale).store_interleaved(&mut mixed, part);
    }
    *whole = converted(&mixed);
}

#[inline(always)]
fn converted<A: Float, B: Float>(values: &Lanes<A>) -> Lanes<B> {
    let mut converted = [B::ZERO; 2 * LANES];
    for slot in 0..2 * LANES {
        converted[slot] = convert(values[slot]);
    }
    converted
}

#[inline(always)]
pub fn convert<A: Float, B: Float>(value: A) -> B {
    B::of(value.widen().re)
}
