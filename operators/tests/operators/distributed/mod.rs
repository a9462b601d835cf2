//! The distributed operators on 2 and 3 ranks, against the one-process operators.
//!
//! Each test starts `mpirun` on this binary, which then runs [`on_each_rank`].

mod collectives;
mod column_split;
mod fft;
mod parts;
mod slabs;

use std::process::Command;

use pursuit_operators::distributed::{Ranks, mpi};

const FINISHED: &str = "all checks passed on this rank";

fn launch(ranks: usize) {
    let output = Command::new("mpirun")
        .args(["--allow-run-as-root", "--oversubscribe", "--bind-to", "none", "--timeout", "300"])
        .args(["--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo", "--mca", "mpi_yield_when_idle", "1"])
        .args(["-n", &ranks.to_string()])
        .arg(std::env::current_exe().unwrap())
        .args(["--ignored", "--exact", "distributed::on_each_rank", "--nocapture"])
        .output()
        .expect("Open MPI's mpirun is on the path");
    let text = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned()).concat();
    assert!(output.status.success() && text.matches(FINISHED).count() == ranks, "{text}");
}

#[test]
fn two_ranks() {
    launch(2);
}

#[test]
fn three_ranks() {
    launch(3);
}

#[test]
#[ignore = "the other tests run it under mpirun"]
fn on_each_rank() {
    // Unwinding would wait in MPI for ranks that have not failed.
    std::panic::set_hook(Box::new(|failure| {
        eprintln!("{failure}");
        std::process::exit(1);
    }));
    let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Serialized).unwrap();
    let ranks = Ranks::new(&universe.world()).unwrap();
    rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap().install(|| {
        collectives::check(&ranks);
        column_split::check(&ranks);
        fft::check(&ranks);
        slabs::check(&ranks);
    });
    println!("{FINISHED}");
}
