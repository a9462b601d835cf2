//! The memory that a solve needs, known from its sizes before anything is built.

/// The sizes of a problem on one process.
pub struct Footprint {
    pub rows: usize,
    pub columns: usize,
    /// The bytes of an entry of x.
    pub entry: usize,
    /// Whether the operator has a work array as long as x.
    pub is_transform: bool,
}

impl Footprint {
    /// A close bound from below. The library makes the exact check once the operator exists.
    pub fn bytes(&self) -> u64 {
        /// y, the certificate and the solver's own.
        const ROW_VECTORS: f64 = 6.0;
        /// The least that the working set keeps for each column that it has room for.
        const ACTIVE_BYTES: f64 = 96.0;
        let (rows, columns) = (self.rows as f64, self.columns as f64);
        let column_vectors = if self.is_transform { 3.0 } else { 2.0 };
        let active = if self.is_transform { rows.min(columns) } else { 0.0 };
        ((column_vectors * columns + ROW_VECTORS * rows) * self.entry as f64 + ACTIVE_BYTES * active) as u64
    }
}
