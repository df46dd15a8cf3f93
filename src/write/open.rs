//! What all handles on one file share.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Instant, SystemTime};

use parking_lot::{Condvar, Mutex};

use super::draft::Draft;
use super::stream::Stream;
use crate::catalog::Attr;
use crate::storage::{Extent, Snapshot, Storage};
use crate::{Error, Result};

pub(super) struct OpenFile {
    pub ino: u64,
    pub state: Mutex<State>,
    /// Signals that a piece has been stored in the background.
    pub stored: Condvar,
    /// Apart from the state, so that `stat` never waits for a write.
    pub pending: Mutex<Option<Pending>>,
    /// How many times another mount was found to have changed the bytes.
    pub foreign_edits: AtomicU64,
    /// How many times writes were dropped because the lease had been lost.
    pub lost_drafts: AtomicU64,
}

/// What writes have changed of a file's attributes since its last commit.
#[derive(Clone, Copy)]
pub(super) struct Pending {
    pub size: u64,
    /// Roughly the bytes that are only in memory.
    pub unstored: u64,
    pub ctime: SystemTime,
    /// None when the time was set after the last write.
    pub mtime: Option<SystemTime>,
}

impl Pending {
    pub fn over(self, attr: Attr) -> Attr {
        Attr {
            size: self.size,
            ctime: attr.ctime.max(self.ctime),
            mtime: self.mtime.unwrap_or(attr.mtime),
            is_tentative: true,
            ..attr
        }
    }
}

pub(super) struct State {
    /// The committed version.
    pub base: Snapshot,
    /// The next one, from the first write after a commit.
    pub draft: Option<Draft>,
    pub stream: Stream,
    /// When writes began to pile up: the draft's start, or the last piece cut from it.
    pub piling_since: Instant,
    /// The bytes that background work is encoding, by ticket. An edit shortens the range.
    claims: Vec<(u64, Range<u64>)>,
    next_ticket: u64,
    /// The ranges that are being stored in the background.
    pub storing: Vec<Range<u64>>,
    /// Why storing in the background failed. The bytes are still in the draft.
    pub failure: Option<Error>,
    /// Whether this mount has taken the file's lease and is to keep it through commits.
    pub leased: bool,
    /// The version number and extents of a commit that got no answer.
    pub doubted: Option<(u64, Vec<Extent>)>,
}

impl OpenFile {
    pub fn new(base: Snapshot) -> Self {
        let ino = base.ino;
        let state = State {
            base,
            draft: None,
            stream: Stream::default(),
            piling_since: Instant::now(),
            claims: Vec::new(),
            next_ticket: 0,
            storing: Vec::new(),
            failure: None,
            leased: false,
            doubted: None,
        };
        Self {
            ino,
            state: Mutex::new(state),
            stored: Condvar::new(),
            pending: Mutex::new(None),
            foreign_edits: AtomicU64::new(0),
            lost_drafts: AtomicU64::new(0),
        }
    }

    /// Moves on to the latest committed version, unless there are writes on top of this one.
    pub fn refresh(&self, state: &mut State, storage: &Storage) -> Result<()> {
        if state.draft.is_none() {
            let latest = storage.snapshot(self.ino)?;
            if latest.edition != state.base.edition {
                self.foreign_edits.fetch_add(1, Ordering::Relaxed);
                state.edited(&(0..u64::MAX));
                state.stream = Stream::default();
            }
            state.base = latest;
        }
        Ok(())
    }
}

impl State {
    pub fn size(&self) -> u64 {
        self.draft.as_ref().map_or(self.base.size, |draft| draft.size)
    }

    pub fn within(&self, range: &Range<u64>) -> Vec<Extent> {
        self.draft.as_ref().map_or_else(|| self.base.within(range), |draft| draft.within(range))
    }

    /// Starts watching `range` for edits.
    pub fn claim(&mut self, range: Range<u64>) -> u64 {
        self.next_ticket += 1;
        self.claims.push((self.next_ticket, range));
        self.next_ticket
    }

    /// Whether an extent's bytes are still those that were there at the claim.
    pub fn is_unedited(&self, ticket: u64, extent: &Extent) -> bool {
        self.claims.iter().any(|(claim, range)| {
            *claim == ticket && range.start <= extent.start && extent.end() <= range.end
        })
    }

    pub fn drop_claim(&mut self, ticket: u64) {
        self.claims.retain(|(claim, _)| *claim != ticket);
    }

    pub fn edited(&mut self, edit: &Range<u64>) {
        for (_, range) in self.claims.iter_mut().filter(|(_, range)| range.start < edit.end) {
            range.end = range.end.min(edit.start);
        }
    }
}
