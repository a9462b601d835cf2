//! Noticing that a quantity has stopped falling.

/// The last value that counted as progress, and the iterations since.
#[derive(Clone, Copy)]
pub(crate) struct Stall {
    pub best: f64,
    pub waited: usize,
}

impl Default for Stall {
    fn default() -> Self {
        Self { best: f64::INFINITY, waited: 0 }
    }
}

impl Stall {
    /// Counts `value` as progress if it is below `factor` times the best. Returns the wait so far.
    pub fn note(&mut self, value: f64, factor: f64) -> usize {
        *self = if value < factor * self.best {
            Self { best: value, waited: 0 }
        } else {
            Self { waited: self.waited + 1, ..*self }
        };
        self.waited
    }
}
