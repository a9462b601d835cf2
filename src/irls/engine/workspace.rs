//! Buffers that outlive a solve.

use super::working_set::WorkingSet;

/// The solver's vectors, kept from one solve to the next so that each need not allocate them.
///
/// It grows to fit each problem and carries nothing else over: results are the same without it.
#[derive(Default)]
pub struct Workspace<T> {
    pub(crate) scratch: Vec<T>,
    pub(crate) spread: Vec<T>,
    pub(crate) correlation: Vec<T>,
    pub(crate) rows: Vec<T>,
    pub(crate) staging: Vec<T>,
    pub(crate) sample: Vec<f64>,
    pub(crate) set: WorkingSet,
}

impl<T: Default> Workspace<T> {
    /// An empty workspace.
    pub fn new() -> Self {
        Self::default()
    }
}
