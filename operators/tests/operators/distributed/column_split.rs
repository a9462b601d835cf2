//! A dense matrix split by columns.

use pursuit_operators::distributed::{ColumnSplit, Ranks};
use pursuit_operators::{Complex64, Dense, Scalar};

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
}
