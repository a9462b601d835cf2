//! The features `ndarray` and `serde`.

use std::time::Duration;

use pursuit::mri::{Recon, Reconstruction, Tensor};
use pursuit::operators::{Dense, Gradient};
use pursuit::views::ndarray::{Array2, ShapeBuilder, array, s};
use pursuit::{
    Analysis, AnalysisSolution, BasisPursuit, Complex32, Complex64, LinearOperator, Method, Settings, Solution, views,
};

#[test]
fn a_view_in_either_order_is_its_matrix() {
    let (a, x) = (array![[1.0, 2.0, 3.0], [4.0, 5.0, 7.0]], array![1.0, -1.0, 2.0]);
    assert_eq!(Dense::try_from(a.view()).unwrap().matvec(views::flat(x.view()).unwrap()).unwrap(), a.dot(&x).to_vec());
    assert_eq!(Dense::try_from(a.t()).unwrap().matvec(&[1.0, 1.0]).unwrap(), [5.0, 7.0, 10.0]);
    assert_eq!(views::flat(a.view()).unwrap().as_ptr(), a.as_ptr());
    let refusals = [
        Dense::try_from(a.slice(s![.., ..2])).unwrap_err().to_string(),
        Dense::try_from(a.slice(s![..;-1, ..])).unwrap_err().to_string(),
        views::flat(a.t()).unwrap_err().to_string(),
    ];
    assert!(refusals.iter().all(|refusal| refusal.contains("not contiguous")), "{refusals:?}");
}

#[test]
fn an_image_keeps_its_axes_in_either_order() {
    for is_fortran in [false, true] {
        // The k-space of an impulse one row below the centre.
        let wave = |(row, _)| Complex32::cis(-std::f32::consts::TAU * (row as f32 - 4.0) / 8.0);
        let kspace = Array2::from_shape_fn((8, 6).set_f(is_fortran), wave);
        let result = Recon::new(Tensor::try_from(kspace.view()).unwrap()).solve().unwrap();
        assert!((result.view().unwrap()[[5, 3]].norm() - 48f32.sqrt()).abs() < 1e-3);
        let again: Reconstruction = serde_json::from_str(&serde_json::to_string(&result).unwrap()).unwrap();
        assert_eq!((again.image, again.order), (result.image, result.order));
    }
}

#[test]
fn settings_read_back_with_defaults_and_refuse_a_misspelling() {
    let mut settings: Settings = serde_json::from_str(r#"{"tolerance": 1e-3, "system": "full"}"#).unwrap();
    assert_eq!((settings.tolerance, settings.max_iterations), (Some(1e-3), Settings::default().max_iterations));
    (settings.method, settings.time_limit) = (Method::Textbook { sparsity: 3 }, Some(Duration::from_millis(1500)));
    assert_eq!(serde_json::from_value::<Settings>(serde_json::to_value(&settings).unwrap()).unwrap(), settings);
    assert!(serde_json::from_str::<Settings>(r#"{"tolerence": 1e-3}"#).is_err());
}

#[test]
fn solutions_read_back_whole_with_infinities() {
    let a = Dense::row_major(2, 3, Vec::from([1.0, 0.0, 1.0, 0.0, 1.0, 1.0].map(Complex64::from))).unwrap();
    let y = [Complex64::new(2.0, 1.0); 2];
    let mut solution = BasisPursuit::new(&a, &y).solve().unwrap();
    assert!(solution.view((1, 3)).unwrap()[[0, 2]] == solution.x[2] && solution.view(2).is_err());
    solution.history[0].error = f64::INFINITY;
    let text = serde_json::to_string(&solution).unwrap();
    assert!(text.contains(r#""status":"optimal""#));
    assert_eq!(serde_json::from_str::<Solution<Complex64>>(&text).unwrap(), solution);
    let solution = Analysis::new(&a, &y, &Gradient::new(&[3]).unwrap()).lambda(0.1).solve().unwrap();
    let text = serde_json::to_string(&solution).unwrap();
    assert_eq!(serde_json::from_str::<AnalysisSolution<Complex64>>(&text).unwrap(), solution);
}

#[test]
fn an_iteration_that_was_stored_without_its_phase_still_reads() {
    let stored = r#"{"epsilon": 1.0, "system": "full", "objective": 2.0, "smoothed_objective": 2.0, "error": "inf",
        "active": 3, "cg_steps": 4, "products": 5}"#;
    let iteration: pursuit::Iteration = serde_json::from_str(stored).unwrap();
    assert_eq!((iteration.products, iteration.phase), (5, pursuit::Phase::Unknown));
}
