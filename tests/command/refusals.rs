//! Bad input and bad usage of `solve`: a message with the cause, and nothing lost.

use crate::support::{FILES, Folder, Planted};

#[test]
fn bad_usage_exits_with_2() {
    let folder = Folder::new();
    let planted = Planted::gaussian(&folder, [10, 30], 2);
    let cases = [
        ("--sigma 1 --lambda 1", "--lambda"),
        ("--sigma -1", "0 or more"),
        ("--tol 2", "between 0 and 1"),
        ("--power 0", "above 0"),
        ("--method textbook", "--sparsity"),
        ("--sparsity 3", "--method textbook"),
        ("--method textbook --sparsity 3 --sigma 1", "plain basis pursuit"),
        ("--transform fft", "--transform"),
        ("--checkpoint-interval 5", "--checkpoint"),
        ("--threads 0", "--threads"),
    ];
    for (options, words) in cases {
        planted.solve(&folder, options).refused(2, &[words]);
    }
}

#[test]
fn bad_input_names_its_file_and_leaves_earlier_outputs_whole() {
    let folder = Folder::new();
    let planted = Planted::gaussian(&folder, [10, 30], 2);
    planted.solve(&folder, "").optimal();
    let with = |place: usize, value: f64| (0..30).map(|at| if at == place { value } else { 1.0 }).collect::<Vec<_>>();
    folder.save("nan.npy", &with(7, f64::NAN));
    folder.save("negative.npy", &with(8, -1.0));
    folder.save("huge.npy", &with(9, 1e300));
    folder.save("half.npy", &with(3, 0.5));
    folder.save("short.npy", &[1.0; 4]);
    folder.write("cut.npy", &folder.bytes("a.npy")[..500]);
    folder.write("state", "something else");
    let (earlier, mut names) = ([folder.bytes("x.npy"), folder.bytes("z.npy")], folder.names());
    names.retain(|name| name != "report.json");

    let cases: [(_, &[&str]); 9] = [
        ("--weights nan.npy", &["nan.npy", "[7]", "NaN"]),
        ("--weights negative.npy", &["negative.npy", "weight 8", "negative"]),
        ("--weights huge.npy", &["huge.npy", "weight 9"]),
        ("--groups half.npy", &["half.npy", "entry 3"]),
        ("--start short.npy", &["short.npy", "4 entries", "30"]),
        ("--start absent.npy", &["absent.npy"]),
        ("--analysis-matrix short.npy", &["short.npy", "4 columns", "30"]),
        ("--shape 4x4", &["a.npy", "30 columns", "4x4"]),
        ("--checkpoint state", &["state", "not a pursuit checkpoint"]),
    ];
    for (options, words) in cases {
        planted.solve(&folder, options).refused(1, words);
    }
    folder.run(&format!("solve --matrix cut.npy {FILES}")).refused(1, &["cut.npy", "cut short"]);
    folder.run(&format!("solve --matrix short.npy {FILES}")).refused(1, &["y.npy", "10", "short.npy"]);
    let transform = format!("solve --transform fft --shape 64 --samples negative.npy {FILES}");
    folder.run(&transform).refused(1, &["negative.npy", "position 8"]);
    assert!([folder.bytes("x.npy"), folder.bytes("z.npy")] == earlier);
    assert_eq!((folder.names(), folder.bytes("state")), (names, b"something else".to_vec()));
}

#[test]
fn values_beyond_the_solvers_range_are_blamed_on_their_files() {
    let folder = Folder::new();
    folder.write("a.csv", "1e200,2e200,0\n0,1e200,3e200\n");
    folder.save("y.npy", &[1.0, 2.0]);
    folder.run(&format!("solve --matrix a.csv {FILES}")).refused(1, &["a.csv"]);
    folder.write("a.csv", "1,2,0\n0,1,3\n");
    folder.save("y.npy", &[1.7e308, 1.7e308]);
    folder.run(&format!("solve --matrix a.csv {FILES}")).refused(1, &["y.npy"]);
}

#[test]
fn a_bad_output_path_fails_before_the_solve() {
    let folder = Folder::new();
    // The solve would save a checkpoint after its first iteration.
    let line = folder.endless_solve() + " --max-iterations 2 --checkpoint state --checkpoint-interval 0";
    folder.write("x.npy", "earlier");
    let cases = [
        ("--out x.npy", "--out absent/x.npy", "absent/x.npy"),
        ("--out x.npy", "--out x.docx", "x.docx"),
        ("--dual z.npy", "--dual absent/z.npy", "absent/z.npy"),
        ("--dual z.npy", "--dual x.npy", "overwrite"),
        ("--checkpoint state", "--checkpoint absent/state", "absent/state"),
    ];
    for (good, bad, words) in cases {
        folder.run(&line.replace(good, bad)).refused(1, &[words]);
        assert_eq!(folder.names(), ["samples.npy", "x.npy", "y.npy"]);
        assert_eq!(folder.bytes("x.npy"), b"earlier");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_problem_beyond_memory_is_refused_with_its_size() {
    let folder = Folder::new();
    let line = folder.endless_solve().replace("2^18", "2^20x2^24");
    folder.run(&line).refused(1, &["17592186044416 unknowns", "TB of memory"]);
}
