//! Compares a rank's part of a distributed operator with the whole operator.

use pursuit_operators::distributed::Distribution;
use pursuit_operators::{Accuracy, LinearOperator, Partition, Scalar, check_adjoint};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

type Operator<'a, T> = &'a dyn LinearOperator<Scalar = T>;

/// The same numbers on every rank.
pub fn random<T: Scalar>(len: usize, seed: u64) -> Vec<T> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    (0..len).map(|_| T::from_parts(rng.random_range(-1.0..1.0), rng.random_range(-1.0..1.0))).collect()
}

fn pick<T: Copy>(whole: &[T], places: &[usize]) -> Vec<T> {
    places.iter().map(|&place| whole[place]).collect()
}

fn dirty<T: Scalar>(len: usize) -> Vec<T> {
    vec![T::of(f64::NAN); len]
}

#[track_caller]
fn assert_part<T: Scalar>(part: &[T], whole: &[T], places: &[usize], precision: f64) {
    let peak = whole.iter().map(|value| value.magnitude()).fold(0.0, f64::max);
    assert_eq!(part.len(), places.len());
    assert!(part.iter().zip(places).all(|(&value, &at)| (value - whole[at]).magnitude() <= 30.0 * precision * peak));
}

/// Asserts that each of `len` places is on `copies` ranks.
fn assert_covered(parts: &Distribution, places: &[usize], len: usize, copies: usize) {
    let mut counts = vec![0.0; len];
    places.iter().for_each(|&place| counts[place] += 1.0);
    parts.sum(&mut counts);
    assert!(places.is_sorted() && counts.iter().all(|&count| count == copies as f64));
}

/// Only these columns of x are not 0.
fn is_selected(column: usize) -> bool {
    column % 7 < 2
}

/// Returns an x, Ax and A*Ax.
pub fn compare_products<T: Scalar>(split: Operator<T>, parts: &Distribution, whole: Operator<T>) -> [Vec<T>; 3] {
    let (rows, columns) = (Vec::from_iter(parts.rows()), Vec::from_iter(parts.column_runs().flatten()));
    assert_eq!(split.partition().unwrap().global_shape(), (whole.rows(), whole.cols()));
    assert!(columns.iter().enumerate().all(|(local, &column)| parts.global_col(local) == column));
    assert_covered(parts, &columns, whole.cols(), 1);
    assert_covered(parts, &rows, whole.rows(), if parts.shares_rows() { parts.ranks() } else { 1 });
    assert_eq!(split.has_orthonormal_rows(), whole.has_orthonormal_rows());
    assert_eq!(check_adjoint(split), Ok(()));

    let mut x = random::<T>(whole.cols(), 1);
    x.iter_mut().enumerate().filter(|&(column, _)| !is_selected(column)).for_each(|(_, value)| *value = T::ZERO);
    let y = whole.matvec(&x).unwrap();
    let back = whole.rmatvec(&y).unwrap();
    assert_part(&split.matvec(&pick(&x, &columns)).unwrap(), &y, &rows, T::PRECISION);
    assert_part(&split.rmatvec(&pick(&y, &rows)).unwrap(), &back, &columns, T::PRECISION);
    let mut long = dirty(split.cols());
    split.normal(&pick(&x, &columns), &mut long, &mut dirty(split.normal_scratch_len()));
    assert_part(&long, &back, &columns, T::PRECISION);
    [x, y, back]
}

/// The same with the norms of the rows, and the products with a few columns.
pub fn compare<T: Scalar>(split: Operator<T>, parts: &Distribution, whole: Operator<T>) {
    let (rows, columns) = (Vec::from_iter(parts.rows()), Vec::from_iter(parts.column_runs().flatten()));
    let [x, y, back] = compare_products(split, parts, whole);
    let (mut own_norms, mut norms) = (dirty(split.rows()), dirty(whole.rows()));
    assert!(split.squared_row_norms(&mut own_norms) && whole.squared_row_norms(&mut norms));
    assert_part(&own_norms, &norms, &rows, T::PRECISION);

    let selection = Vec::from_iter((0..split.cols()).filter(|&local| is_selected(columns[local])));
    let (selected, scratch) = (pick(&columns, &selection), || dirty(split.scratch_len()));
    let mut active = split.active_columns(selection.len()).unwrap();
    active.select(&selection);
    for (accuracy, precision) in [(Accuracy::Full, T::PRECISION), (Accuracy::Single, f32::PRECISION)] {
        active.set_accuracy(accuracy);
        let (mut short, mut middle, mut long) = (dirty(selected.len()), dirty(rows.len()), dirty(columns.len()));
        active.normal(&pick(&x, &selected), &mut short, &mut middle, &mut scratch());
        assert_part(&short, &back, &selected, precision);
        active.apply(&pick(&x, &selected), &mut middle, &mut scratch());
        assert_part(&middle, &y, &rows, precision);
        short = dirty(selected.len());
        active.adjoint(&pick(&y, &rows), &mut short, &mut scratch());
        assert_part(&short, &back, &selected, precision);
        active.adjoint_all(&pick(&y, &rows), &mut long, &mut scratch());
        assert_part(&long, &back, &columns, precision);
    }
}
