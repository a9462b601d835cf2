//! Penalties on Dx. A new one is a file that implements [`Regulariser`].

mod banded;
mod interface;
mod local;
mod low_rank;
mod temporal;
mod wavelet;
pub(crate) mod weights;

pub(crate) use banded::Banded;
pub(crate) use interface::Regulariser;
pub(crate) use local::Local;
pub(crate) use low_rank::LowRank;
pub(crate) use temporal::TimeDifferences;
pub(crate) use wavelet::WaveletDetails;
