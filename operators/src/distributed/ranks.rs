//! A communicator, with the few collectives that a solve needs.

use std::fmt::{self, Display};
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut, Range};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use mpi::Threading;
use mpi::collective::SystemOperation;
use mpi::request::WaitGuard;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Root, Source};

use crate::fourier::tiled::{Exchange, ExchangeParts};
use crate::fourier::workers::share;
use crate::{Error, Scalar};

/// The most bytes in one message, well under MPI's 32-bit counts.
const LONGEST_MESSAGE: usize = 1 << 30;

/// A long reduction goes in pieces of so many numbers.
const PIECE: usize = 1 << 15;

/// Up to so many numbers from all ranks together are gathered everywhere, which is one collective.
const GATHERED: usize = 1 << 10;

/// The ranks of a communicator.
///
/// Methods that communicate are collective. Any thread may call them, one at a time. Clones share
/// one communicator, and all must be dropped before MPI is finalised.
///
/// Two threads that use different `Ranks` take turns, so they must come in the same order on every
/// rank. With [`Threading::Multiple`] they run at once.
#[derive(Clone)]
pub struct Ranks {
    rank: usize,
    size: usize,
    channel: Arc<Mutex<Channel>>,
}

struct Channel {
    communicator: ManuallyDrop<SimpleCommunicator>,
    own: Vec<f64>,
    combined: Vec<f64>,
    bytes_sent: u64,
}

// SAFETY: a communicator is a handle that any thread may use if the calls are serialised.
// `Ranks::new` checks that MPI allows this, and `take_turn` serialises them.
unsafe impl Send for Channel {}

impl Drop for Channel {
    fn drop(&mut self) {
        let _turn = take_turn();
        // SAFETY: the field is not used again. Freeing it calls MPI, so it cannot wait until the turn has ended.
        unsafe { ManuallyDrop::drop(&mut self.communicator) };
    }
}

/// Waits until no other thread is inside MPI, on any communicator, unless MPI allows several.
fn take_turn() -> Option<MutexGuard<'static, ()>> {
    static TURN: Mutex<()> = Mutex::new(());
    static LEVEL: LazyLock<Threading> = LazyLock::new(mpi::environment::threading_support);
    (*LEVEL < Threading::Multiple).then(|| TURN.lock().unwrap_or_else(PoisonError::into_inner))
}

/// A channel, for as long as it is this thread's turn.
struct OpenChannel<'a> {
    _turn: Option<MutexGuard<'static, ()>>,
    channel: MutexGuard<'a, Channel>,
}

impl Deref for OpenChannel<'_> {
    type Target = Channel;

    fn deref(&self) -> &Channel {
        &self.channel
    }
}

impl DerefMut for OpenChannel<'_> {
    fn deref_mut(&mut self) -> &mut Channel {
        &mut self.channel
    }
}

/// The failure of one rank, as all ranks see it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct RankError {
    /// The lowest rank that failed.
    pub rank: usize,
    /// What its error said.
    pub message: String,
}

impl Ranks {
    /// Duplicates `communicator`, so that no message meets one of the caller's. MPI must have been
    /// initialised with [`Threading::Serialized`] or more, because products run on a thread pool.
    pub fn new(communicator: &impl Communicator) -> Result<Self, Error> {
        let level = mpi::environment::threading_support();
        if level < Threading::Serialized {
            return Err(Error::Invalid(format!("MPI has the thread level {level:?}, and needs at least Serialized")));
        }
        let _turn = take_turn();
        let (rank, size) = (communicator.rank() as usize, communicator.size() as usize);
        let (own, combined) = (vec![0.0; PIECE], vec![0.0; PIECE]);
        let channel =
            Channel { communicator: ManuallyDrop::new(communicator.duplicate()), own, combined, bytes_sent: 0 };
        Ok(Self { rank, size, channel: Arc::new(Mutex::new(channel)) })
    }

    /// This process's number, from 0.
    pub fn rank(&self) -> usize {
        self.rank
    }

