//! What a composition allocates. The count is of the whole process, so this is the only test here.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use pursuit_operators::{Accuracy, Adjoint, Composition, LinearOperator, SubsampledDct, Wavelet, WaveletTransform};

/// The bytes that have been taken, and those given back.
static BYTES: AtomicUsize = AtomicUsize::new(0);
static FREED: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: every request goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        BYTES.fetch_add(layout.size(), SeqCst);
        // SAFETY: the caller's promises are the system allocator's.
        unsafe { System.alloc(layout) }
    }
    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        FREED.fetch_add(layout.size(), SeqCst);
        // SAFETY: as in `alloc`.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn selected_columns_take_what_they_say_and_products_take_nothing() {
    let (shape, selection) = ([256, 256], Vec::from_iter((0..1 << 16).step_by(5)));
    let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
    // Threads allocate as they start.
    pool.broadcast(|_| ());
    pool.install(|| {
        let synthesis = Adjoint::new(WaveletTransform::new(&shape, Wavelet::Daubechies(10), 4).unwrap());
        let a = Composition::new(SubsampledDct::<f64>::new(&shape, &selection).unwrap(), synthesis).unwrap();
        let [mut x, mut y, mut v, mut out, mut scratch] =
            [a.cols(), a.rows(), selection.len(), selection.len(), a.scratch_len()].map(|len| vec![1.0; len]);
        // Under a resource limit, each check of the memory reads a few files into buffers that it gives back.
        let held = || BYTES.load(SeqCst) - FREED.load(SeqCst);
        let (claimed, held_before) = (a.active_columns_bytes(selection.len()), held());
        let mut columns = a.active_columns(selection.len()).unwrap();
        let (taken, before) = (held() - held_before, BYTES.load(SeqCst));
        assert!(taken <= claimed && claimed <= taken + 1024, "{taken} bytes against a claim of {claimed}");
        a.apply(&x, &mut y, &mut scratch);
        a.adjoint(&y, &mut x, &mut scratch);
        for accuracy in [Accuracy::Full, Accuracy::Single] {
            columns.select(&selection);
            columns.set_accuracy(accuracy);
            columns.apply(&v, &mut y, &mut scratch);
            columns.adjoint(&y, &mut v, &mut scratch);
            columns.adjoint_all(&y, &mut x, &mut scratch);
            columns.normal(&v, &mut out, &mut y, &mut scratch);
        }
        assert_eq!(BYTES.load(SeqCst), before, "a product allocated");
    });
}
