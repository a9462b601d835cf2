//! Solves that are interrupted or killed.

use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::{Folder, Planted, one_norm, signal};

const SAVING: &str = "--checkpoint state --checkpoint-interval 0";

#[test]
fn an_interrupt_writes_the_best_iterate_and_the_state() {
    for name in ["INT", "TERM"] {
        let folder = Folder::new();
        let line = folder.endless_solve();
        let mut child = folder.start(&format!("{line} {SAVING}"));
        folder.wait_for("state", &mut child);
        signal(child.id(), name);
        let ending = folder.finish(child).with(3, "interrupted");
        let size = one_norm(&folder.load("x.npy"));
        assert!(size > 0.0 && (size / ending.number("objective") - 1.0).abs() < 1e-9);
        let saved = folder.run(&format!("{line} {SAVING} --max-iterations 0"));
        assert_eq!(saved.report["history"], ending.report["history"]);
    }
}

/// The interval is one iteration here. The clock only spreads the kills: what is asserted holds
/// wherever they fall.
#[test]
fn a_killed_solve_resumes_to_a_certified_answer() {
    let folder = Folder::new();
    let (planted, mut random) = (Planted::transform(&folder, "fft", [32, 32], 256, 95), ChaCha8Rng::seed_from_u64(7));
    let started = Instant::now();
    let whole = planted.solve(&folder, SAVING).optimal();
    let (history, iterations) = (whole.report["history"].as_array().unwrap(), whole.number("iterations"));
    let step = started.elapsed().div_f64(iterations);
    let state_len = || folder.path("state").metadata().map_or(0, |file| file.len());

    for _ in 0..20 {
        let _ = std::fs::remove_file(folder.path("state"));
        let (target, delay) = (random.random_range(0..history.len()), step.mul_f64(random.random()));
        let mut child = folder.start(&planted.line(SAVING));
        // Each change of the file's length shows one more saved iteration.
        let (mut seen, mut len) = (0, 0);
        while seen < target && child.try_wait().unwrap().is_none() {
            let now = state_len();
            (seen, len) = (seen + usize::from(now != len), now);
            std::thread::sleep(Duration::from_micros(100));
        }
        std::thread::sleep(delay);
        child.kill().unwrap();
        child.wait().unwrap();

        // A copy shows what was kept, since a solve that stops early saves again.
        let kept = std::fs::copy(folder.path("state"), folder.path("copy")).map_or(0, |_| {
            planted.solve(&folder, "--checkpoint copy --max-iterations 0").number("iterations") as usize
        });
        assert!(kept >= seen, "{seen} iterations were saved and {kept} kept");
        let resumed = planted.solve(&folder, SAVING).optimal();
        planted.certify(&folder, 0.0, 1e-6);
        assert!(resumed.report["history"].as_array().unwrap()[..kept] == history[..kept]);
        let (products, unbroken) = (resumed.number("products"), whole.number("products"));
        assert!(products <= 1.25 * unbroken, "{products} products when resumed from {kept}, and {unbroken} unbroken");
    }
}
