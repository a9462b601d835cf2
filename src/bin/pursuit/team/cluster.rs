//! The ranks of an MPI job.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use pursuit::operators::distributed::mpi::topology::SimpleCommunicator;
use pursuit::operators::distributed::mpi::traits::{Communicator, CommunicatorCollectives};
use pursuit::operators::distributed::{RankError, Ranks, mpi};
use pursuit::operators::memory;

use super::{OPT_OUT, Team};
use crate::common::silence;
use crate::failure::{BAD_INPUT, Failure};

/// Rust's exit code for a panic.
const PANICKED: i32 = 101;
/// The first and the longest sleep of a waiting rank.
const NAPS: [Duration; 2] = [Duration::from_micros(50), Duration::from_millis(20)];
/// How long a rank that has failed waits for the others to fail too.
const PATIENCE: Duration = Duration::from_secs(30);

struct Cluster {
    ranks: Ranks,
    on_this_node: usize,
    sharing_cores: usize,
    sharing_control_group: usize,
}

/// Runs `command` on every rank. Only the first prints, and all end with its exit code.
pub fn launch(command: impl FnOnce(&dyn Team) -> ExitCode) -> ExitCode {
    let Some((universe, _)) = mpi::initialize_with_threading(mpi::Threading::Serialized) else {
        return Failure::Input("MPI could not be started".into()).report();
    };
    // Unwinding would wait in MPI for ranks that are waiting for this one.
    let print = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        print(panic);
        SimpleCommunicator::world().abort(PANICKED);
    }));
    let world = universe.world();
    if world.rank() > 0 {
        silence();
    }
    Cluster::join(&world).map_or_else(Failure::report, |cluster| {
        let code = command(&cluster);
        let mut byte = vec![(0..=u8::MAX).find(|&byte| ExitCode::from(byte) == code).unwrap_or(1)];
        cluster.ranks.broadcast(0, &mut byte);
        ExitCode::from(byte[0])
    })
}

impl Cluster {
    fn join(world: &SimpleCommunicator) -> Result<Self, Failure> {
        let ranks = Ranks::new(world)?;
        // Each rank may have its own number of threads, through the environment.
        if count_alike(world, std::env::args_os().skip(1).collect::<Vec<_>>()) != ranks.size() {
            let advice = format!("for separate runs set {OPT_OUT}=0");
            return Err(Failure::Usage(format!("the ranks were started with different arguments: {advice}")));
        }
        let node = world.split_shared(0);
        let sharing_cores = count_alike(&node, system_value("/proc/self/status", "Cpus_allowed:"));
        let sharing_control_group = count_alike(&node, memory::control_group());
        Ok(Self { ranks, on_this_node: node.size() as usize, sharing_cores, sharing_control_group })
    }
}

/// The ranks of `communicator` that have the same `value` as this one. Collective.
fn count_alike(communicator: &SimpleCommunicator, value: impl Hash) -> usize {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    let (own, mut all) = (hasher.finish(), vec![0; communicator.size() as usize]);
    communicator.all_gather_into(&own, &mut all[..]);
    all.into_iter().filter(|&other| other == own).count()
}

/// MPI's own waits spin, and would take a core from a rank that works. It calls `when_late` once its `patience` is over.
fn sleep_until_all_come(patience: Duration, when_late: impl Fn()) {
    let (mut barrier, mut nap, started) = (SimpleCommunicator::world().immediate_barrier(), NAPS[0], Instant::now());
    while let Err(pending) = barrier.test() {
        if started.elapsed() > patience {
            when_late();
        }
        std::thread::sleep(nap);
        (barrier, nap) = (pending, (2 * nap).min(NAPS[1]));
    }
}

/// The word after `key` in a file of the system's.
fn system_value(path: &str, key: &str) -> Option<String> {
    let text = std::fs::read_to_string(path).ok()?;
    text.split_whitespace().skip_while(|&word| word != key).nth(1).map(str::to_owned)
}

impl Team for Cluster {
    fn rank(&self) -> usize {
        self.ranks.rank()
    }

    fn size(&self) -> usize {
        self.ranks.size()
    }

    fn block(&self, len: usize) -> Range<usize> {
        self.ranks.block(len)
    }

    fn sum(&self, values: &mut [f64]) {
        self.ranks.sum(values);
    }

    fn max(&self, values: &mut [f64]) {
        self.ranks.max(values);
    }

    fn first_failure(&self, own: Option<Failure>) -> Option<Failure> {
        let RankError { rank, message, .. } = self.ranks.agree(own.as_ref().map_or(Ok(()), Err)).err()?;
        let place = if rank > 0 { format!(" (on rank {rank})") } else { String::new() };
        own.filter(|_| rank == 0).or(Some(Failure::Input(message + &place)))
    }

    fn wait(&self) {
        sleep_until_all_come(Duration::MAX, || ());
    }

    fn rejoin(&self, failure: Option<&Failure>) {
        sleep_until_all_come(PATIENCE, || {
            if let Some(failure) = failure {
                eprintln!("error: {failure} (on rank {})", self.rank());
                SimpleCommunicator::world().abort(BAD_INPUT.into());
            }
        });
    }

    fn bytes_sent(&self) -> u64 {
        self.ranks.bytes_sent()
    }

    fn require_memory(&self, bytes: u64, what: &str) -> Result<(), Failure> {
        memory::require(bytes, &format!("each rank's part of {what}"))?;
        let kilobytes = system_value("/proc/meminfo", "MemAvailable:").and_then(|word| word.parse::<u64>().ok());
        let shares = [
            ("node", self.on_this_node, kilobytes.map(|kilobytes| kilobytes * 1024 / self.on_this_node as u64)),
            ("control group", self.sharing_control_group, memory::share_of_control_group(self.sharing_control_group)),
        ];
        for (place, ranks, share) in shares {
            if let Some(share) = share.filter(|&share| bytes > share) {
                let what = format!("on the {ranks} ranks of one {place}, {what}");
                let [needed, available] = [bytes, share].map(|each| each.saturating_mul(ranks as u64));
                return Err(pursuit::operators::Error::OutOfMemory { what, needed, available }.into());
            }
        }
        Ok(())
    }

    fn sharing_cores(&self) -> usize {
        self.sharing_cores
    }

    fn ranks(&self) -> Option<&Ranks> {
        Some(&self.ranks)
    }
}
