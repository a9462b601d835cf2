//! Checkpoints of solves on several ranks.

use super::fft;
use crate::support::{Folder, Planted, signal};

#[test]
fn a_checkpoint_resumes_on_any_number_of_ranks() {
    for is_fft in [true, false] {
        let mut folder = Folder::new();
        let planted = if is_fft { fft(&folder, "fft") } else { Planted::gaussian(&folder, [40, 121], 25) };
        let mut history = Vec::new();
        for (ranks, limit) in [(2, 1), (3, 2), (1, 3)] {
            folder.ranks = ranks;
            let ending = planted.solve(&folder, &format!("--checkpoint state --max-iterations {limit}"));
            let longer = ending.with(3, "iteration_limit").report["history"].as_array().unwrap().clone();
            assert!(longer.len() == limit && longer.starts_with(&history));
            history = longer;
        }
        folder.ranks = 2;
        let kept = planted.solve(&folder, "--checkpoint state --max-iterations 0");
        assert_eq!(kept.report["history"].as_array(), Some(&history));
        planted.solve(&folder, "--checkpoint state").optimal();
        planted.certify(&folder, 0.0, 1e-6);
    }
}

#[test]
fn a_checkpoint_of_another_problem_is_refused_untouched() {
    let folder = Folder::on(2);
    let planted = fft(&folder, "fft");
    planted.solve(&folder, "--checkpoint state --max-iterations 1").with(3, "iteration_limit");
    let saved = folder.bytes("state");
    planted.solve(&folder, "--checkpoint state --sigma 0.1").refused(1, &["state", "another problem"]);
    assert!(folder.bytes("state") == saved);
}

/// `mpirun` passes its own signals on only after a delay, which a test would have to race.
#[test]
#[cfg(target_os = "linux")]
fn a_signal_to_one_rank_saves_the_state_and_the_best_iterate() {
    let mut folder = Folder::on(2);
    let line = folder.endless_solve() + " --checkpoint state --checkpoint-interval 0.05";
    let mut launcher = folder.start(&line);
    folder.wait_for("state", &mut launcher);
    let parent = format!("PPid:\t{}\n", launcher.id());
    let is_rank = |process: &u32| {
        std::fs::read_to_string(format!("/proc/{process}/status")).is_ok_and(|text| text.contains(&parent))
    };
    let processes =
        std::fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    signal(processes.filter(is_rank).max().unwrap(), "TERM");
    let ending = folder.finish(launcher).with(3, "interrupted");
    assert_eq!(folder.load("x.npy").len(), 1 << 18);
    folder.ranks = 1;
    assert_eq!(folder.run(&format!("{line} --max-iterations 0")).report["history"], ending.report["history"]);
}
