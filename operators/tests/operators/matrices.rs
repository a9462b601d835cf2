use pursuit_operators::sprs::{CsMat, TriMat};
use pursuit_operators::{Accuracy, Complex64, Dense, LinearOperator, Scalar, Sparse, check_operator};

use crate::support::{assert_same_bits, random, random_matrix};

const SHAPES: [(usize, usize); 9] =
    [(0, 0), (0, 3), (4, 0), (1, 1), (30, 61), (67, 9), (3, 4200), (2100, 5), (270, 510)];

#[test]
fn dense_matches_its_entries_in_both_orders() {
    fn check<T: Scalar>() {
        for (rows, cols) in SHAPES {
            let entries = random::<T>(rows * cols, 3);
            let by_rows = Dense::row_major(rows, cols, &entries).unwrap();
            check_operator(&by_rows, |row, col| entries[row * cols + col].widen()).unwrap();
            let by_columns = Dense::column_major(rows, cols, entries.clone()).unwrap();
            check_operator(&by_columns, |row, col| entries[col * rows + row].widen()).unwrap();
        }
    }
    for_all_scalars!(check);
}

#[test]
fn dense_entries_may_be_of_any_scale() {
    for scale in [1e-60, 1e60] {
        let entries: Vec<f64> = random::<f64>(270 * 510, 4).iter().map(|entry| entry * scale).collect();
        let a = Dense::row_major(270, 510, &entries).unwrap();
        check_operator(&a, |row, col| entries[row * 510 + col].widen()).unwrap();
    }
}

/// Keeps about `density` of the entries.
fn thinned<T: Scalar>(rows: usize, cols: usize, density: f64) -> (Vec<T>, CsMat<T>) {
    let mut entries = random::<T>(rows * cols, 5);
    let mut triplets = TriMat::new((rows, cols));
    for (at, draw) in random::<f64>(rows * cols, 6).into_iter().enumerate() {
        if draw.abs() < density {
            triplets.add_triplet(at / cols, at % cols, entries[at]);
        } else {
            entries[at] = T::ZERO;
        }
    }
    (entries, triplets.to_csr())
}

#[test]
fn sparse_matches_its_entries_in_both_forms() {
    fn check<T: Scalar>() {
        for ((rows, cols), density) in SHAPES.into_iter().zip([0.5, 0.5, 0.5, 1.0, 0.05, 0.0, 0.1, 0.3, 0.6]) {
            let (entries, csr) = thinned::<T>(rows, cols, density);
            let entry = |row: usize, col: usize| entries[row * cols + col].widen();
            check_operator(&Sparse::borrowed(csr.view()).unwrap(), entry).unwrap();
            check_operator(&Sparse::new(csr.to_csc()).unwrap(), entry).unwrap();
        }
    }
    for_all_scalars!(check);
}

#[test]
fn sparse_takes_a_view_of_some_rows_or_columns() {
    let (entries, csr) = thinned::<f64>(12, 20, 0.4);
    let rows = Sparse::borrowed(csr.slice_outer(3..9)).unwrap();
    check_operator(&rows, |row, col| entries[(row + 3) * 20 + col].widen()).unwrap();
    let csc = csr.to_csc();
    let columns = Sparse::borrowed(csc.slice_outer(5..11)).unwrap();
    check_operator(&columns, |row, col| entries[row * 20 + col + 5].widen()).unwrap();
}

#[test]
fn selected_columns_report_their_norms() {
    let (entries, csr) = thinned::<Complex64>(270, 510, 0.5);
    let (dense, sparse) = (Dense::row_major(270, 510, &entries).unwrap(), Sparse::new(csr).unwrap());
    for a in [&dense as &dyn LinearOperator<Scalar = Complex64>, &sparse] {
        let mut active = a.active_columns(3).unwrap();
        for (columns, accuracy) in [([1, 7, 300], Accuracy::Full), ([0, 7, 509], Accuracy::Single)] {
            active.set_accuracy(accuracy);
            active.select(&columns);
            let mut norms = [0.0; 3];
            assert!(active.squared_norms(&mut norms));
            for (col, norm) in columns.into_iter().zip(norms) {
                let expected: f64 = (0..270).map(|row| entries[row * 510 + col].norm_sqr()).sum();
                assert!((norm / expected - 1.0).abs() < 1e-6);
            }
        }
    }
}

#[test]
fn bad_matrices_are_refused_by_position() {
    for bad in [f64::NAN, f64::NEG_INFINITY] {
        let mut entries = vec![1e200; 6];
        assert!(Dense::row_major(2, 3, &entries).is_ok());
        entries[4] = bad;
        assert!(Dense::row_major(2, 3, &entries).unwrap_err().to_string().contains("row 1, column 1"));
        assert!(Dense::column_major(2, 3, &entries).unwrap_err().to_string().contains("row 0, column 2"));
        let csr = CsMat::new((3, 4), vec![0, 1, 1, 3], vec![2, 0, 3], vec![1.0, bad, 2.0]);
        for matrix in [csr.to_csc(), csr] {
            assert!(Sparse::new(matrix).unwrap_err().to_string().contains("row 2, column 0"));
        }
    }
    assert!(Dense::row_major(2, 3, vec![0.0; 5]).unwrap_err().to_string().contains("5 entries"));
    assert!(Dense::row_major(usize::MAX, 2, vec![0.0; 5]).is_err());
}

#[test]
fn long_single_precision_sums_stay_accurate() {
    let len = 1 << 20;
    let (tenths, ones) = (vec![0.1f32; len], vec![1.0f32; len]);
    let expected = [0.1 * len as f32];
    assert_eq!(Dense::row_major(1, len, &tenths).unwrap().matvec(&ones).unwrap(), expected);
    assert_eq!(Dense::column_major(1, len, &tenths).unwrap().matvec(&ones).unwrap(), expected);
    let row = CsMat::new((1, len), vec![0, len], (0..len).collect(), tenths);
    assert_eq!(Sparse::borrowed(row.view()).unwrap().matvec(&ones).unwrap(), expected);
    assert_eq!(Sparse::borrowed(row.transpose_view()).unwrap().rmatvec(&ones).unwrap(), expected);
}

#[test]
fn threads_change_no_bit() {
    assert_same_bits(|| random_matrix::<f64>(301, 2500, 7).0);
    assert_same_bits(|| Sparse::new(thinned::<f64>(301, 2500, 0.3).1).unwrap());
}
