//! The quick scheme for images. It stops once the image has settled, and proves nothing.

mod maps;
mod scheme;
mod system;

pub(crate) use maps::Maps;
pub(crate) use scheme::{ImageScheme, ImageUnits, Strength, intensity};
pub(crate) use system::{ImageSystem, Sampling};
