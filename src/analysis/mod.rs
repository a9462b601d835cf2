//! Any sum of terms: the analysis form, and every loss and bound that the sparse engine does not take.
//!
//! The first-order method finds the answer roughly, and reweighted least squares finishes it. Both work on a
//! [`Model`](crate::model::sum::Model), and only the scheme around them knows the element type.

mod answer;
mod barrier;
mod blocks;
mod certificate;
mod cones;
mod factor;
mod interior;
mod memory;
mod persist;
mod policy;
mod scheme;

pub(crate) use memory::Footprint;
pub(crate) use scheme::TermScheme;
