//! The analysis form, its operators, and MRI reconstruction.

mod analysis;
#[cfg(feature = "cli")]
mod command;
mod exams;
mod recon;
mod recon_inputs;
mod series;
mod simulation;
mod transforms;
