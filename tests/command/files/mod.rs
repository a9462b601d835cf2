//! Every file format, read from other programs' output and from damaged copies of it.

mod binary;
mod convert;
mod hdf5;
mod indices;
mod matrix_market;
mod mutations;
mod outputs;
mod pictures;
mod reading;
mod scanners;
mod scans;
mod siemens;
mod tables;

use std::path::{Path, PathBuf};

use num_complex::Complex64;
use pursuit::io::{self, Data, Order};
use tempfile::TempDir;

/// A file that one of the `make_*.py` beside this wrote.
fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/command/files/fixtures").join(name)
}

struct Scratch(TempDir);

impl Scratch {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn with(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), content).unwrap();
        self.path(name)
    }

    fn names(&self) -> Vec<String> {
        let entries = std::fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }
}

/// The shape, and the elements in C order.
fn contents(data: Data) -> (Vec<usize>, Vec<Complex64>) {
    let array = data.into_dense().unwrap().into_order(Order::C).unwrap();
    (array.shape().to_vec(), array.into_vec().unwrap())
}

fn load(path: &Path) -> (Vec<usize>, Vec<Complex64>) {
    contents(io::read(path).unwrap())
}

fn real(values: &[f64]) -> Vec<Complex64> {
    values.iter().map(Complex64::from).collect()
}

/// Asserts an error that names the file and says `cause`.
#[track_caller]
fn assert_refused<T: std::fmt::Debug>(outcome: Result<T, io::Error>, path: &Path, cause: &str) {
    let message = outcome.expect_err(cause).to_string();
    assert!(message.starts_with(path.to_str().unwrap()) && message.contains(cause), "{message} should say {cause}");
}
