//! What is done with a damaged file, by the seeded mutations and by the fuzzer.

use std::path::Path;

use pursuit::Complex64;
use pursuit::io::{self, Data};

/// Reads as the commands do, and uses what was read.
pub fn read(spec: &Path) -> Result<(), io::Error> {
    if io::read_scan(spec)?.is_some() {
        return Ok(());
    }
    let parts = io::PartFile::open(spec);
    match io::read(spec)? {
        Data::Dense(array) => {
            assert_eq!(array.len(), array.shape().iter().product::<usize>());
            assert!(parts.is_none_or(|file| (file.shape(), file.kind()) == (array.shape(), array.kind())));
        }
        Data::Sparse(matrix) => drop(matrix.into_sprs::<Complex64, u32>().expect("a matrix that was read is sound")),
    }
    Ok(())
}
