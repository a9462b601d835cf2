//! Radial trajectories whose every run of spokes covers k-space evenly.

use std::f64::consts::{PI, TAU};

use pursuit_operators::memory;

use super::check_size;
use crate::Error;

/// (√5 − 1) / 2.
const GOLDEN_MEAN: f64 = 0.618_033_988_749_894_9;
/// The real root of t³ + t = 1. It and its square do for a sphere what the golden mean does for a circle.
const SECOND_GOLDEN_MEAN: f64 = 0.682_327_803_828_019_3;

/// `spokes` lines through the centre of k-space with `samples` points each, for an image of two or three axes.
///
/// In two dimensions each spoke is 111.25° from the last, and in three they follow the two golden
/// means. Sample ⌊samples/2⌋ of each is at the centre. The points come spoke by spoke, each with
/// a coordinate for every axis in cycles per field of view, as [`Nufft`](pursuit_operators::Nufft)
/// takes them. There may be 2²⁸ at most.
pub fn golden_angle_radial(shape: &[usize], spokes: usize, samples: usize) -> Result<Vec<f64>, Error> {
    if !(2..=3).contains(&shape.len()) || shape.contains(&0) {
        return Err(Error::Invalid(format!("a radial trajectory needs 2 or 3 positive sizes, not {shape:?}")));
    }
    let mut points = memory::zeroed(check_size(&[samples, spokes], "a trajectory")? * shape.len(), "the trajectory")?;
    for (spoke, points) in points.chunks_exact_mut(samples * shape.len()).enumerate() {
        let (height, angle) = match shape.len() {
            2 => (0.0, PI * (spoke as f64 * GOLDEN_MEAN % 2.0)),
            _ => {
                ((spoke as f64 * SECOND_GOLDEN_MEAN.powi(2)).fract(), TAU * (spoke as f64 * SECOND_GOLDEN_MEAN).fract())
            }
        };
        let ring = (1.0 - height * height).sqrt();
        let direction = [ring * angle.cos(), ring * angle.sin(), height];
        for (sample, point) in points.chunks_exact_mut(shape.len()).enumerate() {
            let radius = (sample as f64 - (samples / 2) as f64) / samples as f64;
            for (axis, coordinate) in point.iter_mut().enumerate() {
                *coordinate = radius * direction[axis] * shape[axis] as f64;
            }
        }
    }
    Ok(points)
}
