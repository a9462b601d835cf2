//! The paper's random problems and what it measures on them. `tests/paper.rs` shares this module.

pub mod instance;
mod orthonormal;
pub mod trace;
pub mod transition;

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

pub fn l1_norm(x: &[f64]) -> f64 {
    x.iter().map(|entry| entry.abs()).sum()
}

pub fn l1_distance(x: &[f64], other: &[f64]) -> f64 {
    x.iter().zip(other).map(|(entry, other)| (entry - other).abs()).sum()
}

/// σ_s(x), the sum of all but the `sparsity` largest magnitudes.
pub fn tail(x: &[f64], sparsity: usize) -> f64 {
    let mut sizes: Vec<f64> = x.iter().map(|entry| entry.abs()).collect();
    sizes.sort_by(f64::total_cmp);
    sizes[..x.len() - sparsity].iter().sum()
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}
