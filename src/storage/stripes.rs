//! Recently rendered stripes of text, and those rendered ahead of a reader.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use parking_lot::Mutex;

use crate::Result;
use crate::threads::guarded;

/// A piece or a view, and the number of a stripe in it.
type Key = (u64, usize);
type Slot = Arc<OnceLock<Result<Bytes>>>;

/// First in, first out: a stripe is used for a moment after it is made, and then not again. Caches
/// that resist scans would drop what was read ahead.
pub(crate) struct Stripes {
    limit: u64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    slots: HashMap<Key, Slot>,
    order: VecDeque<(Key, u64)>,
    used: u64,
}

impl State {
    fn forget(&mut self, key: Key) {
        self.slots.remove(&key);
        if let Some(at) = self.order.iter().position(|(other, _)| *other == key) {
            self.used -= self.order.remove(at).map_or(0, |(_, size)| size);
        }
    }
}

impl Stripes {
    pub fn new(limit: u64) -> Self {
        Self { limit, state: Mutex::default() }
    }

    /// The slot for a stripe, and whether it is new.
    fn slot(&self, key: Key, size: u64) -> (Slot, bool) {
        let mut state = self.state.lock();
        if let Some(slot) = state.slots.get(&key) {
            return (slot.clone(), false);
        }
        let size = size + 200;
        while state.used + size > self.limit {
            let Some((oldest, size)) = state.order.pop_front() else { break };
            state.slots.remove(&oldest);
            state.used -= size;
        }
        state.used += size;
        state.order.push_back((key, size));
        (state.slots.entry(key).or_default().clone(), true)
    }

    /// A stripe of `size` bytes. One thread renders it, and others that want it wait.
    pub fn get(&self, key: Key, size: u64, render: impl Fn() -> Result<Bytes>) -> Result<Bytes> {
        let (slot, _) = self.slot(key, size);
        let mut own = false;
        let result = slot.get_or_init(|| {
            own = true;
            render()
        });
        if result.is_ok() {
            return result.clone();
        }
        // A failure is not remembered, and one from earlier may have passed.
        self.state.lock().forget(key);
        if own { result.clone() } else { render() }
    }

    /// Renders a stripe in the background, unless it is there or under way.
    pub fn prefetch<F>(&self, key: Key, size: u64, prepare: impl FnOnce() -> F)
    where
        F: FnOnce() -> Result<Bytes> + Send + 'static,
    {
        if let (slot, true) = self.slot(key, size) {
            let (slot, render) = (Arc::downgrade(&slot), prepare());
            rayon::spawn_fifo(move || {
                if let Some(slot) = slot.upgrade() {
                    slot.get_or_init(|| guarded(render));
                }
            });
        }
    }

    /// Whether text of this size would stay long enough to be read a little at a time.
    pub fn fits(&self, size: u64) -> bool {
        size <= self.limit / 4
    }

    /// How far ahead of a reader it is worth rendering.
    pub fn reach(&self, wanted: u64) -> u64 {
        wanted.min(self.limit / 8)
    }
}
