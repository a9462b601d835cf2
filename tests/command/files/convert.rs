//! `pursuit convert`, and the options that all commands share.

use std::fs;
use std::process::{Command, Output};

use serde_json::{Value, json};

use super::{Scratch, fixture, load};

const PURSUIT: &str = env!("CARGO_BIN_EXE_pursuit");

pub fn run(scratch: &Scratch, args: &[&str]) -> Output {
    Command::new(PURSUIT).current_dir(scratch.path("")).args(args).output().unwrap()
}

fn report(scratch: &Scratch) -> Value {
    serde_json::from_slice(&fs::read(scratch.path("report.json")).unwrap()).unwrap()
}

#[test]
fn a_sparse_matrix_is_made_dense_and_reported() {
    let (scratch, input) = (Scratch::new(), fixture("v7.mat:p.s"));
    let args = ["convert", input.to_str().unwrap(), "a.npy", "--threads", "3", "--report", "report.json"];
    assert!(run(&scratch, &args).status.success());
    assert_eq!(load(&scratch.path("a.npy")), load(&fixture("several.npz:z")));
    assert_eq!((&report(&scratch)["shape"], &report(&scratch)["sparse_entries"]), (&json!([6, 4]), &json!(7)));
}

#[test]
fn a_scan_becomes_bart_files() {
    let (scratch, input) = (Scratch::new(), fixture("radial.h5"));
    assert!(run(&scratch, &["convert", input.to_str().unwrap(), "k", "--trajectory", "t.cfl"]).status.success());
    assert_eq!(fs::read_to_string(scratch.path("k.hdr")).unwrap(), "# Dimensions\n1 8 3 2 1 1 1 1 1 1 1 1 1 1 1 1\n");
    assert_eq!(load(&scratch.path("t")).0, [3, 8, 3]);
}

#[cfg(unix)]
#[test]
fn a_write_that_runs_out_of_room_leaves_the_earlier_output() {
    let scratch = Scratch::new();
    scratch.with("long.txt", "1\n".repeat(10_000));
    let earlier = scratch.with("x.npy", "earlier");
    let script = "trap '' XFSZ; ulimit -f 8; exec \"$0\" convert long.txt x.npy";
    let outcome = Command::new("sh").current_dir(scratch.path("")).args(["-c", script, PURSUIT]).output().unwrap();
    assert_eq!(outcome.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&outcome.stderr).contains("x.npy"));
    assert_eq!(fs::read(earlier).unwrap(), b"earlier");
    assert_eq!(scratch.names(), ["long.txt", "x.npy"]);
}

#[test]
fn completions_name_the_commands_and_survive_a_closed_pipe() {
    let scratch = Scratch::new();
    let script = run(&scratch, &["completions", "bash", "--report", "report.json"]).stdout;
    assert!(String::from_utf8_lossy(&script).contains("convert"));
    assert_eq!(report(&scratch)["bytes"], script.len());
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    assert!(Command::new(PURSUIT).args(["completions", "zsh"]).stdout(writer).status().unwrap().success());
}
