//! Native work on a thread pool, while the thread that asked for it serves Python.
//!
//! That thread waits without the GIL. It wakes to handle signals, which only it can do, and to run
//! every Python callback, so that a user's operator sees the caller's thread-local state.

use std::cell::OnceCell;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);
/// More idle pools than this are shut down, oldest first.
const MAX_IDLE: usize = 8;

type Job = Box<dyn FnOnce(Python<'_>) -> PyResult<()> + Send>;

enum Message {
    Call(Job),
    Done,
}

thread_local! {
    /// On a worker, the line to the thread that has its pool.
    static CALLER: OnceCell<Sender<Message>> = const { OnceCell::new() };
}

/// Locked only under the GIL, so a fork never inherits it locked.
static IDLE: Mutex<Vec<Pool>> = Mutex::new(Vec::new());

fn idle() -> MutexGuard<'static, Vec<Pool>> {
    IDLE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Each call has a pool to itself. With a shared one, a callback that applies a native operator
/// could wait for the very worker that is waiting for it.
struct Pool {
    workers: ThreadPool,
    inbox: Receiver<Message>,
    threads: usize,
    process: u32,
}

impl Pool {
    /// A pool of `threads` workers, or for 0 of rayon's default number.
    fn take(threads: usize) -> PyResult<Self> {
        let (mut idle, process) = (idle(), std::process::id());
        // A forked child has none of the workers, and cannot even shut them down.
        idle.extract_if(.., |pool| pool.process != process).for_each(std::mem::forget);
        if let Some(place) = idle.iter().rposition(|pool| pool.threads == threads) {
            return Ok(idle.remove(place));
        }
        let (outbox, inbox) = channel();
        let workers = ThreadPoolBuilder::new()
            .num_threads(threads)
            .start_handler(move |_| CALLER.with(|caller| _ = caller.set(outbox.clone())))
            .build()
            .map_err(|error| PyRuntimeError::new_err(format!("the threads could not be started: {error}")))?;
        Ok(Self { workers, inbox, threads, process })
    }

    fn give_back(self) {
        let mut idle = idle();
        idle.push(self);
        if idle.len() > MAX_IDLE {
            idle.remove(0);
        }
    }
}

fn send(message: Message) {
    CALLER.with(|caller| _ = caller.get().map(|caller| caller.send(message)));
}

/// Tells the caller that the work has ended, also by a panic.
struct Finish;

impl Drop for Finish {
    fn drop(&mut self) {
        send(Message::Done);
    }
}

/// Runs `work`, whose flag is set on a signal. An exception from a signal or a callback wins over its result.
pub fn run<R: Send>(
    py: Python<'_>,
    threads: usize,
    work: impl FnOnce(&AtomicBool) -> PyResult<R> + Send,
) -> PyResult<R> {
    let (mut work, mut result) = (Some(work), None);
    run_erased(py, threads, &mut |cancel| result = work.take().map(|work| work(cancel)))?;
    result.expect("the work has run")
}

fn run_erased(py: Python<'_>, threads: usize, work: &mut (dyn FnMut(&AtomicBool) + Send)) -> PyResult<()> {
    let (mut pool, cancel) = (Pool::take(threads)?, AtomicBool::new(false));
    let outcome = pool.workers.in_place_scope(|scope| {
        scope.spawn(|_| {
            let _finish = Finish;
            work(&cancel);
        });
        serve(py, &mut pool.inbox, &cancel)
    });
    pool.give_back();
    outcome
}

fn serve(py: Python<'_>, inbox: &mut Receiver<Message>, cancel: &AtomicBool) -> PyResult<()> {
    let (mut outcome, mut has_raised) = (Ok(()), false);
    loop {
        let inbox = &mut *inbox;
        match py.detach(move || inbox.recv_timeout(SIGNAL_INTERVAL)) {
            Ok(Message::Done) => return outcome,
            // An exception does not cancel: the NaN that stands in for the product ends the solve
            // with an error, where a cancelled one would first save a spoilt checkpoint.
            Ok(Message::Call(job)) if !has_raised => {
                let called = job(py);
                has_raised = called.is_err();
                outcome = outcome.and(called);
            }
            _ => {}
        }
        if let Err(signal) = py.check_signals() {
            cancel.store(true, Ordering::Relaxed);
            outcome = outcome.and(Err(signal));
        }
    }
}

/// From a worker, runs `job` on the calling thread. `None` if it, or an earlier job, has raised.
pub fn ask<R: Send + 'static>(job: impl FnOnce(Python<'_>) -> PyResult<R> + Send + 'static) -> Option<R> {
    let (reply, answer) = channel();
    send(Message::Call(Box::new(move |py| job(py).map(|value| _ = reply.send(value)))));
    answer.recv().ok()
}
