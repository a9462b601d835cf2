//! Sample indices.

use pursuit::io::{self, read_indices};

use super::{Scratch, assert_refused, fixture};

#[test]
fn lists_coordinates_and_masks_give_the_same_samples() {
    let scratch = Scratch::new();
    for (text, one_based) in [
        ("1\n3\n5\n", false),
        ("2.0 4.0e0 6\n", true),
        ("0 1\n1 0\n1 2\n", false),
        ("1 2\n2 1\n2 3\n", true),
        ("0 1 0\n1 0 1\n", true),
        ("false true false true false true\n", false),
    ] {
        assert_eq!(read_indices(&scratch.with("s.txt", text), &[2, 3], one_based).unwrap(), [1, 3, 5], "{text:?}");
    }
}

#[test]
fn a_matlab_mask_is_flattened_in_c_order() -> Result<(), io::Error> {
    let spec = fixture("v7.mat:mask");
    assert_eq!(read_indices(&spec, &[6, 4], false)?, [0, 3, 6, 9, 12, 15, 21]);
    assert_refused(read_indices(&spec, &[4, 6], false), &spec, "the mask is 6 × 4, and the grid is 4 × 6");
    Ok(())
}

#[test]
fn what_is_no_index_is_refused() {
    let scratch = Scratch::new();
    for (text, one_based, cause) in [
        ("1\n8\n", false, "--one-based"),
        ("0\n", true, "seems to count from 0"),
        ("3\n-1\n", false, "index -1 at position 1"),
        ("1.5\n", false, "not a whole number"),
        ("nan\n", false, "not a whole number"),
        ("1 2\n3 4\n", false, "it is 2 × 2"),
    ] {
        let path = scratch.with("s.txt", text);
        assert_refused(read_indices(&path, &[8], one_based), &path, cause);
    }
}
