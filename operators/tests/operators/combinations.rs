use pursuit_operators::{
    Adjoint, Complex64, Composition, Diagonal, Error, Gradient, LinearOperator, RealSignal, Repeated, Restriction,
    Scalar, Scaled, Stack, SubsampledFft, check_operator,
};

use crate::support::{assert_same_bits, random, random_matrix, real};

type Any<'a, T> = &'a dyn LinearOperator<Scalar = T>;

fn picks(indices: &[usize]) -> impl Fn(usize, usize) -> Complex64 {
    move |row, col| real(f64::from(indices[row] == col))
}

#[test]
fn diagonals_and_restrictions_match_their_matrices() {
    fn check<T: Scalar>() {
        let phases: Vec<T> = random::<T>(9, 1).into_iter().map(|entry| entry / T::of(entry.magnitude())).collect();
        for (entries, is_unitary) in [(random::<T>(13, 1), false), (phases, true), (vec![], false)] {
            let a = Diagonal::new(&entries).unwrap();
            assert_eq!(a.has_orthonormal_rows(), is_unitary);
            check_operator(&a, |row, col| if row == col { entries[row].widen() } else { real(0.0) }).unwrap();
        }
        for (indices, rows, columns) in
            [(&[3, 0][..], true, false), (&[2, 1, 2, 2], false, false), (&[1, 3, 0, 2], true, true), (&[], true, false)]
        {
            let a = Restriction::<T>::new(4, indices).unwrap();
            assert_eq!((a.has_orthonormal_rows(), a.has_orthonormal_columns()), (rows, columns));
            check_operator(&a, picks(indices)).unwrap();
        }
    }
    for_all_scalars!(check);
}

#[test]
fn a_long_restriction_scatters_into_every_piece() {
    let indices = [99_999, 0, 32_768, 32_767, 70_000, 32_768];
    check_operator(&Restriction::<f64>::new(100_000, &indices).unwrap(), picks(&indices)).unwrap();
    let many: Vec<usize> = (0..50_000).map(|i| i * i % 100_003).collect();
    assert_same_bits(|| Restriction::<f32>::new(100_003, &many).unwrap());
}

#[test]
fn combinations_match_their_matrices() {
    fn check<T: Scalar>() {
        let ((a, a_entry), (b, b_entry)) = (random_matrix::<T>(5, 8, 1), random_matrix::<T>(8, 11, 2));
        let factor = T::from_parts(-3.0, 2.0);
        check_operator(&Scaled::new(&a, factor).unwrap(), |i, j| factor.widen() * a_entry(i, j)).unwrap();
        check_operator(&Adjoint::new(&a), |i, j| a_entry(j, i).conj()).unwrap();
        let product = |i, j| (0..8).map(|k| a_entry(i, k) * b_entry(k, j)).sum();
        check_operator(&Composition::new(&a, &b).unwrap(), product).unwrap();
        let shuffle = Restriction::new(5, &[4, 3, 2, 1, 0]).unwrap();
        check_operator(&Composition::new(&shuffle, &a).unwrap(), |i, j| a_entry(4 - i, j)).unwrap();

        let (some, indices) = (Restriction::new(8, &[6, 1]).unwrap(), picks(&[6, 1]));
        let above = Stack::vertical(vec![&a as Any<T>, &some]).unwrap();
        check_operator(&above, |i, j| if i < 5 { a_entry(i, j) } else { indices(i - 5, j) }).unwrap();
        let beside = Stack::horizontal(vec![&a as Any<T>, &shuffle]).unwrap();
        check_operator(&beside, |i, j| if j < 8 { a_entry(i, j) } else { real(f64::from(i + j == 12)) }).unwrap();
        for count in [0, 1, 3] {
            let block = |i, j| if i / 5 == j / 8 { a_entry(i % 5, j % 8) } else { real(0.0) };
            check_operator(&Repeated::new(&a, count).unwrap(), block).unwrap();
        }
    }
    check::<f32>();
    check::<Complex64>();
}

#[test]
fn combinations_keep_what_is_known() {
    let (first, second) = (Restriction::<f64>::new(6, &[5, 0, 2]).unwrap(), Restriction::new(3, &[2, 0]).unwrap());
    let both = Composition::new(&second, &first).unwrap();
    assert!(both.has_orthonormal_rows() && Adjoint::new(&both).has_orthonormal_columns());
    check_operator(&both, picks(&[2, 5])).unwrap();
    assert!(Repeated::new(&both, 4).unwrap().has_orthonormal_rows());
    assert!(Scaled::new(&both, -1.0).unwrap().has_orthonormal_rows());
    let (triple, quadruple) = (Scaled::new(&both, 3.0).unwrap(), Scaled::new(&both, -4.0).unwrap());
    assert!(!triple.has_orthonormal_rows());
    let stack = Stack::horizontal(vec![triple, quadruple]).unwrap();
    let mut norms = [0.0; 2];
    assert!(stack.squared_row_norms(&mut norms));
    assert_eq!((stack.norm_bound(), norms), (Some(5.0), [25.0; 2]));
}

#[test]
fn wrappers_pass_on_every_hook() {
    fn hooks<T: Scalar>(operator: Any<T>) -> [bool; 5] {
        // Whatever it claims must also be true of its own products.
        let unit = |column| Vec::from_iter((0..operator.cols()).map(|k| T::of(f64::from(k == column))));
        let columns = Vec::from_iter((0..operator.cols()).map(|column| operator.matvec(&unit(column)).unwrap()));
        check_operator(operator, |row, column| columns[column][row].widen()).unwrap();
        [
            operator.active_columns(4).is_some(),
            operator.single_precision().is_some(),
            operator.nonzeros(&mut |_, _, _| ()),
            operator.grid().is_some(),
            operator.cosine_spectrum(&mut vec![0.0; operator.cols()]),
        ]
    }
    let (fft, gradient) = (SubsampledFft::new(&[32, 32], &[5, 0, 77]).unwrap(), Gradient::new(&[4, 3]).unwrap());
    assert_eq!((hooks(&fft), hooks(&gradient)), ([true, true, false, true, false], [false, true, true, true, true]));
    for operator in [&fft as Any<Complex64>, &gradient] {
        let own = hooks(operator);
        assert_eq!(hooks(&Repeated::new(operator, 2).unwrap()), own);
        assert_eq!(hooks(&Scaled::new(operator, Complex64::new(2.0, 1.0)).unwrap()), own);
        assert_eq!(hooks(&RealSignal::new(operator)), own);
    }
}

#[test]
fn misfits_are_refused_with_both_sizes() {
    let (a, b) = (random_matrix::<f64>(2, 3, 1).0, random_matrix::<f64>(4, 5, 1).0);
    let stacks = [Stack::vertical(vec![&a, &b]).unwrap_err(), Stack::horizontal(vec![&a, &b]).unwrap_err()];
    for error in stacks.into_iter().chain(Composition::new(&a, &b).err()) {
        assert!(error.to_string().contains("2 x 3") && error.to_string().contains("4 x 5"), "{error}");
    }
    assert!(Stack::<Restriction<f64>>::vertical(vec![]).is_err());
    assert!(Scaled::new(&a, f64::NAN).is_err() && Repeated::new(&a, usize::MAX).is_err());
    assert!(Diagonal::new(vec![1.0, f64::INFINITY]).unwrap_err().to_string().contains("entry 1"));
    let error = Restriction::<f64>::new(3, &[0, 3]).unwrap_err();
    assert_eq!(error, Error::IndexOutOfRange { position: 1, index: 3, len: 3 });
}
