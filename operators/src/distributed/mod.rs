//! Operators that MPI ranks share.
//!
//! Wrap a communicator in [`Ranks`], then build a [`DistributedFft`], or a [`ColumnSplit`] of any
//! other operator. For the analysis form, A and each D are [`Slabs`], or A is a [`SlabFft`].
//! An operator of your own returns a [`Distribution`] from its
//! [`partition`](crate::LinearOperator::partition).
//!
//! Constructors and products are collective: every rank makes the same calls in the same order.
//!
//! ```no_run
//! use pursuit_operators::LinearOperator;
//! use pursuit_operators::distributed::{DistributedFft, Ranks, mpi};
//!
//! let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Serialized).unwrap();
//! let ranks = Ranks::new(&universe.world())?;
//! let a = DistributedFft::<f64>::new(&ranks, &[1 << 24], (0..1 << 24).step_by(5))?;
//! let own_unknowns: usize = a.distribution().column_runs().map(|run| run.len()).sum();
//! assert_eq!(own_unknowns, a.cols());
//! # Ok::<(), pursuit_operators::Error>(())
//! ```

mod column_split;
mod distribution;
mod fft;
mod ranks;
mod samples;
mod slab_fft;
mod slabs;

pub use column_split::ColumnSplit;
pub use distribution::Distribution;
pub use fft::DistributedFft;
pub use mpi;
pub use ranks::{RankError, Ranks};
pub use slab_fft::SlabFft;
pub use slabs::{Slabs, can_cut_into_slabs};
