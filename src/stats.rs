//! The counters behind `.liah/stats` and `.liah/metrics`.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::report::Measure;

#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Ordering::Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

macro_rules! counters {
    ($($name:ident: $help:literal,)*) => {
        /// What this mount has done since it started.
        #[derive(Default)]
        pub(crate) struct Stats {
            $(#[doc = $help] pub $name: Counter,)*
        }

        impl Stats {
            pub fn measures(&self) -> Vec<Measure> {
                vec![$(Measure { name: stringify!($name), help: $help, is_counter: true, value: self.$name.get() },)*]
            }
        }
    };
}

counters! {
    jobs: "Passes of a filter over a view.",
    blocks_scanned: "Blocks whose filter columns were read whole.",
    blocks_index_scanned: "Blocks answered through a replica's index.",
    blocks_skipped: "Blocks ruled out by their minimum and maximum.",
    blocks_offered: "Blocks handed to the indexer.",
    blocks_encoded: "Blocks written.",
    blocks_repaired: "Damaged blocks rebuilt from a replica.",
    bytes_read: "Bytes read from blobs for readers.",
    indexer_bytes_read: "Bytes read from blobs for the indexer.",
    upkeep_bytes_read: "Bytes read from blobs for sealing and repairs.",
    replicas_built: "Replicas published.",
    replicas_evicted: "Replicas dropped to keep the index budget.",
    replicas_damaged: "Replicas dropped because they failed a checksum.",
    offers_rejected: "Offers turned down for want of queue, budget or disk space.",
}
