use pursuit_operators::{Complex32, LinearOperator, Scalar, Wavelet, WaveletTransform, check_adjoint, check_operator};

use crate::support::{assert_same_bits, random, real};

/// The scaling filter and the wavelet filter, read off a line that is too long to wrap.
pub fn filters(moments: usize) -> [Vec<f64>; 2] {
    let w = WaveletTransform::<f64>::new(&[64], Wavelet::Daubechies(moments), 1).unwrap();
    [16, 48].map(|place| {
        let impulse: Vec<f64> = (0..64).map(|i| f64::from(i == place)).collect();
        w.rmatvec(&impulse).unwrap()[33 - moments..][..2 * moments].to_vec()
    })
}

/// The transform by its definition, one sample at a time.
pub fn reference(mut x: Vec<f64>, shape: &[usize], filters: &[Vec<f64>; 2], levels: usize) -> Vec<f64> {
    let strides: Vec<usize> = (0..shape.len()).map(|axis| shape[axis + 1..].iter().product()).collect();
    let lead = filters[0].len() as isize / 2 - 1;
    for level in 0..levels {
        let corner: Vec<usize> = shape.iter().map(|size| size.div_ceil(1 << level)).collect();
        for (axis, (&n, &stride)) in corner.iter().zip(&strides).enumerate() {
            let before = x.clone();
            for (at, out) in x.iter_mut().enumerate() {
                let index = |axis: usize| at / strides[axis] % shape[axis];
                if (0..shape.len()).any(|axis| index(axis) >= corner[axis]) {
                    continue;
                }
                let sample = |i: usize| before[at - index(axis) * stride + i * stride];
                let (band, k) = (index(axis) / n.div_ceil(2), index(axis) % n.div_ceil(2));
                let wrapped = |tap: usize| ((2 * k + tap) as isize - lead).rem_euclid((n & !1) as isize) as usize;
                *out = match k == n / 2 {
                    true => sample(n - 1),
                    false => filters[band].iter().enumerate().map(|(tap, h)| h * sample(wrapped(tap))).sum(),
                };
            }
        }
    }
    x
}

#[test]
fn any_shape_is_orthonormal_and_follows_the_definition() {
    fn check<T: Scalar>() {
        let shapes: [&[usize]; 9] = [&[], &[0, 4], &[1], &[2], &[37], &[15, 18], &[1, 9, 1], &[2, 21], &[5, 4, 6]];
        for (shape, moments) in shapes.into_iter().flat_map(|shape| [1, 2, 3, 10].map(|moments| (shape, moments))) {
            let w = WaveletTransform::<T>::new(shape, Wavelet::Daubechies(moments), 3).unwrap();
            let (n, filters) = (w.cols(), filters(moments));
            let column = |col| reference((0..n).map(|i| f64::from(i == col)).collect(), shape, &filters, 3);
            let columns: Vec<_> = (0..n).map(column).collect();
            check_operator(&w, |row, col| real(columns[col][row])).unwrap();
        }
    }
    for_all_scalars!(check);
}

#[test]
fn large_arrays_follow_the_definition_across_pieces() {
    for (shape, moments) in [(&[40_001][..], 8), (&[67, 601], 4), (&[3, 20_003], 5), (&[33, 35, 31], 2)] {
        let w = WaveletTransform::<f64>::new(shape, Wavelet::Daubechies(moments), 4).unwrap();
        let x = random::<f64>(w.cols(), 1);
        let coefficients = w.matvec(&x).unwrap();
        assert_close(&coefficients, &reference(x.clone(), shape, &filters(moments), 4), 1e-13);
        assert_close(&w.rmatvec(&coefficients).unwrap(), &x, 1e-13);
    }
    let large = || WaveletTransform::<Complex32>::new(&[201, 300], Wavelet::Daubechies(4), usize::MAX).unwrap();
    check_adjoint(&large()).unwrap();
    assert_same_bits(large);
}

#[test]
fn every_wavelet_follows_the_definition_on_lines_that_fill_registers() {
    fn check<T: Scalar>() {
        let shapes: [&[usize]; 8] =
            [&[1025], &[2100], &[24, 128], &[7, 151], &[150, 3], &[2, 2, 70], &[9, 5, 37], &[3, 4, 5, 34]];
        for (shape, moments) in shapes.into_iter().flat_map(|shape| (1..=10).map(move |moments| (shape, moments))) {
            let w = WaveletTransform::<T>::new(shape, Wavelet::Daubechies(moments), 3).unwrap();
            let (x, filters) = (random::<T>(w.cols(), 1), filters(moments));
            let parts =
                |v: &[T]| [0, 1].map(|part| Vec::from_iter(v.iter().map(|v| [v.widen().re, v.widen().im][part])));
            let dirty = |len| vec![T::from_parts(f64::NAN, f64::NAN); len];
            let (mut coefficients, mut back) = (dirty(x.len()), dirty(x.len()));
            w.apply(&x, &mut coefficients, &mut dirty(w.scratch_len()));
            w.adjoint(&coefficients, &mut back, &mut dirty(w.scratch_len()));
            let expected = parts(&x).map(|part| reference(part, shape, &filters, 3));
            assert_close(&parts(&coefficients).concat(), &expected.concat(), 32.0 * T::PRECISION);
            assert_close(&parts(&back).concat(), &parts(&x).concat(), 32.0 * T::PRECISION);
        }
    }
    for_all_scalars!(check);
}

