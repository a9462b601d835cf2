//! Runs the other tests of the same executable again, under each narrower instruction set.

use std::process::Command;

#[test]
fn all_holds_under_every_simd_path() {
    if let Ok(wanted) = std::env::var("PURSUIT_SIMD") {
        let chosen = format!("{:?}", pursuit_operators::parallel::instruction_set());
        return assert!(chosen == "Scalar" || wanted == "avx2" && chosen.starts_with("V3"), "{chosen} for {wanted}");
    }
    for path in ["avx2", "scalar"] {
        // These have no kernels of their own.
        let skipped = ["--skip", "paper::", "--skip", "distributed::"];
        let output =
            Command::new(std::env::current_exe().unwrap()).args(skipped).env("PURSUIT_SIMD", path).output().unwrap();
        assert!(output.status.success(), "{path}: {}", String::from_utf8_lossy(&output.stdout));
    }
}
