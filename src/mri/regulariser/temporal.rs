//! Total variation along time: the ℓ1 norm of each pixel's differences between successive frames.

use pursuit_operators::{Complex32, LinearOperator};

use super::interface::{Coupling, Regulariser};
use crate::mri::hermitian::Hermitian;
use crate::numeric::Operator;
use crate::numeric::vector::{assign, clear, combine};

pub(crate) struct TimeDifferences {
    pub frames: usize,
    /// The unknowns in a frame.
    pub len: usize,
}

impl LinearOperator for TimeDifferences {
    type Scalar = Complex32;

    fn rows(&self) -> usize {
        (self.frames - 1) * self.len
    }

    fn cols(&self) -> usize {
        self.frames * self.len
    }

    fn apply(&self, x: &[Complex32], y: &mut [Complex32], _scratch: &mut [Complex32]) {
        assign(y, 1.0, &x[self.len..]);
        combine(1.0, y, -1.0, &x[..self.rows()]);
    }

    fn adjoint(&self, y: &[Complex32], x: &mut [Complex32], _scratch: &mut [Complex32]) {
        clear(&mut x[..self.len]);
        assign(&mut x[self.len..], 1.0, y);
        combine(1.0, &mut x[..self.rows()], -1.0, y);
    }
}

impl Regulariser<Complex32> for TimeDifferences {
    fn transform(&self) -> Operator<'_, Complex32> {
        self
    }

    /// A heartbeat or a bolus lies above this and noise below, so fast changes are shrunk less.
    fn knee(&self) -> f64 {
        0.1
    }

    /// The dual of a stretch without change is the running sum of its noise, and a few frames of that stay below this.
    fn coupling(&self) -> Option<Coupling> {
        Some(Coupling { threshold: 1.0, multiplicity: 1.0 })
    }

    fn add_frame_weights(&self, weights: &[f32], sum: &mut Hermitian) {
        for (frame, weights) in weights.chunks(self.len).enumerate() {
            let mean = weights.iter().copied().map(f64::from).sum::<f64>() / self.len as f64;
            for (row, column) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                sum.entries[(frame + row) * self.frames + frame + column] += if row == column { mean } else { -mean };
            }
        }
    }
}
