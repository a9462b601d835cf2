//! Any bytes, as a file of any format, must be read or refused. `fuzz/run` builds and seeds it.
#![no_main]

#[path = "../tests/command/files/reading.rs"]
mod reading;

use std::sync::LazyLock;

static FOLDER: LazyLock<tempfile::TempDir> = LazyLock::new(|| tempfile::tempdir().unwrap());

// An input is a line with the file's name, such as `a.mat:x`, and then its content.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(end) = input.iter().take(24).position(|&byte| byte == b'\n') else { return };
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b".:_".contains(byte);
    let Some(spec) =
        str::from_utf8(&input[..end]).ok().filter(|spec| spec.starts_with('a') && input[..end].iter().all(is_plain))
    else {
        return;
    };
    let file = FOLDER.path().join(spec.split(':').next().unwrap());
    std::fs::write(&file, &input[end + 1..]).unwrap();
    std::fs::write(FOLDER.path().join("a.cfl"), [1; 48]).unwrap();
    _ = reading::read(&FOLDER.path().join(spec));
    std::fs::remove_file(file).unwrap();
});
