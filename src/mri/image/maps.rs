//! The sensitivities that multiply an image before its Fourier transform.

use pursuit_operators::Complex32;
use pursuit_operators::memory::zeroed;

use crate::Error;
use crate::numeric::reduce::Space;
use crate::numeric::vector::{scale, update};

/// The share of the typical energy that is added to a pixel's, so that a faint one is not magnified without bound.
const FAINT: f32 = 0.1;

/// Coil maps, divided by their root mean square norm over the pixels that they cover.
pub(crate) struct Maps {
    pub values: Vec<Complex32>,
    pub coils: usize,
    /// What they were divided by.
    pub gain: f64,
    /// The preconditioner's diagonal scaling. It is 0 where no coil sees, which keeps x at 0 there.
    pub balance: Vec<f32>,
    /// The pixels that some coil sees.
    pub covered: usize,
}

impl Maps {
    pub fn new(mut values: Vec<Complex32>, coils: usize, points: usize) -> Result<Self, Error> {
        let norm = Space::default().norm(&values);
        if norm > 0.0 {
            scale(&mut values, (points as f64).sqrt() / norm);
        }
        let mut balance: Vec<f32> = zeroed(values.len() / coils, "the coil maps")?;
        for (energies, maps) in balance.chunks_mut(points).zip(values.chunks(coils * points)) {
            maps.chunks(points).for_each(|map| update(energies, map, |energy, value| energy + value.norm_sqr()));
        }
        let covered = balance.iter().filter(|&&energy| energy > 0.0).count();
        let boost = covered as f64 / points as f64;
        scale(&mut values, boost.sqrt());
        for entry in balance.iter_mut().filter(|energy| **energy > 0.0) {
            *entry = ((1.0 + FAINT) / (*entry * boost as f32 + FAINT)).sqrt();
        }
        Ok(Self { values, coils, gain: norm / (covered.max(1) as f64).sqrt(), balance, covered })
    }
}
