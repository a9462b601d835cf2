//! A dense matrix split by columns.

use pursuit_operators::distributed::{ColumnSplit, Ranks};
use pursuit_operators::{Complex64, Dense, LinearOperator, Scalar};

use super::parts::{compare, random};

pub fn check(ranks: &Ranks) {
    matches_the_whole_matrix::<f32>(ranks, 9, 31);
    matches_the_whole_matrix::<Complex64>(ranks, 700, 20);

    let rows = 4 + ranks.rank();
    let refused = ColumnSplit::new(ranks, Dense::row_major(rows, 1, vec![1f32; rows]).unwrap()).err().unwrap();
    assert_eq!(refused.to_string(), "the operator has 4 rows on rank 0 and 5 on rank 1");
}

fn matches_the_whole_matrix<T: Scalar>(ranks: &Ranks, rows: usize, cols: usize) {
    let (entries, own) = (random::<T>(rows * cols, 2), ranks.block(cols));
    let block = Dense::column_major(rows, own.len(), &entries[own.start * rows..own.end * rows]).unwrap();
    let split = ColumnSplit::new(ranks, block).unwrap();
    compare(&split, split.distribution(), &Dense::column_major(rows, cols, &entries[..]).unwrap());

    let (picks, mut gram, mut found) = ([cols - 1, 0, 7, 0], split.gram(4).unwrap(), [Complex64::ONE; 12]);
    gram.entries(&picks, &picks[..3], &mut found);
    let column = |place: usize| entries[picks[place] * rows..][..rows].iter().map(|entry| entry.widen());
    for (place, found) in found.into_iter().enumerate() {
        let expected: Complex64 = column(place % 4).zip(column(place / 4)).map(|(a, b)| a.conj() * b).sum();
        assert!(gram.is_collective() && (found - expected).norm() <= 30.0 * T::PRECISION * rows as f64);
    }
}
