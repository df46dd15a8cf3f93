//! The daemon's one memory budget, shared out into pools.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::{Condvar, Mutex};

/// What the program, its threads and the database take, however small the budget.
const FIXED_BYTES: u64 = 32 << 20;

/// The shares of `--memory`, after the fixed part. What they leave is for FUSE and the allocator.
pub(crate) struct Memory {
    pub limit: u64,
    /// Written bytes that are not stored yet.
    pub dirty: Arc<Pool>,
    /// Scratch space for encoding blocks.
    pub encoding: Arc<Pool>,
    /// Scanned columns that wait for the indexer.
    pub offers: Arc<Pool>,
    /// Scratch space for building replicas.
    pub building: Arc<Pool>,
    /// Scratch space for filtering blocks.
    pub scanning: Arc<Pool>,
    /// Scratch space for rendering. Whoever holds some waits for nothing else.
    pub rendering: Arc<Pool>,
    /// Rendered views.
    pub views: Arc<Pool>,
}

impl Memory {
    pub fn new(limit: u64) -> Self {
        let pool = |percent| Pool::new((limit - FIXED_BYTES) / 100 * percent);
        Self {
            limit,
            dirty: pool(21),
            encoding: pool(24),
            offers: pool(10),
            building: pool(10),
            scanning: pool(5),
            rendering: pool(3),
            views: pool(6),
        }
    }

    /// The size of a cache. Together they take 16 percent.
    pub fn percent(&self, percent: u64) -> u64 {
        (self.limit - FIXED_BYTES) / 100 * percent
    }

    /// The most text that a new block may hold, so that two can be encoded while a third fills.
    pub fn largest_block(&self) -> u64 {
        (self.limit / 16).min((self.limit - FIXED_BYTES) / 15)
    }

    pub fn used(&self) -> u64 {
        [
            &self.dirty,
            &self.encoding,
            &self.offers,
            &self.building,
            &self.scanning,
            &self.rendering,
            &self.views,
        ]
        .iter()
        .map(|pool| pool.used())
        .sum()
    }
}

/// A number of bytes to be charged against.
pub(crate) struct Pool {
    limit: u64,
    used: Mutex<u64>,
    freed: Condvar,
}

impl Pool {
    fn new(limit: u64) -> Arc<Self> {
        Arc::new(Self { limit, used: Mutex::new(0), freed: Condvar::new() })
    }

    pub fn limit(&self) -> u64 {
        self.limit
    }

    pub fn used(&self) -> u64 {
        *self.used.lock()
    }

    /// Waits for room. A request larger than the pool is granted when the pool is empty.
    pub fn wait_for(self: &Arc<Self>, bytes: u64) -> Charge {
        let mut used = self.used.lock();
        while *used > 0 && *used + bytes > self.limit {
            self.freed.wait(&mut used);
        }
        *used += bytes;
        Charge { pool: self.clone(), bytes }
    }

    pub fn try_take(self: &Arc<Self>, bytes: u64) -> Option<Charge> {
        let mut used = self.used.lock();
        (*used + bytes <= self.limit).then(|| {
            *used += bytes;
            Charge { pool: self.clone(), bytes }
        })
    }

    /// Counts memory that is in use already, room or not.
    pub fn take(self: &Arc<Self>, bytes: u64) -> Charge {
        *self.used.lock() += bytes;
        Charge { pool: self.clone(), bytes }
    }
}

/// Bytes taken from a pool, and given back on drop.
pub(crate) struct Charge {
    pool: Arc<Pool>,
    bytes: u64,
}

impl Charge {
    pub fn resize(&mut self, bytes: u64) {
        let mut used = self.pool.used.lock();
        *used = *used - self.bytes + bytes;
        if bytes < self.bytes {
            self.pool.freed.notify_all();
        }
        self.bytes = bytes;
    }

    pub fn give_back(&mut self, bytes: u64) {
        self.resize(self.bytes.saturating_sub(bytes));
    }

    /// Ties the charge to `data`: it is given back when the last slice of the result goes.
    pub fn cover(mut self, data: Vec<u8>) -> Bytes {
        self.resize(data.len() as u64);
        Bytes::from_owner(Covered { data, _charge: self })
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.resize(0);
    }
}

struct Covered {
    data: Vec<u8>,
    _charge: Charge,
}

impl AsRef<[u8]> for Covered {
    fn as_ref(&self) -> &[u8] {
        &self.data
    }
}
