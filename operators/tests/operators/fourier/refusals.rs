//! Arguments that are refused, and why.

use pursuit_operators::{Error, Fft, SubsampledDct, SubsampledFft};

#[test]
fn a_sample_off_the_grid_is_named() {
    let refused = SubsampledFft::<f64>::new(&[4, 5], &[0, 19, 20]).unwrap_err();
    assert_eq!(refused, Error::IndexOutOfRange { position: 2, index: 20, len: 20 });
}

#[test]
fn shapes_without_points_or_with_too_many() {
    for (shape, cause) in [(&[][..], "no axes"), (&[4, 0], "size 0"), (&[1 << 40, 1 << 40], "more points")] {
        assert!(SubsampledDct::<f32>::new(shape, &[]).unwrap_err().to_string().contains(cause));
        assert!(Fft::<f32>::new(shape).unwrap_err().to_string().contains(cause));
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_grid_beyond_memory() {
    for shape in [&[1 << 44][..], &[1 << 31, 1 << 31], &[usize::MAX]] {
        assert!(matches!(SubsampledFft::<f64>::new(shape, &[0]), Err(Error::OutOfMemory { .. })));
        assert!(matches!(Fft::<f64>::new(shape), Err(Error::OutOfMemory { .. })));
    }
}

#[test]
fn axes_must_exist_and_differ() {
    assert_eq!(Fft::<f32>::along(&[4, 5], &[2]).unwrap_err().to_string(), "the shape 4x5 has no axis 2");
    assert_eq!(Fft::<f32>::along(&[4, 5], &[1, 1]).unwrap_err().to_string(), "axis 1 is named twice");
}
