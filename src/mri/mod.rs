//! MRI reconstruction: from k-space in the caller's buffers to an image, in single precision.
//!
//! [`Recon`] does it all, with no tuning. [`Sense`] is the encoding operator, for use with the
//! other solvers, and [`sampling`] makes masks and trajectories.

mod axes;
mod calibration;
mod canvas;
mod combination;
mod crew;
mod encoding;
mod espirit;
mod field;
mod finish;
mod fit;
mod hermitian;
mod image;
mod joint;
mod lanes;
mod mixing;
mod noise;
mod options;
mod padding;
mod partial;
mod penalty;
mod pipeline;
mod plan;
mod preparation;
mod reconstruction;
mod regulariser;
mod roles;
mod samples;
pub mod sampling;
mod scan;
mod sense;
mod series;
mod spokes;
mod tensor;
mod trajectory;
mod worker;

pub use options::Recon;
pub use penalty::Penalty;
pub use reconstruction::Reconstruction;
pub use sense::Sense;
pub use tensor::{Order, Tensor};
pub use trajectory::TrajectoryUnit;
