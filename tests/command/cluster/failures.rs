//! A failure on any one rank ends all of them, with one message.

use pursuit::io::{Order, View};

use super::fft;
use crate::support::{FILES, Folder, PURSUIT, Planted};

#[test]
fn a_fault_in_the_last_ranks_part_is_named_by_its_place_in_the_file() {
    let folder = Folder::on(3);
    let planted = Planted::gaussian(&folder, [10, 30], 2);
    folder.write("x.npy", "earlier");
    folder.save("w.npy", &(0..30).map(|at| f64::from(28 - at)).collect::<Vec<_>>());
    planted.solve(&folder, "--weights w.npy").refused(1, &["w.npy", "weight 29", "rank 2"]);
    let mut entries = vec![1.0; 300];
    entries[4 * 30 + 27] = f64::NAN;
    folder.save_view("a.npy", View::new(&entries, &[10, 30], Order::C));
    planted.solve(&folder, "").refused(1, &["a.npy", "[4, 27]", "NaN"]);
    assert_eq!(folder.bytes("x.npy"), b"earlier");
}

#[test]
fn bad_samples_and_data_of_an_fft() {
    let folder = Folder::on(2);
    let mut planted = fft(&folder, "fft");
    planted.y[123].im = f64::INFINITY;
    folder.save("y.npy", &planted.y);
    planted.solve(&folder, "").refused(1, &["y.npy", "[123]", "infinite"]);
    folder.save("y.npy", &planted.y[1..]);
    planted.solve(&folder, "").refused(1, &["y.npy", "699", "700"]);
    planted.samples[699] = 55 * 70;
    folder.save_view("samples.npy", View::indices(&planted.samples, &[700], Order::C));
    planted.solve(&folder, "").refused(1, &["samples.npy", "position 699", "--one-based"]);
}

#[test]
fn bad_usage_outputs_and_sizes() {
    let folder = Folder::on(2);
    let planted = Planted::gaussian(&folder, [10, 30], 2);
    planted.solve(&folder, "--sigma -1").refused(2, &["0 or more"]);
    planted.solve(&folder, "--sparsity 3").refused(2, &["--method textbook"]);
    planted.solve(&folder, "--method textbook --sparsity 30").refused(1, &["sparsity is 30"]);
    folder.run(&planted.line("").replace("x.npy", "absent/x.npy")).refused(1, &["absent/x.npy"]);
    folder.run("bench -n 2^37").refused(1, &["of memory"]);
}

#[test]
fn early_stops_exit_with_3() {
    let folder = Folder::on(2);
    fft(&folder, "fft").solve(&folder, "--time-limit 0").with(3, "time_limit");
    folder.write("a.csv", "1,2,0\n1,2,0\n");
    folder.save("y.npy", &[1.0, 2.0]);
    folder.run(&format!("solve --matrix a.csv {FILES}")).with(3, "infeasible");
}

/// Runs `line` on two ranks, and `other` on a third whose working folder is `elsewhere`.
fn run_with_a_stranger(folder: &Folder, line: &str, elsewhere: &Folder, other: &str) -> crate::support::Ending {
    let mut command = folder.command(line);
    command.args([":", "-n", "1", "--wdir"]).arg(elsewhere.path("")).arg(PURSUIT);
    folder.finish(command.args(other.split_whitespace()).args(["--report", "report.json"]).spawn().unwrap())
}

#[test]
fn a_rank_that_sees_other_files_or_arguments() {
    let (folder, elsewhere) = (Folder::on(2), Folder::new());
    let line = Planted::gaussian(&folder, [10, 30], 2).line("");
    run_with_a_stranger(&folder, &line, &elsewhere, &line).refused(1, &["a.npy", "rank 2"]);
    Planted::gaussian(&elsewhere, [10, 40], 2);
    run_with_a_stranger(&folder, &line, &elsewhere, &line).refused(1, &["a.npy", "not the same file"]);
    Planted::gaussian(&elsewhere, [10, 30], 2);
    elsewhere.save("y.npy", &[1.0; 10]);
    run_with_a_stranger(&folder, &line, &elsewhere, &line).refused(1, &["y.npy", "not the same file"]);
    run_with_a_stranger(&folder, &line, &folder, &format!("{line} --sigma 1")).refused(2, &["different arguments"]);
}
