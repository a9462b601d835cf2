//! The header against its source, and C programs against the library.
#![cfg(unix)]

use std::path::Path;
use std::process::Command;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn run(command: &mut Command) -> String {
    let output = command.current_dir(ROOT).output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Compiles and runs a program, and returns what it prints.
fn output_of(source: &str) -> String {
    let (folder, test) = (tempfile::tempdir().unwrap(), std::env::current_exe().unwrap());
    let (program, libraries) = (folder.path().join("program"), test.parent().unwrap().display());
    let flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-Iinclude", source, "-lpursuit_c", "-lm", "-o"];
    run(Command::new("cc")
        .args(flags)
        .arg(&program)
        .args([format!("-L{libraries}"), format!("-Wl,-rpath,{libraries}")]));
    run(Command::new(program).env_remove("LD_LIBRARY_PATH"))
}

#[test]
fn the_header_is_that_of_the_source() {
    let (root, mut generated) = (Path::new(ROOT), Vec::new());
    let config = cbindgen::Config::from_file(root.join("cbindgen.toml")).unwrap();
    cbindgen::Builder::new()
        .with_config(config)
        .with_src(root.join("src/lib.rs"))
        .generate()
        .unwrap()
        .write(&mut generated);
    if std::env::var_os("PURSUIT_WRITE_HEADER").is_some() {
        std::fs::write(root.join("include/pursuit.h"), &generated).unwrap();
    }
    assert!(
        std::fs::read(root.join("include/pursuit.h")).unwrap() == generated,
        "the header is stale: see its first lines"
    );
}

#[test]
fn the_example_finds_its_spikes() {
    let output = output_of("examples/deblur.c");
    assert!(output.ends_with("a spike of 1.00 at 40\na spike of 0.60 at 43\na spike of 0.30 at 150\n"), "{output}");
}

#[test]
fn every_function_takes_good_input_and_refuses_bad() {
    assert_eq!(output_of("tests/calls.c"), "");
}
