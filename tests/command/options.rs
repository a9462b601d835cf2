//! Each option of `solve`, set alone, has an effect.

use pursuit::io::{Kind, Order, View};
use pursuit::{Complex32, Complex64};

use crate::support::{FILES, Folder, Planted, distance, norm, one_norm};

fn easy() -> (Folder, Planted) {
    problem(6)
}

/// Plain ℓ1 recovers up to about 12 nonzeros from these 40 measurements of 120 unknowns.
fn problem(sparsity: usize) -> (Folder, Planted) {
    let folder = Folder::new();
    let planted = Planted::gaussian(&folder, [40, 120], sparsity);
    (folder, planted)
}

/// The relative error of a solve that ends with exit code 0.
#[track_caller]
fn error(folder: &Folder, planted: &Planted, options: &str) -> f64 {
    let ending = planted.solve(folder, options);
    assert_eq!(ending.code, Some(0), "{}{}", ending.stdout, ending.stderr);
    distance(&folder.load("x.npy"), &planted.x)
}

/// Asserts that `options` recover a signal that plain basis pursuit misses.
#[track_caller]
fn assert_rescues(folder: &Folder, planted: &Planted, options: &str) {
    let [plain, helped] = ["", options].map(|options| error(folder, planted, options));
    assert!(plain > 0.02 && helped < 1e-3, "error {plain:e} without and {helped:e} with {options}");
}

/// Few jumps, and no zeros.
fn staircase(folder: &Folder, planted: Planted) -> Planted {
    planted.with_signal(folder, (0..120).map(|place| [1.0, 3.0, -2.0, 2.0][place / 30].into()).collect())
}

#[test]
fn shape_gives_x_its_grid_under_a_matrix() {
    let (folder, planted) = easy();
    planted.recover(&folder, "");
    assert_eq!((folder.array("x.npy").shape(), folder.array("x.npy").kind()), (&[120][..], Kind::F64));
    planted.recover(&folder, "--shape 10x12");
    assert_eq!(folder.array("x.npy").shape(), [10, 12]);
}

#[test]
fn each_transform_is_its_formula() {
    for name in ["fft", "centered-fft", "dct"] {
        let folder = Folder::new();
        Planted::transform(&folder, name, [15, 18], 90, 10).recover(&folder, "");
        assert_eq!(folder.array("x.npy").shape(), [15, 18]);
    }
}

#[test]
fn one_based_shifts_the_samples() {
    let folder = Folder::new();
    let planted = Planted::transform(&folder, "fft", [1, 256], 80, 8);
    folder.save("samples.npy", &planted.samples.iter().map(|&sample| sample as f64 + 1.0).collect::<Vec<_>>());
    planted.recover(&folder, "--one-based");
}

#[test]
fn single_precision_files_give_a_single_precision_answer() {
    let folder = Folder::new();
    let planted = Planted::transform(&folder, "fft", [16, 16], 80, 8);
    folder.save("y.npy", &planted.y.iter().map(|y| Complex32::new(y.re as f32, y.im as f32)).collect::<Vec<_>>());
    planted.solve(&folder, "").optimal();
    planted.certify(&folder, 0.0, 1e-4);
    assert_eq!([folder.array("x.npy").kind(), folder.array("z.npy").kind()], [Kind::C32; 2]);
}

#[test]
fn real_makes_x_real_and_leaves_z_complex() {
    let folder = Folder::new();
    let planted = Planted::transform(&folder, "fft", [15, 18], 60, 10).map_signal(&folder, |entry| entry.re);
    planted.recover(&folder, "--real");
    assert_eq!([folder.array("x.npy").kind(), folder.array("z.npy").kind()], [Kind::F64, Kind::C64]);
}

#[test]
fn sigma_sets_the_residual() {
    let (folder, planted) = easy();
    planted.solve(&folder, "--sigma 0.3").optimal();
    planted.certify(&folder, 0.3, 1e-6);
    assert!((planted.residual(&folder.load("x.npy")) - 0.3).abs() < 1e-4);
}

