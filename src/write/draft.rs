//! The next version of a file while it is being written: extents that can be cut and replaced.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use crate::memory::{Charge, Pool};
use crate::storage::{Content, Extent, Source};

pub(super) struct Draft {
    /// By start.
    extents: BTreeMap<u64, Extent>,
    /// The latest run of writes, which still grows. No extent overlaps it.
    run: Option<Run>,
    pub size: u64,
    /// Roughly the bytes that are only in memory: overwritten ones count until the next spill.
    pub unstored: u64,
    /// Whether any write was other than an append to the committed version.
    pub rewrites: bool,
}

struct Run {
    start: u64,
    data: Vec<u8>,
    charge: Charge,
}

impl Run {
    fn end(&self) -> u64 {
        self.start + self.data.len() as u64
    }
}

/// What keeping track of a run costs.
const RUN_OVERHEAD: u64 = 200;

impl Draft {
    pub fn new(content: &Content) -> Self {
        let extents = content.extents.iter().map(|extent| (extent.start, extent.clone())).collect();
        Self { extents, run: None, size: content.size, unstored: 0, rewrites: false }
    }

    /// `expected` is how long a run that has grown large is likely to get.
    pub fn write(&mut self, offset: u64, data: &[u8], pool: &Arc<Pool>, expected: u64) {
        let end = offset + data.len() as u64;
        if self.run.as_ref().is_some_and(|run| run.end() != offset) {
            self.end_run();
        }
        self.remove(&(offset..end));
        let run = self.run.get_or_insert_with(|| Run {
            start: offset,
            data: Vec::new(),
            charge: pool.take(0),
        });
        if run.data.len() + data.len() > run.data.capacity().max(1 << 20) {
            // Pages cost memory only once they are written to, and growing step by step copies them.
            run.data.reserve((expected as usize).saturating_sub(run.data.len()));
        }
        run.data.extend_from_slice(data);
        run.charge.resize(run.data.len() as u64 + RUN_OVERHEAD);
        self.unstored += data.len() as u64 + RUN_OVERHEAD;
        self.size = self.size.max(end);
    }

    /// Turns the growing run into an extent, whose bytes can be shared.
    pub fn end_run(&mut self) {
        if let Some(Run { start, data, charge }) = self.run.take() {
            let len = data.len() as u64;
            self.extents
                .insert(start, Extent { start, len, source: Source::Memory(charge.cover(data)) });
        }
    }

    /// Starts a run with a copy of the bytes from `start` to the end, if they are one short extent
    /// in memory. What follows then joins them, and they no longer keep a large buffer alive.
    pub fn restart_run(&mut self, start: u64, pool: &Arc<Pool>, expected: u64) {
        if let [Extent { start: first, len, source: Source::Memory(data) }] =
            &self.within(&(start..self.size))[..]
            && (*first, first + len) == (start, self.size)
            && *len < expected / 2
        {
            self.remove(&(start..self.size));
            let mut copy = Vec::with_capacity(expected as usize);
            copy.extend_from_slice(data);
            self.run = Some(Run { start, data: copy, charge: pool.take(*len) });
        }
    }

    /// Makes `range` a hole.
    pub fn clear(&mut self, range: &Range<u64>) {
        if self.run.as_ref().is_some_and(|run| run.start < range.end && range.start < run.end()) {
            self.end_run();
        }
        self.remove(range);
    }

    fn remove(&mut self, range: &Range<u64>) {
        let starts: Vec<u64> = self.overlapping(range).map(|extent| extent.start).collect();
        for start in starts {
            let extent = self.extents.remove(&start).expect("the extent was just seen");
            for rest in [extent.start..range.start, range.end..extent.end()]
                .iter()
                .filter(|rest| !rest.is_empty())
            {
                self.extents.insert(rest.start, extent.clip(rest));
            }
        }
    }

    pub fn replace(&mut self, extent: Extent) {
        self.clear(&(extent.start..extent.end()));
        self.extents.insert(extent.start, extent);
    }

    fn overlapping(&self, range: &Range<u64>) -> impl Iterator<Item = &Extent> {
        let before = self.extents.range(..range.start).next_back().map(|(_, extent)| extent);
        let inside = self.extents.range(range.clone()).map(|(_, extent)| extent);
        before
            .filter(|extent| extent.end() > range.start && !range.is_empty())
            .into_iter()
            .chain(inside)
    }

    /// The parts of the extents that lie within `range`.
    pub fn within(&self, range: &Range<u64>) -> Vec<Extent> {
        let mut found: Vec<_> = self.overlapping(range).map(|extent| extent.clip(range)).collect();
        if let Some(run) =
            self.run.as_ref().filter(|run| run.start < range.end && range.start < run.end())
        {
            let (start, end) = (run.start.max(range.start), run.end().min(range.end));
            let data = Bytes::copy_from_slice(
                &run.data[(start - run.start) as usize..(end - run.start) as usize],
            );
            found.insert(
                found.partition_point(|extent| extent.start < start),
                Extent { start, len: end - start, source: Source::Memory(data) },
            );
        }
        found
    }

    /// All extents, in order.
    pub fn extents(&mut self) -> impl DoubleEndedIterator<Item = &Extent> {
        self.end_run();
        self.extents.values()
    }
}
