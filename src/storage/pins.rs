//! What is being read on this mount, and so must stay in the trash.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use parking_lot::Mutex;

/// How many readers each version of each owner has. An owner is a file, or a replica's blob.
#[derive(Default)]
pub(crate) struct Pins(Mutex<BTreeMap<(u64, u64), usize>>);

/// Keeps what one version of an owner needs, and all later versions.
pub(crate) struct Pin {
    pins: Arc<Pins>,
    key: (u64, u64),
}

impl Pins {
    pub fn pin(self: &Arc<Self>, owner: u64, version: u64) -> Pin {
        *self.0.lock().entry((owner, version)).or_default() += 1;
        Pin { pins: self.clone(), key: (owner, version) }
    }

    /// The oldest version of each owner that is being read.
    pub fn all_oldest(&self) -> BTreeMap<u64, u64> {
        // Of equal keys, the last one stays.
        self.0.lock().keys().rev().copied().collect()
    }

    /// The oldest version of `owner` that is being read.
    pub fn oldest(&self, owner: u64) -> Option<u64> {
        self.0.lock().range((owner, 0)..=(owner, u64::MAX)).next().map(|((_, version), _)| *version)
    }
}

impl Clone for Pin {
    fn clone(&self) -> Self {
        self.pins.pin(self.key.0, self.key.1)
    }
}

impl Drop for Pin {
    fn drop(&mut self) {
        if let Entry::Occupied(mut count) = self.pins.0.lock().entry(self.key) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }
}