#[test]
fn lambda_sets_the_correlation_of_the_residual() {
    let (folder, planted) = easy();
    planted.solve(&folder, "--lambda 0.1 --tol 1e-10").optimal();
    let image = planted.apply(&folder.load("x.npy"));
    let residual: Vec<_> = planted.y.iter().zip(image).map(|(y, image)| y - image).collect();
    let largest = planted.adjoint(&residual).iter().map(|entry| entry.norm()).fold(0.0, f64::max);
    assert!((largest - 0.1).abs() < 1e-4, "{largest}");
}

#[test]
fn tau_sets_the_one_norm() {
    let (folder, planted) = easy();
    let tau = 0.5 * one_norm(&planted.x);
    planted.solve(&folder, &format!("--tau {tau}")).optimal();
    assert!((one_norm(&folder.load("x.npy")) / tau - 1.0).abs() < 1e-4);
}

#[test]
fn nonnegative_recovers_more() {
    let (folder, planted) = problem(17);
    assert_rescues(&folder, &planted.map_signal(&folder, |entry| entry.re.abs()), "--nonnegative");
}

#[test]
fn weights_that_favour_the_support_recover_more() {
    let (folder, planted) = problem(24);
    folder.save("w.npy", &planted.x.iter().map(|x| if x.re == 0.0 { 1.0 } else { 0.05 }).collect::<Vec<_>>());
    assert_rescues(&folder, &planted, "--weights w.npy");
}

#[test]
fn groups_recover_blocks() {
    let (folder, planted) = easy();
    let entry = |place: usize| if place / 10 % 6 == 2 { 1.0 + (place as f64).sin() / 2.0 } else { 0.0 };
    let planted = planted.with_signal(&folder, (0..120).map(|place| entry(place).into()).collect());
    folder.save("g.npy", &(0..120).map(|place| f64::from(7 * (place / 10))).collect::<Vec<_>>());
    assert_rescues(&folder, &planted, "--groups g.npy");
}

#[test]
fn a_power_below_one_recovers_more_and_claims_no_certificate() {
    let recovered = |options: &str| {
        let is_recovered = |(folder, planted): &(Folder, Planted)| error(folder, planted, options) < 1e-3;
        (11..19).map(problem).filter(is_recovered).count()
    };
    let [plain, concave] = ["", "--power 0.5"].map(recovered);
    assert!(concave > plain, "{concave} signals against {plain}");
    let (folder, planted) = easy();
    planted.solve(&folder, "--power 0.5").with(0, "converged");
}

#[test]
fn analysis_recovers_a_signal_with_few_jumps() {
    let (folder, planted) = easy();
    let planted = staircase(&folder, planted);
    assert_rescues(&folder, &planted, "--analysis tv --shape 120");
    let [plain, wavelet] = ["", "--analysis wavelet --shape 120 --tol 1e-3"].map(|more| error(&folder, &planted, more));
    assert!(wavelet < 0.25 * plain, "{wavelet} against {plain}");
}

#[test]
fn analysis_matrix_takes_the_users_differences() {
    let (folder, planted) = easy();
    let entries: String = (1..120).map(|row| format!("{row} {row} -1\n{row} {} 1\n", row + 1)).collect();
    folder.write("d.mtx", format!("%%MatrixMarket matrix coordinate real general\n119 120 238\n{entries}"));
    assert_rescues(&folder, &staircase(&folder, planted), "--analysis-matrix d.mtx");
}

#[test]
fn columns_of_data_are_vectors_with_one_support() {
    let (folder, planted) = easy();
    let second: Vec<Complex64> = planted.x.iter().map(|x| x * x).collect();
    let data: Vec<f64> = planted.y.iter().chain(&planted.apply(&second)).map(|y| y.re).collect();
    folder.save_view("y.npy", View::new(&data, &[40, 2], Order::Fortran));
    planted.solve(&folder, "").optimal();
    let expected: Vec<_> = planted.x.iter().zip(second).flat_map(|(&first, second)| [first, second]).collect();
    assert_eq!(folder.array("x.npy").shape(), [120, 2]);
    assert!(distance(&folder.load("x.npy"), &expected) < 1e-4);
}

#[test]
fn tol_trades_products_for_the_gap() {
    let (folder, planted) = problem(30);
    let [loose, tight] = [1e-2, 1e-9].map(|tolerance| {
        let ending = planted.solve(&folder, &format!("--tol {tolerance}")).optimal();
        planted.certify(&folder, 0.0, tolerance);
        ending.number("products")
    });
    assert!(loose < tight, "{loose} against {tight}");
}

