//! Hints to the cache, for passes that the processor cannot foresee. They do nothing off x86-64.

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};

const LINE: usize = 64;

/// Asks for the cache line of `place`, which need not be valid.
#[inline(always)]
pub fn prefetch<T>(_place: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction, and it never faults.
    unsafe {
        _mm_prefetch::<_MM_HINT_T0>(_place.cast());
    }
}

/// Asks for every line that `len` elements from `start` may touch.
#[inline(always)]
pub fn prefetch_run<T>(start: *const T, len: usize) {
    for line in 0..=len * size_of::<T>() / LINE {
        prefetch(start.wrapping_byte_add(LINE * line));
    }
}

/// Asks for an element that starts on a cache line.
#[inline(always)]
pub fn prefetch_element<T>(element: *const T) {
    for line in 0..size_of::<T>() / LINE {
        prefetch(element.wrapping_byte_add(LINE * line));
    }
}
