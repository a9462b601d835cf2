//! Restoring pictures: from damaged data and a PSF or the angles of a sinogram to an image, with nothing to tune.
//!
//! `pipeline` is the whole job. It measures the `noise`, cuts the picture into `tiles`, finds λ in `level`, and hands each
//! tile to the first-order method as a `piece`. `docs/restore.md` has the method.

mod balance;
mod blur;
mod builder;
mod certificate;
mod fill;
mod impulses;
mod layout;
mod level;
mod noise;
mod piece;
mod pipeline;
mod plan;
mod psf;
mod roughness;
mod scene;
mod share;
mod stopband;
mod tiles;

pub use builder::{Restoration, Restore};
pub use psf::Psf;
pub use share::Share;
