//! Slices and frames that the ranks share out give the images of one process, to the bit.

use std::f64::consts::TAU;

use pursuit::io::{Order, View};
use pursuit::{Complex32, Complex64};

use super::alone_and_shared;
use crate::support::{Folder, noise};

const SIDE: usize = 32;
const COILS: usize = 3;
const SLICE: usize = COILS * SIDE * SIDE;

/// Slices of a blob with these `gains`, whose k-space is known in closed form. The first coil is noisier than the others.
fn kspace(gains: &[f64]) -> Vec<Complex32> {
    let sample = |(at, noise): (usize, Complex64)| {
        let ([x, y], coil) =
            ([at % SIDE, at / SIDE % SIDE].map(|k| k as f64 - 16.0), (at % SLICE / SIDE / SIDE) as f64);
        let spread = ((x - coil + 1.0).powi(2) + (y + 0.5 * coil).powi(2)) / 12.0;
        let echo = Complex64::from_polar((-spread).exp(), TAU * x * (at / SLICE) as f64 / 40.0);
        let value = gains[at / SLICE] * (echo + noise * if coil == 0.0 { 5e-3 } else { 1e-3 });
        if y.abs() < 7.0 || y % 2.0 == 0.0 { Complex32::new(value.re as f32, value.im as f32) } else { Complex32::ZERO }
    };
    noise(gains.len() * SLICE, 1).into_iter().enumerate().map(sample).collect()
}

fn save_stack(folder: &Folder, name: &str, values: &[Complex32]) {
    let shape = [&[SIDE, SIDE, 1, COILS][..], &[1; 9], &[values.len() / SLICE]].concat();
    folder.save_view(name, View::new(values, &shape, Order::Fortran));
}

#[track_caller]
fn assert_same(folder: &mut Folder, ranks: usize, options: &str, out: &str) {
    let [(alone, expected), (shared, found)] = alone_and_shared(folder, ranks, &format!("recon {options}"), out);
    assert!(found == expected && found.iter().any(|value| value.norm() > 0.0), "{options}");
    for key in
        ["lambda", "noise", "fits", "misfit", "frames", "shape", "products", "sampled_fraction", "history", "notes"]
    {
        assert_eq!(alone.report[key], shared.report[key], "{options}: {key}");
    }
}

#[test]
fn each_rank_reads_and_writes_its_own_slices() {
    let mut folder = Folder::new();
    // The last rank has the strongest slice, and with three ranks the second has nothing but zeros.
    let values = kspace(&[1.0, 0.5, 0.0, 3.0]);
    save_stack(&folder, "k.cfl", &values);
    folder.save_view("k.npy", View::new(&values, &[4, COILS, SIDE, SIDE], Order::C));
    assert_same(&mut folder, 3, "k.cfl", "x.cfl");
    assert_same(&mut folder, 2, "k.npy --axes scyx --crop 20x24", "x.npy");
    assert_same(&mut folder, 2, "k.cfl", "x.tif");

    let mut spoilt = values;
    spoilt[3 * SLICE + 5].re = f32::NAN;
    save_stack(&folder, "k.cfl", &spoilt);
    folder.run("recon k.cfl --out x.cfl").refused(1, &["k.cfl", "NaN", "rank 1"]);
}

#[test]
fn maps_are_written_whole_and_read_by_the_slice() {
    let mut folder = Folder::new();
    save_stack(&folder, "k.cfl", &kspace(&[1.0, 2.0, 1.5, 1.0]));
    let maps = [1, 3].map(|ranks| {
        folder.ranks = ranks;
        let ending = folder.run("recon k.cfl --out x.npy --out-maps maps.cfl").with(0, "converged");
        assert_eq!(ending.number("ranks"), ranks as f64);
        folder.load("maps.cfl")
    });
    assert!(maps[0] == maps[1]);
    assert_same(&mut folder, 2, "k.cfl --maps maps.cfl", "x.npy");

    // As many slices as one rank has are still too few.
    save_stack(&folder, "maps.cfl", &kspace(&[1.0, 1.0]));
    folder.run("recon k.cfl --maps maps.cfl --out x.npy").refused(1, &["maps.cfl", "do not fit"]);
}

#[test]
fn frames_that_share_their_maps_are_shared_out() {
    let mut folder = Folder::new();
    folder.save_view("k.npy", View::new(&kspace(&[1.0, 1.2, 0.8, 1.1, 1.0]), &[5, COILS, SIDE, SIDE], Order::C));
    assert_same(&mut folder, 3, "k.npy --axes tcyx --penalty tv", "x.npy");
    let series = folder.run("recon k.npy --axes tcyx --out x.npy").with(0, "converged");
    assert!(series.stderr.contains("runs on one of the 3 ranks"), "{series:?}");
}

#[test]
fn the_slices_of_raw_files() {
    let mut folder = Folder::new();
    for name in ["vd.dat", "cartesian.h5", "fastmri.h5"] {
        let path = format!("{}/tests/command/files/fixtures/{name}", env!("CARGO_MANIFEST_DIR"));
        folder.write(name, std::fs::read(path).unwrap());
        assert_same(&mut folder, 2, name, "x.npy");
    }
}
