//! What a cold solve costs, in products, and the means by which it saves them.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pursuit::operators::sprs::TriMat;
use pursuit::operators::*;
use pursuit::{BasisPursuit, Status, System};
use rand::RngExt;
use rand::seq::index;

use crate::support::*;

/// Recovers a signal with a nonzero for each 12 rows, exactly and with noise, within `caps` products.
/// Each cap is a tenth above what release 0.1 took, or more where the instruction set changes that.
#[track_caller]
fn assert_costs<T: Scalar>(name: &str, a: &dyn LinearOperator<Scalar = T>, caps: [usize; 2]) {
    let y = a.matvec(&sparse(a.cols(), a.rows() / 12, &mut rng(1))).unwrap();
    let noisy = with_noise(&y, 0.02, 2);
    let problems = [BasisPursuit::new(a, &y), BasisPursuit::new(a, &noisy).sigma(0.03 * norm(&y))];
    let solutions = problems.map(|problem| problem.solve().unwrap());
    let products = solutions.each_ref().map(|solution| solution.products);
    assert!(solutions.iter().all(|solution| solution.status == Status::Optimal), "{name}");
    assert!(products[0] <= caps[0] && products[1] <= caps[1], "{name}: {products:?} products");
}

fn quarter(len: usize) -> Vec<usize> {
    index::sample(&mut rng(3), len, len / 4).into_vec()
}

#[test]
fn matrices_stay_within_their_products() {
    let dense = Matrix::<f64>::gaussian(240, 960, &mut rng(4));
    assert_costs("dense", &dense.operator(), [76, 101]);
    let (rng, mut entries) = (&mut rng(5), TriMat::new((1000, 4000)));
    for (column, band) in (0..4000).flat_map(|column| (0..8).map(move |band| (column, band))) {
        entries.add_triplet(125 * band + rng.random_range(0..125), column, if rng.random() { 1.0 } else { -1.0 });
    }
    assert_costs::<f64>("sparse", &Sparse::new(entries.to_csc::<usize>()).unwrap(), [96, 145]);
    let closures = FnOperator::new(
        240,
        960,
        |x: &[f64], y: &mut [f64]| y.copy_from_slice(&dense.times(x)),
        |y: &[f64], x: &mut [f64]| x.copy_from_slice(&dense.operator().rmatvec(y).unwrap()),
    );
    assert_costs("closures", &closures, [84, 100]);
    assert_costs::<f64>("diagonal", &Diagonal::new(normal(600, rng)).unwrap(), [17, 625]);
    assert_costs::<f64>("restriction", &Restriction::new(4096, &quarter(4096)).unwrap(), [17, 22]);
}

#[test]
fn transforms_stay_within_their_products() {
    let samples = quarter(4096);
    assert_costs("fft", &SubsampledFft::<f64>::new(&[4096], &samples).unwrap(), [74, 74]);
    assert_costs("single", &SubsampledFft::<f32>::centered(&[64, 64], &samples).unwrap(), [52, 52]);
    assert_costs("dct", &SubsampledDct::<f64>::new(&[4096], &samples).unwrap(), [79, 98]);
    let rng = &mut rng(6);
    let points: Vec<f64> = (0..512).map(|_| rng.random_range(-16.0..16.0)).collect();
    assert_costs("nufft", &Nufft::<f64>::new(&[32, 32], &points, 1e-9).unwrap(), [75, 84]);
    assert_costs("wavelet", &WaveletTransform::<f64>::new(&[32, 32], Wavelet::Daubechies(2), 2).unwrap(), [17, 31]);
}

#[test]
fn combinations_stay_within_their_products() {
    let dct = SubsampledDct::<f64>::new(&[64, 64], &quarter(4096)).unwrap();
    let synthesis = Adjoint::new(WaveletTransform::new(&[64, 64], Wavelet::Daubechies(2), 1).unwrap());
    assert_costs("composition", &Composition::new(&dct, synthesis).unwrap(), [80, 104]);
    assert_costs("scaled", &Scaled::new(&dct, 30.0).unwrap(), [74, 105]);
    assert_costs("repeated", &Repeated::new(&dct, 2).unwrap(), [80, 104]);
    let other = SubsampledDct::<f64>::new(&[4096], &quarter(4096)).unwrap();
    assert_costs("stack", &Stack::horizontal(vec![&dct, &other]).unwrap(), [530, 223]);
    let fft = SubsampledFft::<f64>::new(&[4096], &quarter(4096)).unwrap();
    assert_costs("real", &RealSignal::new(fft), [74, 92]);
}

