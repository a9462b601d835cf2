//! Statuses, exit codes and the report.

use crate::support::{FILES, Folder, Planted, one_norm};

#[test]
fn the_report_describes_the_files() {
    let folder = Folder::new();
    let planted = Planted::gaussian(&folder, [40, 120], 6);
    let ending = planted.solve(&folder, "--sigma 0.1").optimal();
    let (x, objective) = (folder.load("x.npy"), ending.number("objective"));
    assert!((objective / one_norm(&x) - 1.0).abs() < 1e-12);
    assert!((ending.number("residual") - planted.residual(&x)).abs() < 1e-12);
    assert!((ending.number("gap") - (objective - ending.number("lower_bound")) / objective).abs() < 1e-12);
    assert!(ending.number("infeasibility") <= 1e-6 && ending.number("lambda") > 0.0);
    assert!(ending.number("operator_seconds") <= ending.number("seconds"));
    assert_eq!([ending.number("ranks"), ending.number("bytes_sent")], [1.0, 0.0]);
    assert_eq!(ending.report["peak_bytes"].is_u64(), cfg!(target_os = "linux"));

    let products = ending.each("history", "products");
    assert_eq!(products.len() as f64, ending.number("iterations"));
    assert!(products.iter().all(|so_far| so_far.as_f64().unwrap() <= ending.number("products")));
    assert!(ending.each("history", "epsilon").iter().all(|epsilon| epsilon.as_f64().unwrap() > 0.0));
    assert!(ending.each("history", "system").iter().all(|system| system == "full" || system == "reduced"));
    assert!(ending.stdout.starts_with("optimal") && ending.stderr.is_empty(), "{ending:?}");
}

#[test]
fn a_limit_exits_with_3_and_still_writes_an_iterate() {
    let limits = [
        ("--max-iterations 0", "iteration_limit", 0.0),
        ("--max-iterations 2", "iteration_limit", 2.0),
        ("--time-limit 0", "time_limit", 0.0),
    ];
    for (option, status, iterations) in limits {
        let folder = Folder::new();
        let ending = Planted::gaussian(&folder, [40, 120], 30).solve(&folder, option).with(3, status);
        assert_eq!(ending.number("iterations"), iterations);
        assert!((one_norm(&folder.load("x.npy")) - ending.number("objective")).abs() < 1e-9);
    }
}

#[test]
fn a_tolerance_below_the_precision_stalls() {
    let folder = Folder::new();
    let ending = Planted::gaussian(&folder, [40, 120], 6).solve(&folder, "--tol 1e-30").with(3, "stalled");
    assert!(ending.number("gap") < 1e-9 && ending.stdout.contains("tolerance"));
}

#[test]
fn one_row_with_two_values_is_infeasible() {
    let folder = Folder::new();
    folder.write("a.csv", "1,2,0\n1,2,0\n");
    folder.save("y.npy", &[1.0, 2.0]);
    let ending = folder.run(&format!("solve --matrix a.csv {FILES}")).with(3, "infeasible");
    assert!(ending.stdout.contains("--sigma") && folder.load("x.npy").iter().all(|entry| entry.is_finite()));
}

#[test]
fn help_and_version_exit_with_0() {
    let folder = Folder::new();
    for (line, word) in
        [("--version", env!("CARGO_PKG_VERSION")), ("solve --help", "--sigma"), ("completions bash", "--sizes")]
    {
        let ending = folder.run(line);
        assert!(ending.code == Some(0) && ending.stdout.contains(word), "{ending:?}");
    }
}
