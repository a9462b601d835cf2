//! Losses, bounds and several penalties, against closed forms.

use crate::support::*;

fn worst_miss(folder: &Folder, name: &str, truth: &[f64]) -> f64 {
    assert_eq!(folder.load(name).len(), truth.len());
    folder.load(name).iter().zip(truth).map(|(value, truth)| (value - truth).norm()).fold(0.0, f64::max)
}

#[test]
fn each_option_reaches_its_term() {
    let folder = Folder::new();
    folder.save("y.npy", &[0.0, 1.0, 4.0, 9.0]);
    folder.save("w.npy", &[1.0, 4.0, 2.0, 0.0]);
    folder.save("high.npy", &[1.0, 1.0, 1.5, f64::INFINITY]);
    for (options, truth) in [
        ("--lambda 0.5 --loss absolute", [0.0, 1.0, 4.0, 9.0]),
        ("--lambda 0.5 --loss huber --threshold 0.6", [0.0, 0.5, 3.5, 8.5]),
        ("--lambda 1 --loss poisson --background 1 --bounds 0 inf", [0.0, 0.0, 1.0, 3.5]),
        ("--lambda 2 --ridge 1", [0.0, 0.0, 1.0, 3.5]),
        ("--lambda 2 --data-weights w.npy", [0.0, 0.5, 3.0, 0.0]),
        ("--lambda 2 --bounds -inf high.npy", [0.0, 0.0, 1.5, 7.0]),
        ("--penalty 0.5:tv --penalty 0.75:x", [0.0, 0.25, 3.25, 7.75]),
        ("--analysis tv --tau 8", [0.5, 1.0, 4.0, 8.5]),
        ("--analysis tv --lambda 0.125 --weights w.npy", [0.125, 1.375, 3.75, 8.75]),
        ("--analysis hessian --lambda 100", [3.5; 4]),
    ] {
        folder.run(&format!("solve {FILES} --tol 1e-10 {options}")).optimal();
        assert!(worst_miss(&folder, "x.npy", &truth) < 1e-3, "{options}: {:?}", folder.load("x.npy"));
    }
}

#[test]
fn the_subgradient_completes_the_certificate() {
    let folder = Folder::new();
    folder.save("y.npy", &[0.0, 1.0, 4.0, 9.0]);
    let ending = folder.run(&format!("solve {FILES} --analysis tv --lambda 0.5 --subgradient u.npy")).optimal();
    assert!(
        worst_miss(&folder, "u.npy", &[0.5, 0.5, 0.5, 0.0]) < 1e-4
            && worst_miss(&folder, "z.npy", &[-0.5, 0.0, 0.0, 0.5]) < 1e-4
    );
    assert!(ending.each("history", "phase").iter().all(|phase| phase == "direct"));
}

#[test]
fn misfits_are_usage_errors() {
    let folder = Folder::new();
    folder.save("y.npy", &[0.0, 1.0]);
    for (options, words) in [
        ("--sigma 1 --loss absolute", "--lambda"),
        ("--lambda 1 --loss huber", "--threshold"),
        ("--lambda 1 --background 1", "poisson"),
        ("--lambda 1 --penalty 1:tv", "--penalty"),
        ("--penalty tv", "0.1:tv"),
        ("--lambda 1 --subgradient u.npy", "--analysis"),
    ] {
        folder.run(&format!("solve {FILES} {options}")).refused(2, &[words]);
    }
}