    /// The number of processes.
    pub fn size(&self) -> usize {
        self.size
    }

    /// This rank's part of `0..len`, cut into nearly equal blocks in rank order.
    pub fn block(&self, len: usize) -> Range<usize> {
        share(len, self.rank, self.size)
    }

    /// The bytes that this rank has handed to MPI to send, through this value and its clones.
    pub fn bytes_sent(&self) -> u64 {
        self.channel().bytes_sent
    }

    /// Replaces each value by its sum over the ranks, taken in double precision. All get the same bits.
    pub fn sum<T: Scalar>(&self, values: &mut [T]) {
        self.reduce::<T::Real>(cast_slice_mut(values), SystemOperation::sum(), |a, b| a + b);
    }

    /// Replaces each value by its maximum over the ranks. All get the same bits.
    pub fn max(&self, values: &mut [f64]) {
        self.reduce(values, SystemOperation::max(), |a, b| if b > a || b.is_nan() { b } else { a });
    }

    /// Whether `flag` is set on any rank.
    pub fn any(&self, flag: bool) -> bool {
        let mut flags = [f64::from(flag)];
        self.max(&mut flags);
        flags[0] > 0.0
    }

    /// Waits for all ranks.
    pub fn barrier(&self) {
        self.channel().communicator.barrier();
    }

    /// Gives every rank the `bytes` of `root`.
    pub fn broadcast(&self, root: usize, bytes: &mut Vec<u8>) {
        let (mut channel, mut len) = (self.channel(), bytes.len() as u64);
        let source = channel.communicator.process_at_rank(root as i32);
        source.broadcast_into(&mut len);
        bytes.resize(len as usize, 0);
        bytes.chunks_mut(LONGEST_MESSAGE).for_each(|piece| source.broadcast_into(piece));
        channel.bytes_sent += if root == self.rank { len } else { 0 };
    }

    /// Sends each rank the next so many `values` as `counts` has for it. Returns what this rank gets, in the order of the
    /// senders, and how many from each.
    #[doc(hidden)]
    pub fn deal<V: Pod>(&self, values: &[V], counts: &[usize]) -> (Vec<V>, Vec<usize>) {
        let mut coming = vec![0u64; self.size];
        let going = Vec::from_iter(counts.iter().map(|&count| count as u64));
        self.channel().communicator.all_to_all_into(&going[..], &mut coming[..]);
        let coming = Vec::from_iter(coming.into_iter().map(|count| count as usize));
        let [sent, received] = [counts, &coming].map(|counts| {
            let ends =
                counts.iter().scan(0, |end, count| Some(std::mem::replace(end, *end + count * size_of::<V>())..*end));
            Vec::from_iter(ends)
        });
        let mut dealt = bytemuck::zeroed_vec(coming.iter().sum());
        let (from, to): (&[u8], &mut [u8]) = (cast_slice(values), cast_slice_mut(&mut dealt));
        to[received[self.rank].clone()].copy_from_slice(&from[sent[self.rank].clone()]);
        self.all_to_all(from, &|rank| sent[rank].clone(), to, &|rank| received[rank].clone());
        (dealt, coming)
    }

    /// Sends `outgoing` to the rank so many `steps` ahead, and fills `incoming` from the one as many behind.
    pub(super) fn pass_on<V: Pod>(&self, steps: usize, outgoing: &[V], incoming: &mut [V]) {
        let (to, from) = ((self.rank + steps) % self.size, (self.rank + self.size - steps) % self.size);
        let only = |peer: usize, len: usize| move |rank: usize| 0..if rank == peer { len } else { 0 };
        let (sent, received) = (only(to, size_of_val(outgoing)), only(from, size_of_val(incoming)));
        self.all_to_all(cast_slice(outgoing), &sent, cast_slice_mut(incoming), &received);
    }

