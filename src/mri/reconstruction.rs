//! What a reconstruction returns.

use pursuit_operators::Complex32;

use super::tensor::Order;
use crate::{Iteration, Status};

/// The images, and how they came about.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Reconstruction {
    /// The images, in the data's units.
    pub image: Vec<Complex32>,
    /// The k-space's shape without its coils. With BART's axes, the coil axis stays with size 1,
    /// and trailing axes of size 1 are dropped.
    pub shape: Vec<usize>,
    /// The axis of `shape` that is time, or else echoes.
    pub series_axis: Option<usize>,
    /// The memory order of `image`, which is that of the k-space.
    pub order: Order,
    /// The estimated coil maps, in the same order. They are empty if maps were given, or there is one coil.
    pub maps: Vec<Complex32>,
    /// The image's axes with the coils, and with size 1 for time and echoes. A second set is on axis 4 of BART's axes, and
    /// otherwise on a new first axis.
    pub maps_shape: Vec<usize>,
    /// Whether the model explains the data. If not, a warning among the notes says how it fails.
    pub fits: bool,
    /// The largest ratio of a frame's residual to its noise.
    pub misfit: f64,
    /// `Converged`, or else why a frame stopped early.
    pub status: Status,
    /// The λ of the strongest undersampled frame, in the data's units. Passing it back repeats the run.
    pub lambda: f64,
    /// The standard deviation of a sample's noise, as given or estimated.
    pub noise: f64,
    /// The samples of one coil for each point of the grid.
    pub sampled_fraction: f64,
    /// The number of coils.
    pub coils: usize,
    /// The number of separate images: slices, times and echoes.
    pub frames: usize,
    /// ‖Ax − y‖₂ over all frames. Below about 1e-3 ‖y‖₂ it is only rounding.
    pub residual: f64,
    /// The outer iterations of the frame that took most.
    pub iterations: usize,
    /// The applications of A and of A*, over all frames. A fused A*A counts as two.
    pub products: usize,
    /// The wall-clock time.
    pub seconds: f64,
    /// The iterations of the strongest frame. Their `error` is the image's relative change.
    pub history: Vec<Iteration>,
    /// What was inferred or looks wrong, for the user to read.
    pub notes: Vec<String>,
    /// The gradient delays xx, yy and xy that a radial scan's trajectory was corrected for, in samples. Of `serde`'s formats
    /// only those of text record them.
    #[cfg_attr(feature = "serde", serde(default, serialize_with = "crate::model::number::later::as_text"))]
    #[cfg_attr(feature = "serde", serde(deserialize_with = "crate::model::number::later::deserialize"))]
    pub delays: Option<[f64; 3]>,
}
