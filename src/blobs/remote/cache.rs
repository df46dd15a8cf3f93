//! Pages of blobs in one nameless local file of fixed size, which ends with the process.
//!
//! A cache that cannot read or write its file misses; it never fails a read.

use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::{Condvar, Mutex};

use crate::units::parse_size;
use crate::{Error, Result};

pub(super) const PAGE: u64 = 128 << 10;
const DEFAULT_SIZE: u64 = 4 << 30;
const MOST_PAGES_AHEAD: u64 = 64;
const MOST_STREAMS: usize = 64;

type Key = (Arc<str>, u64);

pub(super) struct Cache {
    file: Option<File>,
    capacity: usize,
    state: Mutex<State>,
    /// Signals the end of a claim.
    settled: Condvar,
}

#[derive(Default)]
struct State {
    pages: BTreeMap<Key, usize>,
    slots: Vec<Slot>,
    /// The clock hand: the next slot to consider for reuse.
    hand: usize,
    /// Pages that are on their way.
    claims: Vec<(Arc<str>, Range<u64>)>,
    /// Recent reads, the latest last.
    streams: VecDeque<Stream>,
}

#[derive(Default)]
struct Slot {
    key: Option<Key>,
    /// Reads and writes in progress. A slot in use is not given to another page.
    users: u32,
    was_read: bool,
}

/// Reads of one blob, each starting where the last one ended.
struct Stream {
    name: Arc<str>,
    bytes: Range<u64>,
    /// The page up to which fetches have been asked for.
    asked: u64,
}

impl State {
    fn is_claimed(&self, name: &str, page: u64) -> bool {
        self.claims.iter().any(|(claimed, pages)| **claimed == *name && pages.contains(&page))
    }

    /// Takes a new slot, or else one that was not read since the hand last passed.
    fn take_slot(&mut self, capacity: usize) -> Option<usize> {
        if self.slots.len() < capacity {
            self.slots.push(Slot { users: 1, ..Slot::default() });
            return Some(self.slots.len() - 1);
        }
        for _ in 0..2 * capacity {
            let index = self.hand;
            self.hand = (index + 1) % capacity;
            let slot = &mut self.slots[index];
            if slot.users == 0 && !std::mem::take(&mut slot.was_read) {
                slot.users = 1;
                slot.key.take().map(|key| self.pages.remove(&key));
                return Some(index);
            }
        }
        None
    }
}

impl Cache {
    /// The cache that `LIAHFS_CACHE_DIR` and `LIAHFS_CACHE_SIZE` describe.
    pub(super) fn from_environment() -> Result<Self> {
        let size = std::env::var("LIAHFS_CACHE_SIZE").ok().map(|text| parse_size(&text));
        let size = size.transpose().map_err(|error| error.about("LIAHFS_CACHE_SIZE"))?;
        if size.is_some_and(|size| size < PAGE) {
            return Ok(Self::new(None, 0));
        }
        // Not /tmp, which is often memory.
        let folder = std::env::var_os("LIAHFS_CACHE_DIR").map_or("/var/tmp".into(), PathBuf::from);
        let file = tempfile::tempfile_in(&folder).map_err(|error| {
            let folder = folder.display();
            Error::from(error).about(format!("cannot make a cache in {folder} (LIAHFS_CACHE_DIR)"))
        })?;
        let disk = nix::sys::statvfs::fstatvfs(&file)?;
        let free = disk.blocks_available() * disk.fragment_size();
        Ok(Self::new(Some(file), size.unwrap_or(DEFAULT_SIZE.min(free / 4))))
    }

    pub(super) fn new(file: Option<File>, size: u64) -> Self {
        let capacity = (size / PAGE) as usize;
        Self { file, capacity, state: Mutex::default(), settled: Condvar::new() }
    }

    pub(super) fn is_on(&self) -> bool {
        self.capacity > 0
    }

    /// Fills `out` from `offset` in a page, if that is here or on its way.
    pub(super) fn read(&self, name: &str, page: u64, offset: usize, out: &mut [u8]) -> bool {
        let Some(file) = &self.file else { return false };
        let key = (Arc::from(name), page);
        let mut state = self.state.lock();
        self.settled.wait_while(&mut state, |state| state.is_claimed(name, page));
        let Some(&index) = state.pages.get(&key) else { return false };
        state.slots[index].users += 1;
        state.slots[index].was_read = true;
        drop(state);
        let read = file.read_exact_at(out, index as u64 * PAGE + offset as u64);
        self.state.lock().slots[index].users -= 1;
        read.is_ok()
    }

