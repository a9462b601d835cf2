//! The memory estimate against a counting allocator, and iterations that do not allocate.
//!
//! The counts are global, so this file has one test.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use pursuit::operators::{Dense, FnOperator, Gradient, SubsampledDct, SubsampledFft};
use pursuit::{Analysis, BasisPursuit, Complex32, Complex64, LinearOperator, Method, Scalar, Status, Workspace};
use rand::seq::index;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

static CALLS: AtomicUsize = AtomicUsize::new(0);
static HELD: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: every call goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.fetch_add(1, SeqCst);
        PEAK.fetch_max(HELD.fetch_add(layout.size(), SeqCst) + layout.size(), SeqCst);
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HELD.fetch_sub(layout.size(), SeqCst);
        // SAFETY: the caller's promises are the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The most that `work` holds at once, beyond what was held before.
fn peak_of(work: impl FnOnce()) -> f64 {
    let before = HELD.load(SeqCst);
    PEAK.store(before, SeqCst);
    work();
    (PEAK.load(SeqCst) - before) as f64
}

/// What docs/limits.md says of the largest factor.
fn factor_bytes<T: Scalar>(operator: &dyn LinearOperator<Scalar = T>) -> f64 {
    let width = if T::IS_COMPLEX { 2 } else { 1 };
    let order = (width * operator.cols()).min(3072);
    (16 * order * order + operator.cols() * (8 + 2 * size_of::<T>()) + operator.gram_bytes(order / width)) as f64
}

fn check<T: Scalar>(name: &str, operator: &dyn LinearOperator<Scalar = T>, rng: &mut ChaCha8Rng) {
    let mut x = vec![T::ZERO; operator.cols()];
    for place in index::sample(rng, x.len(), operator.rows() / 12) {
        x[place] = T::from_parts(rng.random_range(-1.0..1.0), rng.random_range(-1.0..1.0));
    }
    let y = operator.matvec(&x).unwrap();
    let sigma = 0.01 * y.iter().map(|y| y.magnitude_squared()).sum::<f64>().sqrt();
    let textbook = Method::Textbook { sparsity: operator.rows() / 12 };
    let problem = || BasisPursuit::new(operator, &y);
    let first_step = problem().method(textbook).max_iterations(1);
    for (problem, ends, is_noisy) in
        [(problem(), true, false), (problem().sigma(sigma), true, true), (first_step, false, false)]
    {
        let (estimate, mut first, mut last) = (problem.memory_estimate().unwrap() as f64, None, 0);
        let count = |_: &_| {
            last = CALLS.load(SeqCst);
            first.get_or_insert(last);
            ControlFlow::Continue(())
        };
        let peak = peak_of(|| assert_eq!(problem.on_progress(count).solve().unwrap().status == Status::Optimal, ends));
        // The estimate of the default method counts a factor, which of these only a noisy dense problem makes.
        let is_factored = name == "dense" && is_noisy;
        let estimate = estimate - if ends && !is_factored { factor_bytes(operator) } else { 0.0 };
        assert!((peak / estimate - 1.0).abs() <= 0.1, "{name}: {peak} bytes against an estimate of {estimate}");
        assert!(is_factored || first == Some(last), "{name}: an iteration allocated");
    }
    let mut workspace = Workspace::new();
    let [fresh, reused] = [(); 2].map(|()| peak_of(|| drop(problem().workspace(&mut workspace).solve())));
    // What the operator keeps for its selected columns is its own, and no workspace can hold it.
    let own = operator.active_columns_bytes(operator.rows().max((4 * operator.rows()).min(1 << 14))) as f64;
    assert!(
        reused - own < 0.75 * (fresh - own),
        "{name}: {reused} bytes with a used workspace, and {fresh} with a new one, of which {own} are the operator's"
    );
}

#[test]
fn a_solve_takes_what_it_estimates_and_iterations_take_nothing() {
    let (rng, len) = (&mut ChaCha8Rng::seed_from_u64(0), 1 << 16);
    let samples = index::sample(rng, len, len / 4).into_vec();
    let fft = SubsampledFft::<f64>::new(&[len], &samples).unwrap();
    // Threads allocate as they start.
    rayon::broadcast(|_| ());
    check::<Complex64>("fft", &fft, rng);
    check::<Complex32>("2-D fft", &SubsampledFft::new(&[256, 256], &samples).unwrap(), rng);
    check::<f64>("dct", &SubsampledDct::new(&[len], &samples).unwrap(), rng);

    let entries: Vec<f64> = (0..240 * 1200).map(|_| rng.random_range(-1.0..1.0)).collect();
    let dense = Dense::row_major(240, 1200, entries).unwrap();
    check::<f64>("dense", &dense, rng);
    let closures = FnOperator::new(
        240,
        1200,
        |x: &[f64], y: &mut [f64]| dense.apply(x, y, &mut [0.0; 8192]),
        |y: &[f64], x: &mut [f64]| {
            dense.adjoint(y, x, &mut [0.0; 8192]);
        },
    );
    check::<f64>("closures", &closures, rng);

    // The analysis form stays within its estimate, with a factor and without one.
    for side in [72, 1100] {
        let samples: Vec<usize> = (0..side * side).filter(|k| k % side + k / side < side / 2).collect();
        let (a, d) = (SubsampledDct::<f64>::new(&[side; 2], &samples).unwrap(), Gradient::new(&[side; 2]).unwrap());
        // An edge under noise, so that the duals fill their balls and the certificate needs its whole repair.
        let pixel = |k: usize| f64::from(k % side > k / side) + rng.random_range(-1.0..1.0);
        let y = a.matvec(&(0..side * side).map(pixel).collect::<Vec<_>>()).unwrap();
        let problem =
            Analysis::new(&a, &y, &d).group_bands(2).lambda(0.01).max_iterations(if side > 100 { 3 } else { 99 });
        let estimate = problem.memory_estimate() as f64;
        let peak = peak_of(|| {
            let solution = problem.solve().unwrap();
            assert!(
                solution.lower_bound > 0.0 && (side > 100 || solution.status == Status::Optimal),
                "{}",
                solution.gap
            );
        });
        assert!(
            peak <= estimate && (side < 100 || peak > 0.7 * estimate),
            "{peak} bytes against an estimate of {estimate}"
        );
    }
}