#[test]
fn the_first_textbook_iterate_has_the_least_norm() {
    let folder = Folder::new();
    let planted = Planted::transform(&folder, "dct", [1, 128], 48, 5);
    planted.solve(&folder, "--method textbook --sparsity 5 --max-iterations 1").with(3, "iteration_limit");
    assert!(distance(&folder.load("x.npy"), &planted.adjoint(&planted.y)) < 1e-8);
    planted.recover(&folder, "--method textbook --sparsity 5");
}

#[test]
fn sparsity_sets_the_first_smoothing() {
    let folder = Folder::new();
    let planted = Planted::transform(&folder, "dct", [1, 128], 48, 5);
    let mut sizes: Vec<f64> = planted.adjoint(&planted.y).iter().map(|entry| entry.norm()).collect();
    sizes.sort_by(|a, b| b.total_cmp(a));
    for sparsity in [5, 20] {
        let ending = planted.solve(&folder, &format!("--method textbook --sparsity {sparsity} --max-iterations 1"));
        let expected = sizes[sparsity..].iter().sum::<f64>() / 128.0;
        assert!((ending.each("history", "epsilon")[0].as_f64().unwrap() / expected - 1.0).abs() < 1e-6);
    }
}

#[test]
fn system_is_the_one_that_every_later_iteration_solves() {
    let (folder, planted) = easy();
    for system in ["full", "reduced"] {
        let systems = planted.recover(&folder, &format!("--system {system}")).each("history", "system");
        assert!(systems.len() > 1 && systems[1..].iter().all(|found| found == system), "{systems:?}");
    }
}

#[test]
fn a_start_at_the_answer_saves_products_and_its_dual_saves_more() {
    let (folder, planted) = problem(10);
    let cold = planted.recover(&folder, "").number("products");
    folder.write("x0.npy", folder.bytes("x.npy"));
    folder.write("z0.npy", folder.bytes("z.npy"));
    let warm = planted.recover(&folder, "--start x0.npy").number("products");
    let both = planted.recover(&folder, "--start x0.npy --start-dual z0.npy").number("products");
    assert!(both < warm && warm < cold, "{cold}, {warm}, {both}");
}

#[test]
fn a_checkpoint_carries_a_stopped_solve_on() {
    let (folder, planted) = problem(30);
    let first = planted.solve(&folder, "--checkpoint state --max-iterations 3").with(3, "iteration_limit");
    // With no iterations allowed, any history must have come from the file.
    let again = planted.solve(&folder, "--checkpoint state --max-iterations 0").with(3, "iteration_limit");
    assert_eq!(again.report["history"], first.report["history"]);
    planted.solve(&folder, "--checkpoint state").optimal();
    planted.certify(&folder, 0.0, 1e-6);
}

#[test]
fn the_checkpoint_interval_decides_whether_a_short_solve_saves() {
    let (folder, planted) = easy();
    planted.recover(&folder, "--checkpoint seldom --checkpoint-interval 1e6");
    planted.recover(&folder, "--checkpoint often --checkpoint-interval 0");
    assert!(!folder.path("seldom").exists() && folder.path("often").exists());
}

#[test]
fn threads_change_no_bit() {
    let folder = Folder::new();
    let line = folder.endless_solve();
    let [one, two, seven] = [1, 2, 7].map(|threads| {
        let ending = folder.run(&format!("{line} --max-iterations 4 --threads {threads}"));
        assert_eq!(ending.with(3, "iteration_limit").report["threads"], threads);
        (folder.bytes("x.npy"), folder.bytes("z.npy"))
    });
    assert!(one == two && one == seven);
}

#[test]
fn the_extension_of_an_output_picks_its_format() {
    let (folder, planted) = easy();
    folder.run(&planted.line("").replace(FILES, "--data y.npy --out x.csv --dual z.mtx")).optimal();
    assert!(folder.bytes("z.mtx").starts_with(b"%%MatrixMarket") && norm(&folder.load("z.mtx")) > 0.0);
    assert!(folder.bytes("x.csv").is_ascii() && distance(&folder.load("x.csv"), &planted.x) < 1e-4);
}
