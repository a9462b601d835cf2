//! Outputs fail early, and never harm an earlier file.

use std::fs;

use pursuit::io::{self, Order, Output, View};

use super::{Scratch, assert_refused};

#[test]
fn bad_paths_fail_when_they_are_opened() {
    let scratch = Scratch::new();
    fs::create_dir(scratch.path("folder.npy")).unwrap();
    for (name, cause) in [
        ("absent/x.npy", "cannot write in"),
        ("folder.npy", "folder"),
        ("x.xlsx", "cannot write this format"),
        ("x.h5", "cannot write this format"),
        ("x.npy:a", "named variables"),
        ("x.mat:1a", "variable's name"),
    ] {
        assert_refused(Output::create(&scratch.path(name)), &scratch.path(name), cause);
    }
    let outputs = ["x.cfl", "./x"].map(|name| Output::create(&scratch.path(name)).unwrap());
    assert!(io::check_distinct(&outputs).is_err());
    assert_eq!(scratch.names(), ["folder.npy"]);
}

#[test]
fn nothing_changes_until_the_commit() {
    let scratch = Scratch::new();
    let path = scratch.with("x.cfl", "earlier");
    let output = Output::create(&path).unwrap();
    assert_refused(output.write(View::new(&[1e300], &[1], Order::C)).map(drop), &path, "too large");
    drop(output.write(View::new(&[1.0], &[1], Order::C)).unwrap());
    assert_eq!((scratch.names(), fs::read(&path).unwrap()), (vec!["x.cfl".into()], b"earlier".into()));
}

#[cfg(unix)]
#[test]
fn links_and_permissions_survive() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let scratch = Scratch::new();
    let (target, link) = (scratch.with("target", "earlier"), scratch.path("link"));
    fs::set_permissions(&target, fs::Permissions::from_mode(0o640)).unwrap();
    symlink("target", &link).unwrap();
    Output::create_raw(&link).unwrap().write_bytes(b"later").unwrap().commit().unwrap();
    assert!(link.is_symlink());
    assert_eq!(fs::read(&target).unwrap(), b"later");
    assert_eq!(target.metadata().unwrap().permissions().mode() & 0o777, 0o640);
}
