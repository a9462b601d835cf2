//! The command on 2 and 3 ranks, under Open MPI's `mpirun`.

mod failures;
mod fallback;
mod resume;
mod split;

use crate::support::{Folder, Planted};

/// An FFT that three ranks can share, and whose sizes neither 2 nor 3 ranks split evenly.
fn fft(folder: &Folder, name: &str) -> Planted {
    Planted::transform(folder, name, [55, 70], 700, 70)
}
