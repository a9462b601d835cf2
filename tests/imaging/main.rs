//! The analysis form, its operators, restoring pictures, and MRI reconstruction.

mod analysis;
#[cfg(feature = "cli")]
mod command;
mod exams;
mod faults;
mod recon;
mod recon_inputs;
mod restore;
mod series;
mod simulation;
mod transforms;
