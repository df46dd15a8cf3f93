//! How a handle is being read, which decides what is rendered for it.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};

pub(crate) struct Pace {
    /// Where the last read ended.
    read_to: AtomicU64,
    under_way: AtomicU32,
    has_overlapped: AtomicBool,
}

/// A read that is under way.
pub(crate) struct Stride<'a> {
    pace: &'a Pace,
    pub is_sequential: bool,
    /// Whether the handle's reads come side by side, as when the kernel reads ahead.
    pub is_parallel: bool,
}

impl Default for Pace {
    fn default() -> Self {
        Self { read_to: u64::MAX.into(), under_way: 0.into(), has_overlapped: false.into() }
    }
}

impl Pace {
    pub fn begin(&self, range: &Range<u64>) -> Stride<'_> {
        let overlaps = self.under_way.fetch_add(1, Relaxed) > 0;
        // Requests that are sent side by side arrive a little out of order.
        let jump = self.read_to.swap(range.end, Relaxed).abs_diff(range.start);
        Stride {
            pace: self,
            is_sequential: jump <= 2 * (range.end - range.start),
            is_parallel: self.has_overlapped.fetch_or(overlaps, Relaxed) | overlaps,
        }
    }
}

impl Drop for Stride<'_> {
    fn drop(&mut self) {
        self.pace.under_way.fetch_sub(1, Relaxed);
    }
}
