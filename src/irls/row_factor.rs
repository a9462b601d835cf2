//! A Cholesky factor of the equilibrated AA*, on the real and imaginary parts of the rows.

use pursuit_operators::Scalar;

use crate::numeric::factors;

/// The least squared pivot that counts as sound, and then the ridges that are tried for dependent rows, as
/// powers of the precision. Each leaves several digits between itself and rounding.
const LEAST_PIVOT: f64 = 0.72;
const RIDGES: [f64; 2] = [0.58, 0.4];

pub(crate) struct RowFactor {
    lower: Vec<f64>,
    /// One over the norm of each row.
    inverse_norms: Vec<f64>,
    /// What was added to the diagonal because rows are dependent, or 0.
    pub ridge: f64,
    work: [Vec<f64>; 2],
}

impl RowFactor {
    pub fn new(mut gram: Vec<f64>, order: usize, precision: f64) -> Option<Self> {
        let diagonal = gram.iter().step_by(order + 1);
        let inverse_norms: Vec<f64> =
            diagonal.map(|&norm| if norm > 0.0 { norm.sqrt().recip() } else { 0.0 }).collect();
        gram.iter_mut()
            .enumerate()
            .for_each(|(k, entry)| *entry *= inverse_norms[k % order] * inverse_norms[k / order]);
        let attempt = |ridge: f64| {
            let mut lower = gram.clone();
            lower.iter_mut().step_by(order + 1).for_each(|entry| *entry = 1.0 + ridge);
            let is_sound = factors::cholesky(&mut lower, order)
                && lower.iter().step_by(order + 1).all(|pivot| pivot * pivot > precision.powf(LEAST_PIVOT));
            is_sound.then_some((lower, ridge))
        };
        let (lower, ridge) = [0.0].into_iter().chain(RIDGES.map(|power| precision.powf(power))).find_map(attempt)?;
        Some(Self { lower, inverse_norms, ridge, work: [vec![0.0; order], vec![0.0; order]] })
    }

    /// out = factor · (AA*)⁺ vector.
    pub fn solve<R: Scalar>(&mut self, vector: &[R], factor: f64, out: &mut [R]) {
        let [work, spare] = &mut self.work;
        work.iter_mut()
            .zip(vector)
            .zip(&self.inverse_norms)
            .for_each(|((out, entry), scale)| *out = entry.widen().re * scale);
        // With a ridge δ, (K + δ)⁻¹ is huge on the null space of K. K(K + δ)⁻¹ removes that part
        // as far as rounding lets it, and a second pass removes the rounding.
        for _ in 0..if self.ridge > 0.0 { 2 } else { 0 } {
            spare.copy_from_slice(work);
            factors::solve(&self.lower, spare);
            work.iter_mut().zip(&*spare).for_each(|(entry, solved)| *entry -= self.ridge * solved);
        }
        factors::solve(&self.lower, work);
        out.iter_mut()
            .zip(&*work)
            .zip(&self.inverse_norms)
            .for_each(|((out, entry), scale)| *out = R::of(factor * entry * scale));
    }
}
