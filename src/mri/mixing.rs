//! Virtual coils: combinations of the real ones whose noise is white, and of which there may be fewer.

use crate::mri::combination::Combination;
use crate::mri::hermitian::Hermitian;
use crate::mri::noise::typical_variance;

/// No direction is trusted more than this many times the typical one, in variance. A dead coil has no noise at all.
const MOST_TRUST: f64 = 100.0;
/// So many coils are always kept. Past them, those are dropped that together hold this share of the energy above the noise.
const KEPT: usize = 12;
const LOST: f64 = 1e-4;

#[derive(Clone)]
pub(super) struct Mixing {
    /// From the real coils to the virtual ones, and back.
    pub forward: Combination,
    pub backward: Combination,
}

impl Mixing {
    /// Ψ^(−1/2) for noise of the covariance Ψ, scaled so that every virtual coil has the typical variance. It is `None`
    /// where the variance differs between directions by less than the factor `even`.
    pub fn whitening(covariance: &Hermitian, even: f64) -> Option<Self> {
        let (mut pairs, typical) = (covariance.eigenpairs(), typical_variance(covariance)?);
        pairs.iter_mut().for_each(|(value, _)| *value = (*value / typical).max(1.0 / MOST_TRUST));
        let power = |exponent: f64| Combination::function_of(&pairs, |value| value.powf(exponent));
        let is_uneven = pairs[0].0 > even * pairs[pairs.len() - 1].0;
        is_uneven.then(|| Self { forward: power(-0.5), backward: power(0.5) })
    }

    /// The principal components of samples with this `covariance` and white noise of this `variance`, unless all are needed.
    pub fn compression(covariance: Hermitian, variance: f64) -> Option<Self> {
        let pairs = covariance.eigenpairs();
        let signal = |from: usize| pairs[from..].iter().map(|(value, _)| (value - variance).max(0.0)).sum::<f64>();
        let kept = (KEPT..pairs.len()).find(|&kept| signal(kept) <= LOST * signal(0))?;
        let [forward, backward] = Combination::onto(&pairs[..kept]);
        Some(Self { forward, backward })
    }

    /// Scales each combination of virtual coils by a `gain` of how much louder its noise is in the real coils.
    pub fn by_loudness(&self, gain: impl Fn(f64) -> f64) -> Combination {
        Combination::function_of(&self.backward.gram().eigenpairs(), |power| gain(power.max(0.0).sqrt()))
    }

    /// This after `first`.
    pub fn after(self, first: Option<&Self>) -> Self {
        let Some(first) = first else { return self };
        Self { forward: self.forward.times(&first.forward), backward: first.backward.times(&self.backward) }
    }
}
