//! Checkpoints of solves on several ranks.

use super::analysis::{DEBLUR, blurred_block};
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
fn so_does_one_of_the_analysis_form() {
    let mut folder = Folder::new();
    blurred_block(&folder);
    let line = format!("{DEBLUR} --out x.npy");
    let (whole, mut history) = (folder.run(&line).optimal().number("iterations"), Vec::new());
    for (ranks, limit) in [(1, 1), (3, 2), (2, 3)] {
        folder.ranks = ranks;
        let ending = folder.run(&format!("{line} --checkpoint state --max-iterations {limit}"));
        let longer = ending.with(3, "iteration_limit").report["history"].as_array().unwrap().clone();
        assert!(longer.len() == limit && longer.starts_with(&history));
        history = longer;
    }
    folder.run(&format!("{} --checkpoint state", line.replace("0.01", "0.02"))).refused(1, &["another problem"]);
    folder.ranks = 1;
    assert!(folder.run(&format!("{line} --checkpoint state")).optimal().number("iterations") <= whole + 1.0);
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

/// Starts a long solve on two ranks, and once it has saved its state sends one `rank` the signal with this `name`.
/// `mpirun` passes its own signals on only after a delay, which a test would have to race.
#[cfg(target_os = "linux")]
fn signal_one_rank(folder: &Folder, rank: usize, name: &str) -> (String, crate::support::Ending) {
    let line = folder.endless_solve() + " --checkpoint state --checkpoint-interval 0.05";
    let mut launcher = folder.start(&line);
    folder.wait_for("state", &mut launcher);
    let parent = format!("PPid:\t{}\n", launcher.id());
    let is_rank = |process: &u32| {
        std::fs::read_to_string(format!("/proc/{process}/status")).is_ok_and(|text| text.contains(&parent))
    };
    let processes =
        std::fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    let mut ranks = Vec::from_iter(processes.filter(is_rank));
    ranks.sort_unstable();
    signal(ranks[rank], name);
    (line, folder.finish(launcher))
}

#[test]
#[cfg(target_os = "linux")]
fn a_signal_to_one_rank_saves_the_state_and_the_best_iterate() {
    let mut folder = Folder::on(2);
    let (line, ending) = signal_one_rank(&folder, 1, "TERM");
    let ending = ending.with(3, "interrupted");
    assert_eq!(folder.load("x.npy").len(), 1 << 18);
    folder.ranks = 1;
    assert_eq!(folder.run(&format!("{line} --max-iterations 0")).report["history"], ending.report["history"]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_kill_of_either_rank_ends_the_job_and_leaves_the_last_checkpoint() {
    for rank in [0, 1] {
        let folder = Folder::on(2);
        let (line, ending) = signal_one_rank(&folder, rank, "KILL");
        assert!(ending.code != Some(0) && !folder.path("x.npy").exists(), "{ending:?}");
        let resumed = folder.run(&format!("{line} --max-iterations 0")).with(3, "iteration_limit");
        assert!(resumed.number("iterations") >= 1.0);
    }
}
