//! The checks must catch the faults that they exist for.

use pursuit_operators::{Complex64, Error, FnOperator, Scalar, check_adjoint, check_operator};

use crate::support::real;

fn times<T: Scalar>(factor: T) -> impl Fn(&[T], &mut [T]) + Copy {
    move |from, to| to.iter_mut().zip(from).for_each(|(to, &from)| *to = factor * from)
}

fn assert_names(result: Result<(), Error>, cause: &str) {
    let message = result.unwrap_err().to_string();
    assert!(message.contains(cause), "{message}");
}

#[test]
fn a_wrong_adjoint_is_named_at_any_scale() {
    for scale in [1e-200, 1.0, 1e200] {
        let factor = Complex64::new(scale, scale);
        check_adjoint(&FnOperator::new(9, 9, times(factor), times(factor.conj()))).unwrap();
        assert_names(check_adjoint(&FnOperator::new(9, 9, times(factor), times(factor))), "adjoint is wrong");
    }
    let long = FnOperator::new(1 << 18, 1 << 18, times(1.0f32), times(1.001));
    assert_names(check_adjoint(&long), "adjoint is wrong");
    assert_names(check_adjoint(&FnOperator::new(4, 4, times(1.0), times(f64::NAN))), "`adjoint` returned");
}

#[test]
fn wrong_products_and_false_claims_are_named() {
    let entry = |row, col| real(if row == col { 2.0 } else { 0.0 });
    let double = || FnOperator::new(6, 6, times(2.0), times(2.0));
    check_operator(&double().with_norm_bound(2.0).unwrap(), entry).unwrap();
    assert_names(check_operator(&double().with_orthonormal_rows(), entry), "orthonormal rows");
    assert_names(check_operator(&double().with_orthonormal_columns(), entry), "orthonormal columns");
    assert_names(check_operator(&double().with_norm_bound(1.99).unwrap(), entry), "norm bound");
    assert_names(check_operator(&FnOperator::new(6, 6, times(2.0 + 1e-12), times(2.0)), entry), "`apply`");
    let adds = |from: &[f64], to: &mut [f64]| to.iter_mut().zip(from).for_each(|(to, from)| *to += 2.0 * from);
    assert_names(check_operator(&FnOperator::new(6, 6, times(2.0), adds), entry), "before it is written");
    assert!(double().with_norm_bound(f64::NAN).is_err());
}