#[test]
fn the_default_method_moves_from_the_full_system_to_the_reduced_one() {
    // Under a blur, many neighbours enter together, far more than there are rows.
    let bell = |k: usize| (-(((k % 600) as f64 / 50.0 - (k / 600) as f64).powi(2))).exp();
    let a = Matrix { rows: 12, cols: 600, entries: (0..7200).map(bell).collect() };
    let (y, lambda) = (a.times(&sparse(600, 3, &mut rng(7))), 0.05);
    let operator = FnOperator::new(
        12,
        600,
        |x: &[f64], y: &mut [f64]| y.copy_from_slice(&a.times(x)),
        |y: &[f64], x: &mut [f64]| x.copy_from_slice(&a.operator().rmatvec(y).unwrap()),
    );
    let solution = BasisPursuit::new(&operator, &y).lambda(lambda).solve().unwrap();
    assert_certified(&a, &y, Form::Lambda(lambda), Penalty::default(), &solution, 1e-6);
    let systems: Vec<System> = solution.history.iter().map(|step| step.system).collect();
    assert!(systems.contains(&System::Full) && systems.last() == Some(&System::Reduced), "{systems:?}");
}

/// An FFT that counts the products that it may compute in single precision.
struct Watched(SubsampledFft<f64>, AtomicUsize);

struct WatchedColumns<'a>(Box<dyn ActiveColumns<Complex64> + 'a>, &'a AtomicUsize, Accuracy);

impl LinearOperator for Watched {
    type Scalar = Complex64;

    fn rows(&self) -> usize {
        self.0.rows()
    }
    fn cols(&self) -> usize {
        self.0.cols()
    }
    fn scratch_len(&self) -> usize {
        self.0.scratch_len()
    }
    fn apply(&self, x: &[Complex64], y: &mut [Complex64], scratch: &mut [Complex64]) {
        self.0.apply(x, y, scratch);
    }
    fn adjoint(&self, y: &[Complex64], x: &mut [Complex64], scratch: &mut [Complex64]) {
        self.0.adjoint(y, x, scratch);
    }
    fn active_columns(&self, capacity: usize) -> Option<Box<dyn ActiveColumns<Complex64> + '_>> {
        Some(Box::new(WatchedColumns(self.0.active_columns(capacity)?, &self.1, Accuracy::Full)))
    }
}

impl WatchedColumns<'_> {
    fn counted(&mut self) -> &mut dyn ActiveColumns<Complex64> {
        self.1.fetch_add(usize::from(self.2 == Accuracy::Single), Relaxed);
        &mut *self.0
    }
}

impl ActiveColumns<Complex64> for WatchedColumns<'_> {
    fn select(&mut self, columns: &[usize]) {
        self.0.select(columns);
    }
    fn apply(&mut self, v: &[Complex64], y: &mut [Complex64], scratch: &mut [Complex64]) {
        self.counted().apply(v, y, scratch);
    }
    fn adjoint(&mut self, y: &[Complex64], v: &mut [Complex64], scratch: &mut [Complex64]) {
        self.counted().adjoint(y, v, scratch);
    }
    fn adjoint_all(&mut self, y: &[Complex64], x: &mut [Complex64], scratch: &mut [Complex64]) {
        self.counted().adjoint_all(y, x, scratch);
    }
    fn set_accuracy(&mut self, accuracy: Accuracy) {
        self.2 = accuracy;
        self.0.set_accuracy(accuracy);
    }
}

#[test]
fn most_products_run_in_single_precision_and_the_answer_is_still_exact() {
    let (a, x, y) = fourier(1 << 13, 200, 8);
    let a = Watched(a, AtomicUsize::new(0));
    for (tolerance, least_share) in [(1e-6, 0.8), (1e-11, 0.2)] {
        let solution = BasisPursuit::new(&a, &y).tolerance(tolerance).solve().unwrap();
        let share = a.1.swap(0, Relaxed) as f64 / solution.products as f64;
        assert!(solution.status == Status::Optimal && relative_error(&solution.x, &x) <= tolerance);
        assert!(least_share < share && share < 1.0, "{share} of the products at a tolerance of {tolerance}");
    }
}

#[test]
fn sigma_and_tau_cost_about_what_the_lasso_does() {
    let a = SubsampledDct::<f64>::new(&[8192], &quarter(8192)).unwrap();
    let clean = a.matvec(&sparse(8192, 150, &mut rng(9))).unwrap();
    for level in [0.1, 0.01] {
        let y = with_noise(&clean, level, 10);
        let by_sigma = BasisPursuit::new(&a, &y).sigma(level * norm(&clean)).solve().unwrap();
        let residual: Vec<f64> = y.iter().zip(a.matvec(&by_sigma.x).unwrap()).map(|(y, fit)| y - fit).collect();
        let lambda = a.rmatvec(&residual).unwrap().iter().fold(0.0, |largest: f64, c| largest.max(c.abs()));
        let by_lambda = BasisPursuit::new(&a, &y).lambda(lambda).solve().unwrap();
        let by_tau = BasisPursuit::new(&a, &y).tau(l1(&by_sigma.x)).solve().unwrap();
        for solution in [&by_sigma, &by_tau] {
            assert!(solution.status == Status::Optimal && relative_error(&solution.x, &by_lambda.x) < 1e-3);
            assert!(2 * solution.products <= 3 * by_lambda.products, "{} to {}", solution.products, by_lambda.products);
        }
    }
}
