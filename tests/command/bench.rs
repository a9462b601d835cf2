//! `pursuit bench`.

use serde_json::{Value, json};

use crate::support::Folder;

#[test]
fn every_operator_and_precision_recovers_its_signal() {
    let folder = Folder::new();
    for operator in ["fft", "dct", "dense", "sparse"] {
        for (precision, error) in [("single", 1e-3), ("double", 1e-5)] {
            let ending = folder.run(&format!("bench --operator {operator} --precision {precision} -n 2^10,20x30"));
            assert_eq!((ending.code, ending.stdout.lines().count()), (Some(0), 3), "{ending:?}");
            assert_eq!([&ending.report["operator"], &ending.report["precision"]], [operator, precision]);
            assert_eq!(["n", "m", "s"].map(|key| ending.each("runs", key)), [[1024, 600], [256, 150], [26, 15]]);
            for run in ending.report["runs"].as_array().unwrap() {
                let number = |key: &str| run[key].as_f64().unwrap();
                assert!(run["status"] == "optimal" && run["certified"] == true && number("error") < error, "{run}");
                assert!(number("products") > 0.0 && (0.0..=1.0).contains(&number("operator_share")), "{run}");
            }
        }
    }
}

#[test]
fn counts_and_fractions_set_the_sizes() {
    let folder = Folder::new();
    for (options, m, s) in [("-m 300 -s 7", 300, 7), ("-m 1/2 -s 0.05", 500, 25), ("-m 1.0 -s 1", 1000, 1)] {
        let run = &folder.run(&format!("bench -n 1e3 {options}")).report["runs"][0];
        assert_eq!([&run["m"], &run["s"], &run["certified"]], [&json!(m), &json!(s), &json!(true)]);
    }
}

#[test]
fn the_seed_alone_decides_the_problem() {
    let folder = Folder::new();
    let error = |options| folder.run(&format!("bench --operator sparse -n 4000 {options}")).each("runs", "error");
    assert_eq!(error("--seed 1 --threads 1"), error("--seed 1 --threads 3"));
    assert_ne!(error("--seed 1"), error("--seed 2"));
}

#[test]
fn the_check_fails_an_unfinished_solve_and_passes_a_minimiser_that_is_not_the_signal() {
    let folder = Folder::new();
    let unfinished = folder.run("bench -n 4096 --max-iterations 1");
    assert_eq!((unfinished.code, unfinished.each("runs", "certified")), (Some(3), vec![Value::Bool(false)]));
    let dense = folder.run("bench --operator dense -n 120 -m 30 -s 25");
    assert!(dense.code == Some(0) && dense.each("runs", "error")[0].as_f64().unwrap() > 0.1, "{dense:?}");
}

#[test]
#[cfg(target_os = "linux")]
fn each_size_has_its_own_peak_memory() {
    let peaks = Folder::new().run("bench -n 2^19,2^8").each("runs", "peak_bytes");
    let [large, small] = [0, 1].map(|run| peaks[run].as_u64().unwrap());
    assert!(large > 3 * (16 << 19) && small < large / 2, "{peaks:?}");
}

#[test]
#[cfg(target_os = "linux")]
fn a_size_beyond_memory_is_refused_before_any_other_runs() {
    for options in ["-n 2^10,2^44", "-n 100,1e8 --operator dense", "-n 2^62 --operator dct"] {
        let ending = Folder::new().run(&format!("bench {options}"));
        ending.refused(1, &["the size", "of memory"]);
        assert!(ending.stdout.is_empty());
    }
}

#[test]
fn impossible_counts_are_bad_usage() {
    for (options, word) in
        [("-m 101", "--measurements"), ("-s 101", "--sparsity"), ("-m 0", "count"), ("-s 1.5", "count")]
    {
        Folder::new().run(&format!("bench -n 100 {options}")).refused(2, &[word]);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_tight_address_space_is_a_refusal_and_never_an_abort() {
    for kilobytes in (60_000..200_000).step_by(7_000) {
        let line = format!("ulimit -v {kilobytes}; exec \"$0\" bench --sizes 2^21 --threads 2");
        let output = std::process::Command::new("sh").args(["-c", &line, crate::support::PURSUIT]).output().unwrap();
        assert!(output.status.code() == Some(1) && output.stderr.ends_with(b"is available\n"), "{output:?}");
    }
}
