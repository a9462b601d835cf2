//! The sum of the Euclidean norms of groups across the bands of any D, such as isotropic total variation.

use pursuit_operators::LinearOperator;

use super::interface::Regulariser;
use crate::numeric::Operator;

pub(crate) struct Banded<D> {
    pub transform: D,
    pub bands: usize,
}

impl<D: LinearOperator> Regulariser<D::Scalar> for Banded<D> {
    fn transform(&self) -> Operator<'_, D::Scalar> {
        &self.transform
    }

    fn bands(&self) -> usize {
        self.bands
    }
}
