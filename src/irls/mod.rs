//! The sparse engine: a squared data term and a penalty on x itself, and the two methods on it.

mod accelerated;
mod counted;
mod engine;
mod factored;
mod metric;
mod problem;
mod row_factor;
mod row_system;
mod textbook;

pub use engine::Workspace;
pub(crate) use problem::{block_penalty, memory_estimate, solve};
