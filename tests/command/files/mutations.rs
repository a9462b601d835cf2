//! Damaged copies of every kind of file must be read or refused by name, with no panic and no huge allocation.
//!
//! `PURSUIT_MUTATIONS=100000` tries more copies of each.

use std::alloc::{GlobalAlloc, Layout, System};
use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::reading::read;
use super::{Scratch, fixture};

/// What any small file may unpack to.
const CAP: usize = 256 << 20;

static LARGEST: AtomicUsize = AtomicUsize::new(0);

struct Watched;

// SAFETY: every call goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Watched {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LARGEST.fetch_max(layout.size(), Ordering::Relaxed);
        // SAFETY: the caller upholds the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        LARGEST.fetch_max(layout.size(), Ordering::Relaxed);
        // SAFETY: the caller upholds the same contract.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: `pointer` came from `System` with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Watched = Watched;

fn mutate(original: &[u8], rng: &mut ChaCha8Rng) -> Vec<u8> {
    const WORDS: [&str; 14] =
        ["9999999999", "-", ",", ";", "\"", "\n", "\t", " ", "e9", "j", "#", "é", "18446744073709551615", " + "];
    let mut bytes = original.to_vec();
    for _ in 0..rng.random_range(1..=3) {
        // HDF5 files are mostly zeros that nothing reads, so aim near the other bytes.
        let busy = (0..20).map(|_| rng.random_range(0..original.len())).find(|&at| original[at] != 0).unwrap_or(0);
        let at = (busy + rng.random_range(0..8)).saturating_sub(2).min(bytes.len());
        let end = bytes.len().min(at + (1 << rng.random_range(0..4)));
        match rng.random_range(0..16) {
            0 => bytes.truncate(at),
            1 => drop(bytes.drain(at..end)),
            2..=4 if original.is_ascii() => drop(bytes.splice(at..at, WORDS[rng.random_range(0..WORDS.len())].bytes())),
            2..=6 => bytes[at..end].fill([0, 1, 0x7f, 0xff][rng.random_range(0..4)]),
            7..=8 => bytes.copy_within(at..end, at.saturating_sub(8 * rng.random_range(1..9))),
            9..=11 => bytes[at..end].iter_mut().take(1).for_each(|byte| *byte = rng.random()),
            _ => bytes[at..end].iter_mut().take(1).for_each(|byte| *byte ^= 1 << rng.random_range(0..8)),
        }
    }
    bytes
}

fn survives(scratch: &Scratch, spec: &str, original: &[u8]) {
    let rounds = std::env::var("PURSUIT_MUTATIONS").map_or(300, |rounds| rounds.parse().unwrap());
    let (name, path) = (spec.split(':').next().unwrap(), scratch.path(spec));
    scratch.with(name, original);
    read(&path).unwrap();
    let mut refused = 0;
    for seed in 0..rounds {
        // Truncating a file in place makes some file systems flush it.
        fs::remove_file(scratch.path(name)).unwrap();
        scratch.with(name, mutate(original, &mut ChaCha8Rng::seed_from_u64(seed)));
        let outcome = std::panic::catch_unwind(|| read(&path)).unwrap_or_else(|_| panic!("{spec}, seed {seed}"));
        if let Err(message) = outcome.map_err(|error| error.to_string()) {
            assert!(message.contains(name) && !message.contains("stopped the decoder"), "seed {seed}: {message}");
            refused += 1;
        }
        assert!(LARGEST.load(Ordering::Relaxed) <= CAP + 8, "{spec}, seed {seed}");
    }
    assert!(refused > 0, "no damage to {spec} was noticed");
}

fn fixtures_survive(specs: &[&str]) {
    for spec in specs {
        let original = fs::read(fixture(spec.split(':').next().unwrap())).unwrap();
        survives(&Scratch::new(), spec.trim_start_matches("pictures/"), &original);
    }
}

#[test]
fn numpy() {
    fixtures_survive(&["half.npy", "several.npz:z", "csr.npz", "coo.npz", "bsr.npz", "dia.npz"]);
}

#[test]
fn matlab() {
    fixtures_survive(&["v4.mat:z", "v4.mat:s", "v6.mat:cube", "v6.mat:p.z", "v6.mat:p.s", "v7.mat:p.s"]);
}

#[test]
fn hdf5() {
    fixtures_survive(&["v73.mat:cube", "v73.mat:p.s", "plain.h5:a/z", "growable.h5:filtered", "virtual.h5"]);
    fixtures_survive(&["types.h5:complex", "types.h5:nbit", "types.h5:bfloat16", "types.h5:edges_growing"]);
}

#[test]
fn scans() {
    fixtures_survive(&["cartesian.h5", "radial.h5", "fastmri.h5", "references.h5:own_space", "noise.h5"]);
    fixtures_survive(&["vb.dat", "vd.dat", "epi.dat"]);
}

#[test]
fn pictures() {
    fixtures_survive(&["colour.png", "pictures/turned-1.jpg", "pictures/turned-6.jpg", "pictures/palette.tif"]);
    fixtures_survive(&["pictures/lzw.tif", "pictures/tiles.tif", "pictures/big.tif", "pictures/imagej.tif"]);
}

#[test]
fn bart() {
    let scratch = Scratch::new();
    scratch.with("k.cfl", [1; 48]);
    survives(&scratch, "k.hdr", b"# Dimensions\n2 1 3 1\n# Command\nfft\n");
    scratch.with("k.hdr", "# Dimensions\n6\n");
    survives(&scratch, "k.cfl", &[1; 48]);
}

#[test]
fn text() {
    fixtures_survive(&["packed.mtx.gz"]);
    let long = format!(
        "%%MatrixMarket matrix coordinate real general\n20 30 12\n{}",
        "12 3 -1.2345678901234567e-1\n".repeat(12)
    );
    for (name, text) in [
        ("a.mtx", long.as_str()),
        ("a.mtx", "%%MatrixMarket matrix coordinate complex hermitian\n%\n3 3 3\n3 1 2 -1e3\n1 1 1 0\n3 2 .5 4\n"),
        ("a.mtx", "%%MatrixMarket matrix array real skew-symmetric\n3 3\n1\n2\n3\n"),
        ("a.csv", "Title\n;a;b\n0;1,5;\"1.234,5\"\n1;-2;3e2 # remark\n"),
        ("a.csv", "sep=,\n1,2\n3,4\n"),
        ("a.txt", "1,5\n22,25\n3,125\n"),
        ("a.txt", "(1+2j) 3 - 4i\n[5 true];\n"),
    ] {
        survives(&Scratch::new(), name, text.as_bytes());
    }
}
