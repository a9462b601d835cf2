//! Products restricted to the columns that a solver is working on.

/// How exact a product has to be.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Accuracy {
    /// As exact as the element type allows.
    #[default]
    Full,
    /// Single precision is enough. The caller keeps its vectors well within the range of `f32`.
    Single,
}

/// Products with A_I, a selection of the columns of an operator A.
///
/// A vector `v` has one entry for each selected column, in the order of the selection. `scratch`
/// has at least the operator's [`scratch_len`](crate::LinearOperator::scratch_len), and keeps
/// nothing between calls.
pub trait ActiveColumns<T>: Send {
    /// Selects `columns`, which are strictly ascending and may be none. A solver calls this once
    /// for every few products.
    fn select(&mut self, columns: &[usize]);

    /// y = A_I v.
    fn apply(&mut self, v: &[T], y: &mut [T], scratch: &mut [T]);

    /// v = A_I* y.
    fn adjoint(&mut self, y: &[T], v: &mut [T], scratch: &mut [T]);

    /// out = A_I* A_I v. `rows` is further scratch, with one element for each row of A.
    fn normal(&mut self, v: &[T], out: &mut [T], rows: &mut [T], scratch: &mut [T]) {
        self.apply(v, rows, scratch);
        self.adjoint(rows, out, scratch);
    }

    /// x = A*y over all columns, at the accuracy that was set. The selection stays.
    fn adjoint_all(&mut self, y: &[T], x: &mut [T], scratch: &mut [T]);

    /// Sets the accuracy of later products, which starts as [`Accuracy::Full`]. It may be ignored.
    fn set_accuracy(&mut self, _accuracy: Accuracy) {}

    /// Writes the squared norms of the selected columns and returns true, if they are cheap to
    /// find. They only precondition, so an estimate will do.
    fn squared_norms(&mut self, _norms: &mut [f64]) -> bool {
        false
    }
}
