//! The builder of a problem whose penalties are on transforms of x.

use pursuit_operators::{LinearOperator, Scalar};

use super::core::Core;
use super::methods::shared_methods;
use crate::analysis::Footprint;
use crate::model::problem::Options;
use crate::run::controls::setters;
use crate::{AnalysisSolution, Penalty};

/// The analysis form: min ‖Dx‖₁ subject to Ax = y, and its noisy forms.
///
/// One of [`sigma`](Self::sigma), [`lambda`](Self::lambda) and [`tau`](Self::tau) changes how x is tied to the data. The status
/// is `Optimal` only with a certificate, and `Converged` where the iterates settle without one.
///
/// ```
/// use pursuit::operators::{Gradient, Restriction};
/// use pursuit::{Analysis, Status};
///
/// // Fill in a 4 × 4 image from its corners, with the least isotropic total variation.
/// let a = Restriction::<f64>::new(16, &[0, 3, 12, 15])?;
/// let d = Gradient::new(&[4, 4])?;
/// let solution = Analysis::new(&a, &[0.0, 1.0, 0.0, 1.0], &d).group_bands(d.bands()).solve()?;
/// assert_eq!(solution.status, Status::Optimal);
/// # Ok::<(), pursuit::Error>(())
/// ```
pub struct Analysis<'a, T> {
    core: Core<'a, T>,
}

impl<'a, T: Scalar> Analysis<'a, T> {
    /// The problem of the measurements `y` = Ax, for an x that `d` makes sparse.
    pub fn new(
        a: &'a (dyn LinearOperator<Scalar = T> + 'a),
        y: &'a [T],
        d: &'a (dyn LinearOperator<Scalar = T> + 'a),
    ) -> Self {
        Self { core: Core::new(a, y, Options { penalties: Some(vec![Penalty::new(1.0).of(d)]), ..Options::default() }) }
    }

    /// The least of the loss plus the sum of `penalties`. That sum is the penalty of any other form that is asked for.
    pub fn with_penalties(
        a: &'a (dyn LinearOperator<Scalar = T> + 'a),
        y: &'a [T],
        penalties: &[Penalty<'a, T>],
    ) -> Self {
        Self {
            core: Core::new(a, y, Options { penalties: Some(penalties.to_vec()), is_sum: true, ..Options::default() }),
        }
    }

    setters! {
        /// Cuts Dx into `bands` equal parts, and penalises the ℓ2 norm of each group that has one entry
        /// from every part. With a [`Gradient`](pursuit_operators::Gradient) that is isotropic total variation.
        group_bands(self, bands: usize) => self.core.problem.options.bands = Some(bands);
    }

    shared_methods!(AnalysisSolution<T>, |answer| answer);

    /// The most bytes that a solve allocates, its answer included.
    ///
    /// It counts the largest factor, which a solve does without if memory is short.
    pub fn memory_estimate(&self) -> u64 {
        let Footprint { least, factor } = Footprint::of(&self.core.problem);
        (least + factor) as u64
    }
}
