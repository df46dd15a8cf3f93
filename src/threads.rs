//! Running work on several cores, in the background, and without letting a panic spread.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::{self, JoinHandle};

use crate::{Error, Result};

pub(crate) fn cores() -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from));
    *CORES
}

/// Runs `work`, turning a panic into `EIO`.
pub fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.downcast_ref::<&str>().copied());
        Err(Error::internal(text.unwrap_or("a panic")))
    })
}

/// Maps `items` in order on up to `width` threads, and stops at the first error.
///
/// Each call has threads of its own, the caller's among them. In a shared pool, a short call would
/// queue behind a long one.
pub(crate) fn map<I: Sync, T: Send>(
    items: &[I],
    width: usize,
    work: impl Fn(&I) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let next = AtomicUsize::new(0);
    let run = || {
        let mut done = Vec::new();
        loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(item) = items.get(index) else { return done };
            let result = guarded(|| work(item));
            if result.is_err() {
                next.fetch_max(items.len(), Ordering::Relaxed);
            }
            done.push((index, result));
        }
    };
    let mut done = thread::scope(|scope| {
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, run).ok();
        let others: Vec<_> = (1..width.min(items.len())).filter_map(spawn).collect();
        let mut done = run();
        done.extend(others.into_iter().flat_map(|other| other.join().expect("panics are caught")));
        done
    });
    done.sort_unstable_by_key(|(index, _)| *index);
    done.into_iter().map(|(_, result)| result).collect()
}

pub(crate) fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
    Ok(thread::Builder::new().name(name.to_owned()).spawn(work)?)
}

/// Lets a thread run only when no other wants the processor, or with `idle` false as any other.
/// Only a privileged process may do the latter.
#[allow(unsafe_code)]
pub(crate) fn set_idle(thread: nix::unistd::Pid, idle: bool) {
    let policy = if idle { libc::SCHED_IDLE } else { libc::SCHED_OTHER };
    // SAFETY: `sched_param` is plain integers, and the call only reads it.
    unsafe { libc::sched_setscheduler(thread.as_raw(), policy, &std::mem::zeroed()) };
}
