//! Matrix Market.

use num_complex::Complex64;
use pursuit::io;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Scratch, assert_refused, load, real};

#[test]
fn every_symmetry_and_layout_is_filled_in() {
    let scratch = Scratch::new();
    let hermitian = [(1.0, 0.0), (2.0, -3.0), (2.0, 3.0), (4.0, 0.0)].map(|(re, im)| Complex64::new(re, im)).to_vec();
    for (text, shape, expected) in [
        ("matrix array real general\n2 2\n1\n2\n3\n4", &[2, 2][..], real(&[1.0, 3.0, 2.0, 4.0])),
        ("matrix array integer symmetric\n2 2\n1\n2\n3\n", &[2, 2], real(&[1.0, 2.0, 2.0, 3.0])),
        ("matrix array real skew-symmetric\r2 2\r1.5D+01\r", &[2, 2], real(&[0.0, -15.0, 15.0, 0.0])),
        ("matrix array complex hermitian\n2 2\n1 0\n2 3\n4 0\n", &[2, 2], hermitian.clone()),
        ("matrix coordinate complex hermitian\n2 2 3\n2 2 4 0\n2 1 2 3\n1 1 1 0\n", &[2, 2], hermitian),
        ("MATRIX Coordinate Pattern Symmetric\r\n%\r\n\r\n2 2 1\r\n 2\t1 \r\n", &[2, 2], real(&[0.0, 1.0, 1.0, 0.0])),
        ("matrix coordinate real general\n1 2 3\n1 2 1\n% twice\n1 1 5\n1.0e0 2 2\n", &[1, 2], real(&[5.0, 3.0])),
        ("matrix coordinate real general\n1 2 0", &[1, 2], real(&[0.0, 0.0])),
        ("vector array real general\n2\n7\n8\n", &[2], real(&[7.0, 8.0])),
        ("vector coordinate real general\n3 1\n2 7\n", &[3, 1], real(&[0.0, 7.0, 0.0])),
    ] {
        let path = scratch.with("a.mtx", format!("%%MatrixMarket {text}"));
        assert_eq!(load(&path), (shape.to_vec(), expected), "{text}");
    }
}

#[test]
fn faults_are_named_with_their_line() {
    let scratch = Scratch::new();
    for (text, cause) in [
        ("% only a comment\n", "ends before"),
        ("2 3\n", "line of sizes"),
        ("2 3 2\n1 1 1\n", "2 entries, and it has 1"),
        ("2 3 1\n1 1 1\n1 2 1\n", "1 entries, and it has 2"),
        ("2 3 1000000000000\n1 1 1\n", "claims 1000000000000 entries"),
        ("2 3 2\n1 1 1\n\n1 9 1\n", "line 5 is `1 9 1`: columns go from 1 to 3"),
        ("2 3 1\n0 1 1\n", "rows go from 1 to 2"),
        ("2 3 1\n1 1 1,5\n", "line 3"),
        ("2 3 1\n1 1 1 2\n", "line 3"),
        ("2 3 2\n1 1\n2 2 2 2\n", "line 3"),
        ("4000000000 4000000000 1\n1 1 1\n", "of memory"),
    ] {
        let path = scratch.with("a.mtx", format!("%%MatrixMarket matrix coordinate real general\n{text}"));
        assert_refused(io::read(&path), &path, cause);
    }
}

#[test]
fn a_long_shuffled_file_adds_up_like_a_dense_matrix() {
    let (rows, columns, entries) = (300, 170, 120_000);
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut text = format!("%%MatrixMarket matrix coordinate real general\n{rows} {columns} {entries}\n");
    let mut dense = vec![0.0; rows * columns];
    for _ in 0..entries {
        let (row, column, value) = (rng.random_range(0..rows), rng.random_range(0..columns), rng.random::<f64>());
        dense[row * columns + column] += value;
        text += &format!("{} {} {value:e}\r\n", row + 1, column + 1);
    }
    assert!(load(&Scratch::new().with("a.mtx", text)).1 == real(&dense));
}

#[test]
fn floats_are_rounded_like_the_standard_library_does() {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let mut words: Vec<String> =
        ["9007199254740993", "9007199.254740993e9", "-0.0", "1.", ".5", "+1e+0", "0e99", "1e-400"]
            .map(String::from)
            .into();
    for _ in 0..50_000 {
        let value = (rng.random::<f64>() - 0.5) * 10f64.powi(rng.random_range(-35..35));
        let digits = rng.random_range(0..22);
        // An odd number of 54 bits lies halfway between two floats.
        let tie = (rng.random_range(1u64 << 53..1 << 54) | 1).to_string();
        let tie = format!("{}.{}E{}", &tie[..1], &tie[1..], tie.len() - 1);
        words.extend([format!("{value:e}"), format!("{value:.digits$e}"), format!("{value:.digits$}"), tie]);
    }
    let text = format!("%%MatrixMarket vector array real general\n{}\n{}", words.len(), words.join("\n"));
    let values = io::read_dense(&Scratch::new().with("a.mtx", text)).unwrap().into_vec::<f64>().unwrap();
    for (word, value) in words.iter().zip(values) {
        assert_eq!(value.to_bits(), word.parse::<f64>().unwrap().to_bits(), "{word}");
    }
}
