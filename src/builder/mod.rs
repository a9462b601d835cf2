//! The two builders, and the one core behind them that hands a problem to a solver.

mod analysis;
mod basis_pursuit;
mod core;
mod intercept;
mod least_squares;
mod methods;
mod rewriting;

pub use analysis::Analysis;
pub use basis_pursuit::BasisPursuit;
