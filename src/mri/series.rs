//! The encoding of several frames at once, each with its own sampling.

use pursuit_operators::{Complex32, LinearOperator};

use crate::mri::lanes::share_scratch;

/// The block-diagonal matrix of `frames`, which have one number of columns.
pub(super) struct Series<A>(pub Vec<A>);

impl<A: LinearOperator> Series<A> {
    fn frame_scratch_len(&self) -> usize {
        self.0.iter().map(A::normal_scratch_len).fold(0, usize::max)
    }
}

impl<A: LinearOperator<Scalar = Complex32>> LinearOperator for Series<A> {
    type Scalar = Complex32;

    fn rows(&self) -> usize {
        self.0.iter().map(A::rows).sum()
    }

    fn cols(&self) -> usize {
        self.0.iter().map(A::cols).sum()
    }

    fn scratch_len(&self) -> usize {
        self.0.iter().map(A::scratch_len).fold(0, usize::max)
    }

    fn apply(&self, x: &[Complex32], mut y: &mut [Complex32], scratch: &mut [Complex32]) {
        for (frame, x) in self.0.iter().zip(x.chunks(self.0[0].cols())) {
            frame.apply(x, y.split_off_mut(..frame.rows()).unwrap_or_default(), scratch);
        }
    }

    fn adjoint(&self, mut y: &[Complex32], x: &mut [Complex32], scratch: &mut [Complex32]) {
        for (frame, x) in self.0.iter().zip(x.chunks_mut(self.0[0].cols())) {
            frame.adjoint(y.split_off(..frame.rows()).unwrap_or_default(), x, scratch);
        }
    }

    fn normal_scratch_len(&self) -> usize {
        self.frame_scratch_len() * self.0.len().min(rayon::current_num_threads())
    }

    fn normal(&self, x: &[Complex32], out: &mut [Complex32], scratch: &mut [Complex32]) {
        let parts = x.chunks(self.0[0].cols()).zip(out.chunks_mut(self.0[0].cols()));
        share_scratch(self.0.iter().zip(parts), scratch, self.frame_scratch_len(), |(frame, (x, out)), scratch| {
            frame.normal(x, out, scratch);
        });
    }
}
