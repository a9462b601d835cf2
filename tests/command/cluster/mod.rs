//! The command on 2 and 3 ranks, under Open MPI's `mpirun`.

mod analysis;
mod failures;
mod fallback;
mod recon;
mod restore;
mod resume;
mod split;

use pursuit::Complex64;

use crate::support::{Ending, Folder, Planted};

/// An FFT that three ranks can share, and whose sizes neither 2 nor 3 ranks split evenly.
fn fft(folder: &Folder, name: &str) -> Planted {
    Planted::transform(folder, name, [55, 70], 700, 70)
}

/// Runs `line` on one process and then on so many `ranks`, which must all take part and print the same notes. Returns how
/// each ended, and what it wrote to the file `out`.
#[track_caller]
fn alone_and_shared(folder: &mut Folder, ranks: usize, line: &str, out: &str) -> [(Ending, Vec<Complex64>); 2] {
    let both = [1, ranks].map(|ranks| {
        folder.ranks = ranks;
        let ending = folder.run(&format!("{line} --out {out}"));
        assert!(ending.code == Some(0) && ending.number("ranks") == ranks as f64, "{line}: {ending:?}");
        (ending, folder.array(out).shape().to_vec(), folder.load(out))
    });
    assert_eq!((&both[0].0.stderr, &both[0].1), (&both[1].0.stderr, &both[1].1), "{line}");
    both.map(|(ending, _, values)| (ending, values))
}