    /// Passes `result` on if it is `Ok` on every rank, and otherwise fails on every rank.
    ///
    /// Call it after any step that can fail on one rank alone, or the others wait for it forever.
    pub fn agree<V>(&self, result: Result<V, impl Display>) -> Result<V, RankError> {
        let mut from_the_end = [if result.is_err() { (self.size - self.rank) as f64 } else { 0.0 }];
        self.max(&mut from_the_end);
        let rank = self.size - from_the_end[0] as usize;
        let mut text = match result {
            Ok(value) if rank == self.size => return Ok(value),
            Ok(_) => Vec::new(),
            Err(error) => error.to_string().into_bytes(),
        };
        self.broadcast(rank, &mut text);
        Err(RankError { rank, message: String::from_utf8_lossy(&text).into_owned() })
    }

    /// [`agree`](Self::agree), except that a rank keeps its own error if that is the one agreed on.
    pub(super) fn settle<V>(&self, result: Result<V, Error>) -> Result<V, Error> {
        match self.agree(result.as_ref()) {
            Err(RankError { message, .. }) if !result.as_ref().is_err_and(|own| own.to_string() == message) => {
                Err(Error::Invalid(message))
            }
            _ => result,
        }
    }

    /// The `value` of every rank.
    pub(super) fn gather(&self, value: u64) -> Vec<u64> {
        let (mut channel, mut all) = (self.channel(), vec![0; self.size]);
        channel.communicator.all_gather_into(&value, &mut all[..]);
        channel.bytes_sent += size_of_val(&value) as u64;
        all
    }

    /// MPI's own all-reduce may round differently on each rank, and ranks that then take different
    /// branches would hang. So either every rank adds in rank order, or one adds for all.
    fn reduce<R: Scalar>(&self, values: &mut [R], operation: SystemOperation, combine: fn(f64, f64) -> f64) {
        let Channel { communicator, own, combined, bytes_sent } = &mut *self.channel();
        for values in values.chunks_mut(PIECE) {
            let (len, own) = (values.len(), &mut own[..values.len()]);
            own.iter_mut().zip(&*values).for_each(|(own, value)| *own = value.widen().re);
            if len * self.size <= GATHERED {
                communicator.all_gather_into(&*own, &mut combined[..len * self.size]);
                for at in len..len * self.size {
                    combined[at % len] = combine(combined[at % len], combined[at]);
                }
            } else {
                let root = communicator.process_at_rank(0);
                match self.rank {
                    0 => root.reduce_into_root(&*own, &mut combined[..len], operation),
                    _ => root.reduce_into(&*own, operation),
                }
                root.broadcast_into(&mut combined[..len]);
            }
            values.iter_mut().zip(&*combined).for_each(|(value, &combined)| *value = R::of(combined));
            *bytes_sent += size_of_val(own) as u64;
        }
    }

    fn channel(&self) -> OpenChannel<'_> {
        OpenChannel { channel: self.channel.lock().unwrap_or_else(PoisonError::into_inner), _turn: take_turn() }
    }
}

impl Exchange for Ranks {
    /// In step s each rank sends to the one s ahead and receives from the one s behind.
    fn all_to_all(&self, send: &[u8], sent: ExchangeParts, receive: &mut [u8], received: ExchangeParts) {
        let Channel { communicator, bytes_sent, .. } = &mut *self.channel();
        for step in 1..self.size {
            let (to, from) = ((self.rank + step) % self.size, (self.rank + self.size - step) % self.size);
            *bytes_sent += sent(to).len() as u64;
            let mut outgoing = send[sent(to)].chunks(LONGEST_MESSAGE);
            let mut incoming = receive[received(from)].chunks_mut(LONGEST_MESSAGE);
            let (to, from) = (communicator.process_at_rank(to as i32), communicator.process_at_rank(from as i32));
            for _ in 0..outgoing.len().max(incoming.len()) {
                mpi::request::scope(|scope| {
                    let _sending = outgoing.next().map(|piece| WaitGuard::from(to.immediate_send(scope, piece)));
                    if let Some(piece) = incoming.next() {
                        from.receive_into(piece);
                    }
                });
            }
        }
    }
}

impl fmt::Debug for Ranks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ranks").field("rank", &self.rank).field("size", &self.size).finish_non_exhaustive()
    }
}
