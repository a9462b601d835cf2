//! A peak memory for each size, although all run in one process.

/// Makes the allocator hand long vectors back to the system as soon as they are freed.
///
/// glibc would learn to keep them: after N = 2^19, a size that needs 11 MB then showed 57 MB.
pub fn return_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        use std::ffi::c_int;
        const M_MMAP_THRESHOLD: c_int = -3;
        const USUAL_THRESHOLD: c_int = 128 << 10;
        // SAFETY: this is glibc's signature, and the call takes the allocator's lock and no pointer.
        unsafe extern "C" {
            safe fn mallopt(parameter: c_int, value: c_int) -> c_int;
        }
        mallopt(M_MMAP_THRESHOLD, USUAL_THRESHOLD);
    }
}

/// Linux then counts the peak afresh. Elsewhere there is no figure to spoil.
pub fn restart() {
    let _ = std::fs::write("/proc/self/clear_refs", "5");
}