    /// Keeps `bytes`, which start at the page `first` and end with a page or with the blob.
    pub(super) fn insert(&self, name: &str, first: u64, bytes: &[u8]) {
        let Some(file) = &self.file else { return };
        let name = Arc::<str>::from(name);
        for (page, bytes) in (first..).zip(bytes.chunks(PAGE as usize)) {
            let Some(index) = self.state.lock().take_slot(self.capacity) else { return };
            let written = file.write_all_at(bytes, index as u64 * PAGE);
            let mut state = self.state.lock();
            state.slots[index].users -= 1;
            if written.is_ok() {
                state.slots[index].key = Some((name.clone(), page));
                if let Some(old) = state.pages.insert((name.clone(), page), index) {
                    state.slots[old].key = None;
                }
            }
        }
    }

    /// Keeps a whole blob, unless it would push out most of the rest.
    pub(super) fn insert_whole(&self, name: &str, parts: &[Bytes]) {
        if parts.iter().map(Bytes::len).sum::<usize>() > self.capacity * PAGE as usize / 2 {
            return;
        }
        let (mut page, mut number) = (Vec::with_capacity(PAGE as usize), 0);
        for mut rest in parts.iter().map(|part| &part[..]) {
            while !rest.is_empty() {
                let taken;
                (taken, rest) = rest.split_at(rest.len().min(PAGE as usize - page.len()));
                page.extend_from_slice(taken);
                if page.len() == PAGE as usize {
                    self.insert(name, number, &page);
                    number += 1;
                    page.clear();
                }
            }
        }
        self.insert(name, number, &page);
    }

    pub(super) fn forget(&self, name: &str) {
        let name = Arc::<str>::from(name);
        let State { pages, slots, .. } = &mut *self.state.lock();
        let held: Vec<_> = pages.range((name.clone(), 0)..(name, u64::MAX)).map(|e| *e.1).collect();
        for index in held {
            slots[index].was_read = false;
            slots[index].key.take().map(|key| pages.remove(&key));
        }
    }

    /// Notes a read, and returns the absent pages that should be fetched ahead of it: as many
    /// as its stream has read so far, once half of those already asked for are used up.
    pub(super) fn pages_ahead(&self, name: &str, size: u64, read: &Range<u64>) -> Vec<u64> {
        let mut state = self.state.lock();
        // Reads are widened to whole checksums, so one may overlap the last by a little.
        let continues = |stream: &Stream| {
            *stream.name == *name && stream.bytes.end.abs_diff(read.start) <= PAGE / 16
        };
        let found = state.streams.iter().rposition(continues);
        let fresh = || Stream { name: name.into(), bytes: read.clone(), asked: 0 };
        let mut stream = found.and_then(|index| state.streams.remove(index)).unwrap_or_else(fresh);
        let so_far = read.start.saturating_sub(stream.bytes.start) / PAGE;
        let window = so_far.min(MOST_PAGES_AHEAD).min(self.capacity as u64 / 8);
        let next = read.end.div_ceil(PAGE);
        let mut ahead = 0..0;
        if window > 0 && stream.asked <= next + window / 2 {
            ahead = stream.asked.max(next)..(next + window).min(size.div_ceil(PAGE));
            stream.asked = next + window;
        }
        let name = stream.name.clone();
        stream.bytes.end = read.end;
        if state.streams.len() == MOST_STREAMS {
            state.streams.pop_front();
        }
        state.streams.push_back(stream);
        let is_absent = |page: &u64| {
            !state.pages.contains_key(&(name.clone(), *page)) && !state.is_claimed(&name, *page)
        };
        ahead.filter(is_absent).collect()
    }

    /// Makes readers of `pages` wait until the claim is dropped.
    pub(super) fn claim(self: &Arc<Self>, name: &str, pages: Range<u64>) -> Claim {
        let claimed = (Arc::<str>::from(name), pages);
        self.state.lock().claims.push(claimed.clone());
        Claim { cache: self.clone(), claimed }
    }
}

/// Pages that are being fetched.
pub(super) struct Claim {
    cache: Arc<Cache>,
    claimed: (Arc<str>, Range<u64>),
}

impl Claim {
    pub(super) fn fulfil(&self, bytes: &[u8]) {
        self.cache.insert(&self.claimed.0, self.claimed.1.start, bytes);
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.cache.state.lock().claims.retain(|claimed| *claimed != self.claimed);
        self.cache.settled.notify_all();
    }
}
