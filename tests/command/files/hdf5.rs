//! HDF5's unusual types and storage, as the HDF5 library writes them.

use num_complex::Complex64;
use pursuit::io::{self, Kind};

use super::{Scratch, assert_refused, fixture, load};

fn values(factor: Complex64) -> (Vec<usize>, Vec<Complex64>) {
    (vec![5, 7], (-17..18).map(|value| f64::from(value) * factor).collect())
}

#[test]
fn every_bit_layout_and_chunk_index_gives_the_same_values() {
    for (names, kind) in [
        (&["bfloat16", "edges", "edges_growing", "edges_free"][..], Kind::F32),
        (&["quadruple"], Kind::F64),
        (&["twelve", "nbit"], Kind::I16),
        (&["offset"], Kind::I32),
        (&["complex", "turned"], Kind::C32),
        (&["complex_big"], Kind::C64),
    ] {
        for path in names.iter().map(|name| fixture(&format!("types.h5:{name}"))) {
            assert_eq!(load(&path), values(Complex64::new(1.0, -2.0 * f64::from(kind.is_complex()))), "{path:?}");
            assert_eq!(io::read(&path).unwrap().kind(), kind, "{path:?}");
        }
    }
    let table = fixture("types.h5:table");
    assert_refused(io::read(&table), &table, "`range`, `intensity`");
}

#[test]
fn other_files_are_read_only_within_the_folder() {
    let (scratch, copy) = (Scratch::new(), |name| std::fs::read(fixture(name)).unwrap());
    std::fs::create_dir(scratch.path("inner")).unwrap();
    for (place, name) in [("types.h5", "types.h5"), ("inner/types.h5", "types.h5"), ("inner/links.h5", "links.h5")] {
        scratch.with(place, copy(name));
    }
    let path = |name: &str| scratch.path(&format!("inner/links.h5:{name}"));
    for (name, cause) in [("raw", "raw.bin"), ("outside", "within its own folder"), ("circle", "more than 8 files")] {
        assert_refused(io::read(&path(name)), &path(name), cause);
    }
    scratch.with("inner/raw.bin", Vec::from_iter((-19..18).map(|value: i8| value as u8)));
    assert_eq!([load(&path("raw")), load(&path("whole/nbit"))], [values(Complex64::ONE), values(Complex64::ONE)]);
}
