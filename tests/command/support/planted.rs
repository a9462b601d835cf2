//! Seeded problems whose operators are written out from their definitions.

use std::f64::consts::PI;

use pursuit::Complex64;
use pursuit::io::{Order, View};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::{Ending, FILES, Folder};

/// A, a sparse x and y = Ax, with their files in a folder.
pub struct Planted {
    /// The rows of A.
    pub rows: Vec<Vec<Complex64>>,
    pub samples: Vec<usize>,
    pub x: Vec<Complex64>,
    pub y: Vec<Complex64>,
    /// The options that name A.
    pub operator: String,
}

pub fn noise(len: usize, seed: u64) -> Vec<Complex64> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    (0..len).map(|_| Complex64::new(random.sample(StandardNormal), random.sample(StandardNormal))).collect()
}

fn some_of(len: usize, count: usize, seed: u64) -> Vec<usize> {
    let mut all: Vec<usize> = (0..len).collect();
    all.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
    all[..count].to_vec()
}

pub fn norm(vector: &[Complex64]) -> f64 {
    vector.iter().map(Complex64::norm_sqr).sum::<f64>().sqrt()
}

pub fn one_norm(vector: &[Complex64]) -> f64 {
    vector.iter().map(|entry| entry.norm()).sum()
}

/// ‖a − b‖ / ‖b‖.
pub fn distance(a: &[Complex64], b: &[Complex64]) -> f64 {
    assert_eq!(a.len(), b.len());
    norm(&a.iter().zip(b).map(|(a, b)| a - b).collect::<Vec<_>>()) / norm(b)
}

impl Planted {
    /// A real Gaussian matrix in `a.npy`.
    pub fn gaussian(folder: &Folder, [rows, columns]: [usize; 2], sparsity: usize) -> Self {
        let entries: Vec<f64> = noise(rows * columns, 2).iter().map(|entry| entry.re / (rows as f64).sqrt()).collect();
        folder.save_view("a.npy", View::new(&entries, &[rows, columns], Order::C));
        let rows = entries.chunks(columns).map(|row| row.iter().map(Complex64::from).collect()).collect();
        Self::plant(folder, rows, Vec::new(), "--matrix a.npy".into(), sparsity, false)
    }

    /// Random rows, listed in `samples.npy`, of the transform that `--transform name` stands for.
    pub fn transform(folder: &Folder, name: &str, grid: [usize; 2], count: usize, sparsity: usize) -> Self {
        let entry = |len: usize, k: usize, n: usize| {
            let (centre, size) = (if name == "centered-fft" { (len / 2) as f64 } else { 0.0 }, len as f64);
            let (k, n) = (k as f64 - centre, n as f64 - centre);
            match name {
                "dct" if k == 0.0 => size.sqrt().recip().into(),
                "dct" => ((2.0 / size).sqrt() * (PI * k * (n + 0.5) / size).cos()).into(),
                _ => Complex64::from_polar(size.sqrt().recip(), -2.0 * PI * k * n / size),
            }
        };
        let row = |&sample: &usize| {
            let line = |len, k| (0..len).map(|n| entry(len, k, n)).collect::<Vec<_>>();
            let (down, across) = (line(grid[0], sample / grid[1]), line(grid[1], sample % grid[1]));
            down.iter().flat_map(|down| across.iter().map(move |across| down * across)).collect()
        };
        let samples = some_of(grid[0] * grid[1], count, 3);
        folder.save_view("samples.npy", View::indices(&samples, &[count], Order::C));
        let operator = format!("--transform {name} --shape {}x{} --samples samples.npy", grid[0], grid[1]);
        Self::plant(folder, samples.iter().map(row).collect(), samples, operator, sparsity, name != "dct")
    }

    fn plant(
        folder: &Folder,
        rows: Vec<Vec<Complex64>>,
        samples: Vec<usize>,
        operator: String,
        sparsity: usize,
        is_complex: bool,
    ) -> Self {
        let mut x = vec![Complex64::ZERO; rows[0].len()];
        for (place, value) in some_of(x.len(), sparsity, 4).into_iter().zip(noise(sparsity, 5)) {
            x[place] = if is_complex { value } else { value.re.into() };
        }
        Self { rows, samples, x: Vec::new(), y: Vec::new(), operator }.with_signal(folder, x)
    }

    /// The same A with another x.
    pub fn with_signal(self, folder: &Folder, x: Vec<Complex64>) -> Self {
        let y = self.apply(&x);
        if y.iter().all(|entry| entry.im == 0.0) {
            folder.save("y.npy", &y.iter().map(|entry| entry.re).collect::<Vec<_>>());
        } else {
            folder.save("y.npy", &y);
        }
        Self { x, y, ..self }
    }

    /// The same with each entry of x changed.
    pub fn map_signal(self, folder: &Folder, change: fn(&Complex64) -> f64) -> Self {
        let x = self.x.iter().map(|entry| change(entry).into()).collect();
        self.with_signal(folder, x)
    }

    pub fn apply(&self, x: &[Complex64]) -> Vec<Complex64> {
        self.rows.iter().map(|row| row.iter().zip(x).map(|(a, x)| a * x).sum()).collect()
    }

    pub fn adjoint(&self, z: &[Complex64]) -> Vec<Complex64> {
        let mut image = vec![Complex64::ZERO; self.x.len()];
        for (row, z) in self.rows.iter().zip(z) {
            image.iter_mut().zip(row).for_each(|(sum, a)| *sum += a.conj() * z);
        }
        image
    }

    /// ‖Ax − y‖.
    pub fn residual(&self, x: &[Complex64]) -> f64 {
        distance(&self.apply(x), &self.y) * norm(&self.y)
    }

    /// The words of a solve with more `options`.
    pub fn line(&self, options: &str) -> String {
        format!("solve {} {FILES} {options}", self.operator)
    }

    pub fn solve(&self, folder: &Folder, options: &str) -> Ending {
        folder.run(&self.line(options))
    }

    /// Asserts that the x and z in the folder prove each other optimal for ‖Ax − y‖ ≤ σ.
    #[track_caller]
    pub fn certify(&self, folder: &Folder, sigma: f64, tolerance: f64) {
        let (x, z, is_real) = (folder.load("x.npy"), folder.load("z.npy"), !folder.array("x.npy").kind().is_complex());
        let size = |entry: &Complex64| if is_real { entry.re.abs() } else { entry.norm() };
        let largest = self.adjoint(&z).iter().map(size).fold(1.0, f64::max);
        let bound = (z.iter().zip(&self.y).map(|(z, y)| (z.conj() * y).re).sum::<f64>() - sigma * norm(&z)) / largest;
        let (gap, excess) = (1.0 - bound / one_norm(&x), (self.residual(&x) - sigma) / norm(&self.y));
        assert!(gap.abs().max(excess) <= 1.01 * tolerance, "gap {gap:e}, infeasibility {excess:e}");
    }

    /// Asserts that a solve with `options` finds the planted signal, and proves it optimal.
    #[track_caller]
    pub fn recover(&self, folder: &Folder, options: &str) -> Ending {
        let ending = self.solve(folder, options).optimal();
        self.certify(folder, 0.0, 1e-6);
        let error = distance(&folder.load("x.npy"), &self.x);
        assert!(error < 1e-4, "error {error:e}");
        ending
    }
}
