//! `pursuit demo`.

use pursuit::Complex64;

use crate::support::{Folder, distance};

#[test]
fn the_demo_needs_no_file_and_draws_a_real_recovery() {
    let folder = Folder::new();
    let ending = folder.run("demo").optimal();
    let (pixels, width) = (folder.load("demo.png"), folder.array("demo.png").shape()[1]);
    let side = pixels.len() / width;
    let panel = |index: usize| -> Vec<Complex64> {
        pixels.chunks(width).flat_map(|row| &row[index * (width - side) / 3..][..side]).copied().collect()
    };
    let [zero_filled, recovered] = [2, 3].map(|index| distance(&panel(index), &panel(0)));
    assert!(zero_filled > 0.1 && recovered < 0.1 * zero_filled, "{zero_filled} and {recovered}");
    assert!(ending.number("error") < 1e-4 && ending.number("zero_filled_error") > 0.1);
}

#[test]
fn a_bad_path_for_the_picture_is_refused() {
    Folder::new().run("demo --out absent/demo.png").refused(1, &["absent/demo.png"]);
}
