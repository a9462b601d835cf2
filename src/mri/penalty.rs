//! The penalties that a reconstruction offers by name.

use pursuit_operators::{Complex32, Gradient};

use crate::Error;
use crate::model::choice::choices;
use crate::mri::regulariser::{Banded, Local, LowRank, Regulariser, TimeDifferences, WaveletDetails};

choices! {
    /// The penalty on the image.
    #[derive(Default)]
    pub enum Penalty {
        /// Undecimated wavelet details, grouped with their neighbours and penalised less than linearly
        /// where they are large. It keeps edges best, and is not convex.
        Local = "local" (default),
        /// The ℓ1 norm of undecimated wavelet details.
        Wavelet = "wavelet",
        /// Isotropic total variation.
        TotalVariation = "tv",
        /// The singular values of each block of 8 × 8 pixels by frames, along time or echoes.
        LowRank = "low-rank",
        /// Total variation along time or echoes.
        TimeVariation = "time-tv",
    }
}

impl Penalty {
    pub(super) fn couples_frames(self) -> bool {
        matches!(self, Self::LowRank | Self::TimeVariation)
    }

    /// For so many `frames`, each of `sets` images on `grid`.
    pub(super) fn on(
        self,
        grid: &[usize],
        sets: usize,
        frames: usize,
    ) -> Result<Box<dyn Regulariser<Complex32>>, Error> {
        Ok(match self {
            Self::Local => Box::new(Local::new(grid)?),
            Self::Wavelet => Box::new(WaveletDetails::new(grid)?),
            Self::LowRank => Box::new(LowRank::new(grid, sets, frames)?),
            Self::TimeVariation => Box::new(TimeDifferences { frames, len: sets * grid.iter().product::<usize>() }),
            Self::TotalVariation => {
                let transform = Gradient::new(grid)?;
                Box::new(Banded { bands: transform.bands(), transform })
            }
        })
    }
}
