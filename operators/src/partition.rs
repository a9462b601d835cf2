//! What a solver must know of an operator that several processes share.

use crate::SlabGrid;

/// How the vectors of a distributed operator are split over processes.
///
/// Each entry of x lives on exactly one process. The entries of y are either split too, or held
/// whole by every process. A process keeps its entries in ascending order of their global places.
pub trait Partition: Sync {
    /// This process's number, from 0.
    fn rank(&self) -> usize;

    /// The number of processes.
    fn ranks(&self) -> usize;

    /// The rows and columns of the whole operator.
    fn global_shape(&self) -> (usize, usize);

    /// Whether every process holds all of y.
    fn shares_rows(&self) -> bool;

    /// The place in the whole y of this process's entry `local`.
    fn global_row(&self, local: usize) -> usize;

    /// The place in the whole x of this process's entry `local`.
    fn global_col(&self, local: usize) -> usize;

    /// Replaces each value by its sum over the processes, with the same bits on all. Collective.
    fn sum(&self, values: &mut [f64]);

    /// Replaces each value by its maximum over the processes. Collective.
    fn max(&self, values: &mut [f64]);

    /// The grid, if x is one that is cut into slabs.
    #[doc(hidden)]
    fn slabs(&self) -> Option<&SlabGrid> {
        None
    }
}
