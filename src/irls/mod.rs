//! A penalty on x itself: the builder, the engine that takes a step, and the two methods on it.

mod accelerated;
mod counted;
mod engine;
mod factored;
mod least_squares;
mod metric;
mod problem;
mod row_factor;
mod row_system;
mod textbook;

pub use engine::Workspace;
pub use problem::BasisPursuit;
