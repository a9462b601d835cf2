//! The processes that run a command together: one, or the ranks of an MPI job.

#[cfg(feature = "mpi")]
mod cluster;
mod piece;
#[cfg(feature = "mpi")]
pub mod places;
#[cfg(feature = "mpi")]
pub mod writer;

use std::ops::Range;
use std::process::ExitCode;

pub use piece::{Boxed, Piece, can_split_fft};
#[cfg(feature = "mpi")]
use pursuit::operators::distributed::Ranks;
use pursuit::operators::memory;

use crate::common::{ThreadsArg, note};
use crate::failure::{Failure, Outcome};

/// Set to 0, it keeps a process that a launcher started from joining the others.
const OPT_OUT: &str = "PURSUIT_MPI";

/// How a command ended on all processes, or why they could not share it.
#[cfg(feature = "mpi")]
pub type Shared = Result<Result<ExitCode, String>, Failure>;

/// What a command needs of its processes. The defaults are those of a process that works alone.
///
/// Methods that communicate are collective: all processes call them, in the same order.
pub trait Team: Sync {
    fn rank(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        1
    }

    /// This process's even share of `0..len`.
    fn block(&self, len: usize) -> Range<usize> {
        0..len
    }

    fn sum(&self, _values: &mut [f64]) {}

    fn max(&self, _values: &mut [f64]) {}

    /// The failure of the first process that has one, on all of them.
    fn first_failure(&self, own: Option<Failure>) -> Option<Failure> {
        own
    }

    /// Waits for all processes, asleep.
    fn wait(&self) {}

    /// The same after work whose every step is collective. A process that has this `failure` and waits in vain ends the job,
    /// since the others are then waiting for it inside the work.
    fn rejoin(&self, _failure: Option<&Failure>) {}

    /// The bytes that this process has sent.
    fn bytes_sent(&self) -> u64 {
        0
    }

    /// Refuses `bytes` on each process if they cannot be had. It does not communicate.
    fn require_memory(&self, bytes: u64, what: &str) -> Result<(), Failure> {
        Ok(memory::require(bytes, what)?)
    }

    /// The processes that run on the same cores as this one, itself included.
    fn sharing_cores(&self) -> usize {
        1
    }

    #[cfg(feature = "mpi")]
    fn ranks(&self) -> Option<&Ranks> {
        None
    }
}

/// What a report says of the processes.
#[derive(Clone, Copy)]
pub struct Cost {
    pub ranks: usize,
    pub peak_bytes: Option<u64>,
}

impl Cost {
    /// Collective.
    pub fn of(team: &dyn Team) -> Self {
        Self { ranks: team.size(), peak_bytes: team.peak_bytes() }
    }
}

/// A process that works alone.
pub struct Alone;

impl Team for Alone {}

impl dyn Team + '_ {
    pub fn is_first(&self) -> bool {
        self.rank() == 0
    }

    /// Fails on all processes if `result` is a failure on any. It must follow every step that can
    /// fail on one alone, or the others would wait for it forever.
    pub fn agree<V>(&self, result: Result<V, impl Into<Failure>>) -> Result<V, Failure> {
        match result {
            Ok(value) => self.first_failure(None).map_or(Ok(value), Err),
            Err(own) => Err(self.first_failure(Some(own.into())).expect("this process has failed")),
        }
    }

    /// The largest `value` of any process.
    pub fn greatest(&self, value: u64) -> u64 {
        let mut values = [value as f64];
        self.max(&mut values);
        values[0] as u64
    }

    /// The peak memory of the largest process, where the system says.
    pub fn peak_bytes(&self) -> Option<u64> {
        Some(self.greatest(memory::peak_resident().unwrap_or(0))).filter(|&bytes| bytes > 0)
    }

    /// Leaves `work` to the first process while the others sleep. They get `None`.
    pub fn on_first<V>(&self, reason: &str, work: impl FnOnce() -> Result<V, Failure>) -> Result<Option<V>, Failure> {
        if self.size() > 1 {
            note!("note: {reason}, so this runs on one of the {} ranks", self.size());
        }
        if !self.is_first() {
            // A launcher kills the job once a rank dies, which would cost the first its last write.
            crate::common::catch_interrupts();
        }
        let result = self.is_first().then(work).transpose();
        self.wait();
        self.agree(result)
    }

    /// [`on_first`](Self::on_first) for a whole command, whose exit code is the first process's.
    pub fn leave_to_first(&self, reason: &str, command: impl FnOnce() -> Outcome) -> Outcome {
        Ok(self.on_first(reason, command)?.unwrap_or(ExitCode::SUCCESS))
    }

    /// Has all processes `share` a command. If they find a reason why it cannot be split, the first runs it `alone`.
    #[cfg(feature = "mpi")]
    pub fn share_or_leave(
        &self,
        threads: &ThreadsArg,
        share: impl FnOnce() -> Shared + Send,
        alone: impl FnOnce() -> Outcome,
    ) -> Outcome {
        self.on_own_cores(threads, share)?.or_else(|reason| self.leave_to_first(&reason, alone))
    }

    /// Nodes may see different files under one `name`, and would then make different collective calls.
    #[cfg(feature = "mpi")]
    pub fn require_same<V: bytemuck::Pod>(&self, values: &[V], name: impl std::fmt::Display) -> Result<(), Failure> {
        let checksum = f64::from(crc32fast::hash(bytemuck::cast_slice(values)));
        let mut bounds = [checksum, -checksum];
        self.max(&mut bounds);
        match bounds[0] == -bounds[1] {
            true => Ok(()),
            false => Err(pursuit::io::Error::new(name, "it is not the same file on all ranks").into()),
        }
    }

    /// Runs `work` on this process's share of its cores, unless the user has chosen a number.
    pub fn on_own_cores<V: Send>(
        &self,
        threads: &ThreadsArg,
        work: impl FnOnce() -> Result<V, Failure> + Send,
    ) -> Result<V, Failure> {
        let pool = (self.sharing_cores() > 1 && !threads.is_chosen()).then(|| {
            let cores = std::thread::available_parallelism().map_or(1, usize::from);
            rayon::ThreadPoolBuilder::new().num_threads((cores / self.sharing_cores()).max(1)).build()
        });
        match self.agree(pool.transpose())? {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }
}

/// Runs `command` with the other ranks if an MPI launcher started this process, and else alone.
pub fn launch(command: impl FnOnce(&dyn Team) -> ExitCode) -> ExitCode {
    if is_one_of_several() {
        #[cfg(feature = "mpi")]
        return cluster::launch(command);
        #[cfg(not(feature = "mpi"))]
        note!(
            "note: this build has no MPI, so each rank does all the work: build with `--features mpi`, or set {OPT_OUT}=0"
        );
    }
    command(&Alone)
}

/// Starting MPI takes longer than a small solve, so the launchers' variables are asked instead.
fn is_one_of_several() -> bool {
    let variable = |name| std::env::var(name).ok();
    match ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE"].into_iter().find_map(variable) {
        _ if variable(OPT_OUT).is_some_and(|value| value == "0") => false,
        Some(size) => size != "1",
        None => variable("PMIX_RANK").is_some() && variable("SLURM_STEP_NUM_TASKS").is_none_or(|size| size != "1"),
    }
}
