//! The one first-order method, which needs only products, and its metrics.

mod iteration;
mod metric;
mod terms;

pub(crate) use iteration::{BATCH, FirstOrder, Saddle, Schedule};
pub(crate) use metric::Metric;
pub(crate) use terms::{Stepper, start};
