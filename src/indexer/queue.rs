//! The bounded queue of offers, and the priority at which they are built.

use std::collections::{HashSet, VecDeque};
use std::time::{Duration, Instant};

use nix::unistd::{Pid, gettid};
use parking_lot::{Condvar, Mutex};

use super::Offer;
use crate::{Result, threads};

const MOST_OFFERS: usize = 8192;

/// After this long in the queue an offer is built at normal priority, so that a machine that is
/// never idle gets its indexes too.
const PATIENCE: Duration = Duration::from_secs(60);

/// Even at idle priority a build takes cache and memory bandwidth from a job. So an offer waits
/// until no filter has run for [`LULL`], in which the job reads its rows, but at most this long.
const COURTESY: Duration = Duration::from_secs(3);
const LULL: Duration = Duration::from_millis(10);

#[derive(Default)]
pub(super) struct Queue {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    offers: VecDeque<(Offer, Instant)>,
    /// The block and column of each offer that waits or is being built.
    pending: HashSet<(u64, u32)>,
    /// The threads that are building at idle priority.
    idlers: Vec<Pid>,
    /// How many callers wait for the queue to empty.
    waiters: usize,
    /// How many filter passes are running, and when the last one ended.
    passes: usize,
    last_pass: Option<Instant>,
    closed: bool,
}

impl State {
    /// When an offer that was made at `offered` may be taken.
    fn due(&self, offered: Instant) -> Instant {
        match self.last_pass {
            _ if self.waiters > 0 => offered,
            Some(ended) if self.passes == 0 => (ended + LULL).min(offered + COURTESY),
            _ => offered + COURTESY,
        }
    }

    fn hurry(&self) {
        self.idlers.iter().for_each(|&thread| threads::set_idle(thread, false));
    }
}

/// An offer that a builder has taken. It is pending until this is dropped.
pub(super) struct Turn<'a> {
    queue: &'a Queue,
    block: (u64, u32),
    offered: Instant,
}

impl Queue {
    /// False when the queue is full.
    pub fn push(&self, offer: Offer) -> bool {
        let mut state = self.state.lock();
        if state.offers.len() >= MOST_OFFERS || state.closed {
            return false;
        }
        if state.pending.insert(offer.block()) {
            // Those that hold memory go first.
            let place = if offer.held.is_some() { 0 } else { state.offers.len() };
            state.offers.insert(place, (offer, Instant::now()));
            self.changed.notify_all();
        }
        true
    }

    /// Waits for an offer. None when the queue is closed.
    pub fn next(&self) -> Option<(Offer, Turn<'_>)> {
        let mut state = self.state.lock();
        let (offer, offered) = loop {
            let (now, dues) =
                (Instant::now(), state.offers.iter().map(|(_, offered)| state.due(*offered)));
            if let Some(at) = dues.clone().position(|due| due <= now) {
                break state.offers.remove(at)?;
            }
            match dues.min() {
                Some(due) => drop(self.changed.wait_until(&mut state, due)),
                None if state.closed => return None,
                None => self.changed.wait(&mut state),
            }
        };
        let block = offer.block();
        Some((offer, Turn { queue: self, block, offered }))
    }

    pub fn begin_pass(&self) {
        self.state.lock().passes += 1;
    }

    pub fn end_pass(&self) {
        let mut state = self.state.lock();
        (state.passes, state.last_pass) = (state.passes - 1, Some(Instant::now()));
        if state.passes == 0 && !state.offers.is_empty() {
            self.changed.notify_all();
        }
    }

    pub fn holds(&self, block: (u64, u32)) -> bool {
        self.state.lock().pending.contains(&block)
    }

    pub fn len(&self) -> u64 {
        self.state.lock().pending.len() as u64
    }

    pub fn wait(&self) {
        let mut state = self.state.lock();
        state.waiters += 1;
        self.changed.notify_all();
        while !state.pending.is_empty() && !state.closed {
            // Again and again: a builder that had just chosen idle priority may take it after a raise.
            state.hurry();
            self.changed.wait_for(&mut state, Duration::from_millis(100));
        }
        state.waiters -= 1;
    }

    pub fn close(&self) {
        let mut state = self.state.lock();
        state.waiters += 1;
        state.hurry();
        state.closed = true;
        state.offers.clear();
        self.changed.notify_all();
    }
}

impl Turn<'_> {
    /// Runs `work` when the processor is idle, unless someone is waiting for it. It gets a thread of
    /// its own, so that the catalog is never locked by a thread that may not run for a long time.
    pub fn when_idle<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        let run = || {
            let thread = gettid();
            let mut state = self.queue.state.lock();
            let idle = state.waiters == 0 && self.offered.elapsed() < PATIENCE;
            state.idlers.extend(idle.then_some(thread));
            drop(state);
            if idle {
                threads::set_idle(thread, true);
            }
            (thread, threads::guarded(work))
        };
        let (thread, result) =
            std::thread::scope(|scope| scope.spawn(run).join()).expect("panics are caught");
        self.queue.state.lock().idlers.retain(|&idler| idler != thread);
        result
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.queue.state.lock().pending.remove(&self.block);
        self.queue.changed.notify_all();
    }
}