#[test]
fn filters_have_unit_norm_and_their_vanishing_moments() {
    for moments in 1..=10 {
        let [low, high] = filters(moments);
        assert!((low.iter().map(|h| h * h).sum::<f64>() - 1.0).abs() < 1e-15);
        for power in 0..moments as i32 {
            let moment: f64 = high.iter().enumerate().map(|(i, g)| g * (i as f64 / moments as f64).powi(power)).sum();
            assert!(moment.abs() < 1e-13, "db{moments}, power {power}: {moment}");
        }
    }
}

#[test]
fn names_parse_and_unknown_ones_are_refused() {
    assert_eq!(("Haar".parse(), "db4".parse()), (Ok(Wavelet::Haar), Ok(Wavelet::Daubechies(4))));
    for name in ["db0", "db11", "sym4", ""] {
        assert!(name.parse::<Wavelet>().unwrap_err().to_string().contains("db1 to db10"));
    }
    assert!(WaveletTransform::<f64>::new(&[8], Wavelet::Daubechies(0), 1).is_err());
    assert!(WaveletTransform::<f64>::new(&[usize::MAX, 2], Wavelet::Haar, 1).is_err());
}

fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    for (at, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!((found - expected).abs() <= tolerance, "entry {at}: {found} against {expected}");
    }
}

/// The values are `coeffs_to_array(wavedecn(x, name, "periodization", 2))` for xᵢ = i² mod 11.
#[test]
#[expect(clippy::approx_constant, reason = "recorded output, some of which is √2")]
fn even_sizes_match_pywavelets() {
    #[rustfmt::skip]
    let cases: [(&str, &[usize], &[f64]); 4] = [
        ("haar", &[8], &[7.0, 8.0, -6.0, 0.0, -0.7071067812, -3.5355339059, 1.4142135624, -1.4142135624]),
        ("db8", &[12], &[5.7213993255, 4.3301777416, 11.9484229329, -1.8415764303, 2.771123626, -6.9234111778,
            -1.4858506108, -1.5830016704, 0.4147259024, -0.4377975531, 0.8792985323, 2.2126253995]),
        ("db3", &[4, 8], &[16.1183564153, 16.6316435847, 1.0453438625, 0.5011818824, -0.6473053441, -1.4273153136,
            2.3135733943, -3.2079531921, 1.0869549075, 2.3229799636, 1.4551454403, -3.7668225016, -1.3604759884,
            -1.0486884379, 2.3135733943, 2.5645914875, -5.7114512215, -2.2869893092, 6.7041360592, -4.1609218573,
            0.3384373628, -1.0052050732, -2.8615658914, 0.6339249311, -1.7289654076, -6.0834577371, 5.4947054742,
            -1.7270560007, 1.1711689723, -0.9228061811, -2.8615658914, -1.9923882291]),
        ("db2", &[4, 4, 4], &[32.375, 0.0882214207, -3.3021405445, 6.5329608265, 2.0792468245, -0.8190698604,
            -0.2695411324, -4.2033616095, 0.9595381361, -3.951199758, 0.5931788443, -1.4368913484, -1.7969046424,
            5.323541943, -0.8204957113, -0.2756898401, -0.7287658774, -0.4407849302, -3.2868145567, 5.3732319121,
            3.3190698604, 3.0016424651, 3.990748339, -3.7744230627, 3.1782268173, -5.4564356601, -1.2687834474,
            -3.9152492772, -0.7452244606, 2.8420110152, -2.587101266, 4.4077311871, 1.45349264, 3.1528428259,
            -0.1422571161, -1.3485030007, -2.2568063606, 0.3194589126, 1.0079528015, 0.418102554, -3.865559308,
            -4.7552497755, -0.8007214208, 0.5751049588, -0.6390734231, 0.5111364945, 0.4099422456, -4.7851654542,
            3.9916819261, -2.2201195828, 1.5683124717, -3.6177318536, -2.3091303219, 3.1718808195, -2.4987129184,
            2.8450701086, 1.6613464121, -3.733826989, 2.259129157, -4.6898087173, 1.9640484354, -2.1029769547,
            0.2669071403, 2.8755247941]),
    ];
    for (name, shape, expected) in cases {
        let x: Vec<f64> = (0..expected.len()).map(|i| (i * i % 11) as f64).collect();
        let w = WaveletTransform::new(shape, name.parse().unwrap(), 2).unwrap();
        assert_close(&w.matvec(&x).unwrap(), expected, 1e-10);
    }
}
