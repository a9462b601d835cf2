//! A folder to run the command in. The tests on several ranks use it too.
#![allow(dead_code, unused_imports, reason = "each test binary uses its own part")]

mod planted;

use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

pub use planted::{Planted, distance, noise, norm, one_norm};
use pursuit::io::{self, Order, Output, View};
use pursuit::{Complex64, Scalar};
use serde_json::Value;
use tempfile::TempDir;

pub const PURSUIT: &str = env!("CARGO_BIN_EXE_pursuit");
/// The files of every solve here.
pub const FILES: &str = "--data y.npy --out x.npy --dual z.npy";
const REPORT: &str = "report.json";

/// Shared memory and loopback only, with no spinning on a machine that has few cores.
const MPIRUN: &str = "--allow-run-as-root --oversubscribe --bind-to none --timeout 300 --mca btl self,vader \
                      --mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1";

pub struct Folder {
    folder: TempDir,
    /// The ranks that commands run on. One is a plain process.
    pub ranks: usize,
}

/// How a command ended.
#[derive(Debug)]
pub struct Ending {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
    /// Null if none was written.
    pub report: Value,
}

impl Folder {
    pub fn new() -> Self {
        Self::on(1)
    }

    pub fn on(ranks: usize) -> Self {
        Self { folder: TempDir::new().unwrap(), ranks }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn names(&self) -> Vec<String> {
        let name = |entry: std::io::Result<std::fs::DirEntry>| entry.unwrap().file_name().into_string().unwrap();
        let mut names: Vec<_> = self.folder.path().read_dir().unwrap().map(name).collect();
        names.sort();
        names
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn save_view(&self, name: &str, view: View) {
        Output::create(&self.path(name)).unwrap().write(view).unwrap().commit().unwrap();
    }

    pub fn save<T: Scalar>(&self, name: &str, vector: &[T]) {
        self.save_view(name, View::new(vector, &[vector.len()], Order::C));
    }

    pub fn array(&self, name: &str) -> io::Array {
        io::read_dense(&self.path(name)).unwrap()
    }

    /// The entries in C order.
    pub fn load(&self, name: &str) -> Vec<Complex64> {
        self.array(name).into_order(Order::C).unwrap().into_vec().unwrap()
    }

    /// `pursuit` with the words of `line`, and a report.
    pub fn command(&self, line: &str) -> Command {
        let _ = std::fs::remove_file(self.path(REPORT));
        let mut command = Command::new(if self.ranks > 1 { "mpirun" } else { PURSUIT });
        if self.ranks > 1 {
            command.args(MPIRUN.split_whitespace());
            // Launches that share a session folder race to create and remove it.
            command.args(["--mca", "orte_tmpdir_base"]).arg(self.path(""));
            command.args(["-n", &self.ranks.to_string(), PURSUIT]);
        }
        command.args(line.split_whitespace()).args(["--report", REPORT]).current_dir(self.folder.path());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn start(&self, line: &str) -> Child {
        self.command(line).spawn().unwrap()
    }

    pub fn finish(&self, child: Child) -> Ending {
        let output = child.wait_with_output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        let report =
            std::fs::read(self.path(REPORT)).map_or(Value::Null, |text| serde_json::from_slice(&text).unwrap());
        Ending { code: output.status.code(), stdout, stderr, report }
    }

    pub fn run(&self, line: &str) -> Ending {
        self.finish(self.start(line))
    }

    /// Returns once the running `child` has made the file `name`.
    pub fn wait_for(&self, name: &str, child: &mut Child) {
        while !self.path(name).exists() {
            assert!(child.try_wait().unwrap().is_none(), "the command ended without writing {name}");
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    /// Writes a problem whose minimiser is not sparse, and returns a solve of it that takes thousands of products.
    pub fn endless_solve(&self) -> String {
        let samples: Vec<usize> = (0..1 << 18).filter(|index| index * index % 1009 < 250).collect();
        self.save_view("samples.npy", View::indices(&samples, &[samples.len()], Order::C));
        self.save("y.npy", &noise(samples.len(), 1));
        format!("solve --transform fft --shape 2^18 --samples samples.npy {FILES} --tol 1e-13")
    }
}

/// Sends a process the signal with this name.
pub fn signal(process: u32, name: &str) {
    assert!(Command::new("sh").args(["-c", &format!("kill -{name} {process}")]).status().unwrap().success());
}

impl Ending {
    /// Asserts the exit code and the report's status.
    #[track_caller]
    pub fn with(self, code: i32, status: &str) -> Self {
        let found = (self.code, self.report["status"].as_str());
        assert_eq!(found, (Some(code), Some(status)), "{}{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn optimal(self) -> Self {
        self.with(0, "optimal")
    }

    /// Asserts the exit code, no report, and one message that has all of `words`.
    #[track_caller]
    pub fn refused(&self, code: i32, words: &[&str]) {
        let is_clear =
            self.stderr.matches("error:").count() == 1 && words.iter().all(|word| self.stderr.contains(word));
        assert!(
            self.code == Some(code) && is_clear && self.report.is_null(),
            "expected {code} and {words:?}: {self:?}"
        );
    }

    #[track_caller]
    pub fn number(&self, key: &str) -> f64 {
        self.report[key].as_f64().unwrap_or_else(|| panic!("the report has no number {key}"))
    }

    /// The value of `key` in each entry of the report's `list`.
    pub fn each(&self, list: &str, key: &str) -> Vec<Value> {
        self.report[list].as_array().unwrap().iter().map(|entry| entry[key].clone()).collect()
    }
}
