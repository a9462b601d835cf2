//! What cannot be split runs on one rank, with a notice.

use std::process::Command;

use pursuit::io::{Order, View};

use super::analysis::{DEBLUR, blurred_block};
use crate::support::{Ending, FILES, Folder, PURSUIT, Planted};

#[track_caller]
fn assert_on_one_rank(ending: Ending, reason: &str) {
    assert!(ending.stderr.matches("runs on one of").count() == 1 && ending.stderr.contains(reason), "{ending:?}");
}

#[test]
fn a_prime_length_a_small_grid_and_the_dct() {
    for (ranks, name, grid, reason) in
        [(2, "fft", [1, 4099], "4099"), (3, "fft", [16, 16], "16x16"), (2, "dct", [64, 64], "DCT")]
    {
        let folder = Folder::on(ranks);
        assert_on_one_rank(Planted::transform(&folder, name, grid, 120, 8).recover(&folder, ""), reason);
    }
}

#[test]
fn groups_the_analysis_form_and_several_vectors() {
    let folder = Folder::on(2);
    let planted = Planted::gaussian(&folder, [40, 120], 5);
    folder.save("g.npy", &(0..120).map(f64::from).collect::<Vec<_>>());
    assert_on_one_rank(planted.recover(&folder, "--groups g.npy"), "groups");
    let stopped = planted.solve(&folder, "--analysis tv --shape 120 --max-iterations 1").with(3, "iteration_limit");
    assert_on_one_rank(stopped, "analysis");
    folder.save_view("y.npy", View::new(&planted.y.repeat(2), &[40, 2], Order::Fortran));
    assert_on_one_rank(planted.solve(&folder, "").optimal(), "several vectors");
}

#[test]
fn an_analysis_form_that_needs_a_factor_or_is_too_thin() {
    let folder = Folder::on(3);
    blurred_block(&folder);
    assert_on_one_rank(folder.run(&format!("{} --out x.npy", DEBLUR.replace("1e-3", "1e-5"))).optimal(), "factor");
    assert_on_one_rank(folder.run(&format!("{} --out x.npy", DEBLUR.replace("tv", "wavelet"))).optimal(), "3 slabs");
}

#[test]
fn fewer_unknowns_than_ranks() {
    let folder = Folder::on(3);
    folder.write("a.csv", "-1,0\n0,2\n");
    folder.save("y.npy", &[-3.0, 0.0]);
    assert_on_one_rank(folder.run(&format!("solve --matrix a.csv {FILES}")).optimal(), "fewer unknowns");
    assert!((folder.load("x.npy")[0].re - 3.0).abs() < 1e-5);
}

#[test]
fn bench_decides_for_each_size() {
    let ending = Folder::on(2).run("bench -n 4096,4099,2048");
    assert!(ending.code == Some(0) && ending.each("runs", "ranks") == [2, 1, 2], "{ending:?}");
    assert_on_one_rank(ending, "4099");
}

#[test]
fn the_other_commands() {
    let folder = Folder::on(3);
    folder.write("a.csv", "1,2\n3,4\n");
    let ending = folder.run("convert a.csv a.npy");
    assert!(ending.code == Some(0) && folder.load("a.npy") == folder.load("a.csv"), "{ending:?}");
    assert_on_one_rank(ending, "only solve, recon, restore and bench");
    folder.run("convert absent.csv a.npy").refused(1, &["absent.csv"]);
}

#[test]
fn a_process_can_stay_out_of_the_job_that_started_it() {
    let folder = Folder::new();
    let planted = Planted::gaussian(&folder, [10, 30], 2);
    let mut command = Command::new("env");
    command.args(["OMPI_COMM_WORLD_SIZE=4", "OMPI_COMM_WORLD_RANK=2", "PURSUIT_MPI=0", PURSUIT]);
    let output = command.args(planted.line("").split_whitespace()).current_dir(folder.path("")).output().unwrap();
    assert!(output.status.success() && output.stdout.starts_with(b"optimal") && output.stderr.is_empty(), "{output:?}");
}
