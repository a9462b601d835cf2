//! Operators on a grid that is cut into slabs.

use pursuit_operators::distributed::{Ranks, SlabFft, Slabs};
use pursuit_operators::{Boundary, Complex32, Convolution, Gradient, Hessian, LinearOperator, Scalar, SubsampledFft};

use super::parts::{compare_products, random};

pub fn check(ranks: &Ranks) {
    // With three ranks, the thinnest slab of the first grid is no thicker than its halo.
    for (shape, kernel_shape) in [(&[10, 9][..], &[7, 2][..]), (&[23, 5, 4], &[4, 3, 1])] {
        stencils::<f64>(ranks, shape, kernel_shape);
        stencils::<Complex32>(ranks, shape, kernel_shape);
        fft(ranks, shape);
    }
    for shape in [&[40][..], &[40, 1], &[5, 40]] {
        let refusal = Slabs::convolution(ranks, shape, &[1.0; 7], &[7, 1][..shape.len()], Boundary::Zero).unwrap_err();
        assert!(refusal.to_string().contains("cannot be cut"), "{refusal}");
    }
}

fn stencils<T: Scalar>(ranks: &Ranks, shape: &[usize], kernel_shape: &[usize]) {
    let kernel = random::<T>(kernel_shape.iter().product(), 4);
    for boundary in [Boundary::Periodic, Boundary::Zero, Boundary::Reflect] {
        let split = Slabs::convolution(ranks, shape, &kernel, kernel_shape, boundary).unwrap();
        compare_products(
            &split,
            split.distribution(),
            &Convolution::new(shape, &kernel, kernel_shape, boundary).unwrap(),
        );
    }
    let gradient = Slabs::<Gradient<T>>::gradient(ranks, shape).unwrap();
    compare_products(&gradient, gradient.distribution(), &Gradient::new(shape).unwrap());
    let (split, whole) = (Slabs::<Hessian<T>>::hessian(ranks, shape).unwrap(), Hessian::new(shape).unwrap());
    compare_products(&split, split.distribution(), &whole);

    let (mut own, mut all) = (vec![0.0; split.cols()], vec![0.0; whole.cols()]);
    assert!(split.cosine_spectrum(&mut own) && whole.cosine_spectrum(&mut all));
    assert!(split.distribution().column_runs().flatten().zip(own).all(|(at, own)| (own - all[at]).abs() < 1e-12));
}

fn fft(ranks: &Ranks, shape: &[usize]) {
    let distinct = Vec::from_iter((0..shape.iter().product()).rev().step_by(3));
    // The last leaves some ranks with no samples.
    for (samples, is_centered) in [(&distinct[..], false), (&distinct, true), (&[5, 5], false)] {
        let split =
            SlabFft::<f64>::from_blocks(ranks, shape, is_centered, &samples[ranks.block(samples.len())]).unwrap();
        let whole = if is_centered { SubsampledFft::centered } else { SubsampledFft::new }(shape, samples).unwrap();
        assert_eq!(split.norm_bound(), whole.norm_bound());
        compare_products(&split, split.distribution(), &whole);
    }
}
