//! Settings of glibc's allocator. Elsewhere they do nothing.

use std::ffi::c_int;

const M_MMAP_THRESHOLD: c_int = -3;
const M_ARENA_MAX: c_int = -8;

/// Makes the allocator hand long vectors back to the system as soon as they are freed.
///
/// glibc would learn to keep them: after N = 2^19, a size that needs 11 MB then showed 57 MB.
pub fn return_freed_memory() {
    const USUAL_THRESHOLD: c_int = 128 << 10;
    set(M_MMAP_THRESHOLD, USUAL_THRESHOLD);
}

/// Keeps each thread from reserving 64 MB of address space, at a moment that no check of memory can foresee.
pub fn share_one_heap() {
    set(M_ARENA_MAX, 1);
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn set(parameter: c_int, value: c_int) {
    // SAFETY: this is glibc's signature, and the call takes the allocator's lock and no pointer.
    unsafe extern "C" {
        safe fn mallopt(parameter: c_int, value: c_int) -> c_int;
    }
    mallopt(parameter, value);
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
fn set(_parameter: c_int, _value: c_int) {}
