//! A handle on an open file.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use parking_lot::MutexGuard;

use super::Writer;
use super::draft::Draft;
use super::open::{OpenFile, Pending, State};
use crate::journal::OPERATOR;
use crate::storage::{LARGE_READ, Pace, Purpose, READ_AHEAD};
use crate::{Error, Result, threads};

/// Writes to a file that stays open are committed after this long, so that views see a growing log.
const OVERDUE: Duration = Duration::from_secs(5);

/// An open file. Dropping it closes it; call [`File::flush`] first to learn whether that worked.
pub struct File {
    pub(super) writer: Arc<Writer>,
    pub(super) open: Arc<OpenFile>,
    /// The file's counts of foreign edits and of lost drafts when this handle was made.
    foreign_edits: u64,
    lost_drafts: u64,
    has_written: AtomicBool,
    pace: Pace,
}

impl File {
    pub(super) fn new(writer: Arc<Writer>, open: Arc<OpenFile>) -> Self {
        Self {
            foreign_edits: open.foreign_edits.load(Relaxed),
            lost_drafts: open.lost_drafts.load(Relaxed),
            writer,
            open,
            has_written: AtomicBool::new(false),
            pace: Pace::default(),
        }
    }

    pub(super) fn refreshed(mut self) -> Result<Self> {
        self.open.refresh(&mut self.open.state.lock(), &self.writer.storage)?;
        self.foreign_edits = self.open.foreign_edits.load(Relaxed);
        Ok(self)
    }

    /// The file's inode number.
    pub fn ino(&self) -> u64 {
        self.open.ino
    }

    /// Whether writes to the file were dropped, after a failed close, since this was last asked.
    /// Whoever has cached its bytes must forget them.
    pub fn take_lost_writes(&self) -> bool {
        self.writer.lost_writes.lock().remove(&self.ino())
    }

    /// Reads `len` bytes, or fewer at the end of the file.
    pub fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        let storage = &self.writer.storage;
        let mut state = self.open.state.lock();
        // The kernel may know of a larger size from another node, and `tail -f` waits for one.
        if storage.catalog.is_shared() && offset.saturating_add(len as u64) > state.size() {
            self.open.refresh(&mut state, storage)?;
        }
        let range = offset..state.size().min(offset.saturating_add(len as u64));
        if range.is_empty() {
            return Ok(Bytes::new());
        }
        let (extents, pin) = (state.within(&range), state.base.pin.clone());
        let stride = self.pace.begin(&range);
        if len as u64 >= LARGE_READ && stride.is_parallel {
            drop(state);
            return storage.read_alone(&extents, range);
        }
        let ahead = (stride.is_sequential && state.draft.is_none())
            .then(|| state.within(&(range.end..range.end + storage.stripes.reach(READ_AHEAD))));
        drop(state);
        storage.prefetch(&ahead.unwrap_or_default(), &pin);
        storage.read_extents(&extents, range, Purpose::Reader)
    }

    /// Writes all of `data` at `offset`.
    pub fn write(&self, offset: u64, data: &[u8]) -> Result<()> {
        self.write_at(Some(offset), data)
    }

    /// Writes all of `data` at the end of the file.
    pub fn append(&self, data: &[u8]) -> Result<()> {
        self.write_at(None, data)
    }

    fn write_at(&self, offset: Option<u64>, data: &[u8]) -> Result<()> {
        if data.is_empty() {
            return Ok(());
        }
        self.make_room()?;
        let mut state = self.begin_edit(offset.is_none())?;
        let size = state.size();
        let range = checked_range(offset.unwrap_or(size), data.len() as u64)?;
        let expected = state.stream.expected_run();
        self.edit(&mut state, &range, |draft| {
            draft.write(range.start, data, &self.writer.storage.memory.dirty, expected)
        });
        if range.start == size {
            self.appended(&mut state, data.len() as u64);
        }
        Ok(())
    }

    /// Cuts the file short, or extends it with a hole.
    pub fn set_size(&self, size: u64) -> Result<()> {
        let range = checked_range(size, 0)?.start..u64::MAX;
        let mut state = self.begin_edit(false)?;
        state.stream.truncated(size);
        self.edit(&mut state, &range, |draft| {
            draft.clear(&range);
            draft.size = size;
        });
        Ok(())
    }

    /// Extends the file to cover a range if `grow`, and turns the range into zeros if `zero`.
    /// No space is set aside, since what the bytes will take is not known.
    pub fn allocate(&self, offset: u64, len: u64, grow: bool, zero: bool) -> Result<()> {
        let range = checked_range(offset, len)?;
        let cleared = if zero { range.clone() } else { 0..0 };
        let mut state = self.begin_edit(false)?;
        self.edit(&mut state, &cleared, |draft| {
            draft.clear(&cleared);
            draft.size = draft.size.max(if grow { range.end } else { 0 });
        });
        Ok(())
    }

    /// Locks the file for an edit. On a shared catalog the first after a commit takes the lease.
    fn begin_edit(&self, appends: bool) -> Result<MutexGuard<'_, State>> {
        let storage = &self.writer.storage;
        storage.check_writable()?;
        let mut state = self.open.state.lock();
        if state.draft.is_none() && storage.catalog.is_shared() {
            storage.catalog.take_lease(self.ino())?;
            state.leased = true;
            let current =
                self.open.refresh(&mut state, storage).and_then(|()| self.check_current(appends));
            current.inspect_err(|_| self.end_lease(&mut state))?;
        }
        self.check_current(appends)?;
        Ok(state)
    }

    /// An offset that was chosen before another node's edit may mean something else after it.
    fn check_current(&self, appends: bool) -> Result<()> {
        self.check_nothing_lost()?;
        if appends || self.foreign_edits == self.open.foreign_edits.load(Relaxed) {
            return Ok(());
        }
        Err(Error::new(
            libc::ESTALE,
            "another node has changed the file since it was opened here; open it again",
        ))
    }

    fn check_nothing_lost(&self) -> Result<()> {
        if !self.has_written.load(Relaxed)
            || self.lost_drafts == self.open.lost_drafts.load(Relaxed)
        {
            return Ok(());
        }
        Err(Error::new(
            libc::ESTALE,
            "another node took the file over while this one was cut off; the last writes are lost",
        ))
    }

    fn end_lease(&self, state: &mut State) {
        if std::mem::take(&mut state.leased) {
            // If this fails, a heartbeat returns it once the file is closed.
            let _ = self.writer.storage.catalog.return_lease(self.ino());
        }
    }

    fn edit(&self, state: &mut State, range: &Range<u64>, change: impl FnOnce(&mut Draft)) {
        state.edited(range);
        if state.draft.is_none() {
            state.piling_since = Instant::now();
        }
        let draft = state.draft.get_or_insert_with(|| Draft::new(&state.base));
        draft.rewrites |= range.start < state.base.size && !range.is_empty();
        change(draft);
        let now = SystemTime::now();
        *self.open.pending.lock() = Some(Pending {
            size: draft.size,
            unstored: draft.unstored,
            ctime: now,
            mtime: Some(now),
        });
        self.has_written.store(true, Relaxed);
    }

    /// Runs `set`, which sets the modification time, so that the writes before it do not undo that.
    pub(crate) fn set_mtime(&self, set: impl FnOnce() -> Result<()>) -> Result<()> {
        let _no_commit_meanwhile = self.open.state.lock();
        set()?;
        self.open.pending.lock().iter_mut().for_each(|pending| pending.mtime = None);
        Ok(())
    }

    /// Commits the writes so far. They are then visible to every mount, and survive a killed daemon.
    pub fn flush(&self) -> Result<()> {
        self.commit_writes(true)?;
        self.check_nothing_lost()
    }

    /// Commits the writes so far, though the writer has not asked for that and may have more.
    pub(super) fn checkpoint(&self) -> Result<()> {
        self.commit_writes(false)
    }

    fn commit_writes(&self, ends_lease: bool) -> Result<()> {
        let mut state = self.open.state.lock();
        if ends_lease {
            self.store_tail(&mut state);
        }
        self.open.stored.wait_while(&mut state, |state| !state.storing.is_empty());
        if state.draft.is_some() {
            self.spill(&mut state)?;
            state.leased &= !ends_lease;
            self.commit_draft(&mut state)?;
        }
        if ends_lease {
            self.end_lease(&mut state);
        }
        Ok(())
    }

    /// Commits the writes so far, so that they survive power loss.
    pub fn sync(&self) -> Result<()> {
        self.flush()?;
        self.writer.storage.catalog.sync()
    }

    pub(super) fn is_overdue(&self) -> bool {
        self.open
            .state
            .try_lock()
            .is_some_and(|state| state.storing.is_empty() && state.piling_since.elapsed() > OVERDUE)
    }
}

fn checked_range(offset: u64, len: u64) -> Result<Range<u64>> {
    let end = offset.checked_add(len).filter(|&end| end <= i64::MAX as u64);
    end.map(|end| offset..end).ok_or(Error::code(libc::EFBIG))
}

impl Drop for File {
    fn drop(&mut self) {
        let (ino, storage) = (self.ino(), &self.writer.storage);
        // Writes through a mapping come after the last `close`, so nobody has asked for this commit.
        if self.has_written.load(Relaxed)
            && let Err(error) = threads::guarded(|| self.flush())
        {
            storage.journal.note(
                OPERATOR,
                error.about(format_args!("the last writes to inode {ino} are lost")),
            );
        }
        if self.writer.leave(ino)
            && storage.catalog.is_shared()
            && self.open.pending.lock().is_some()
        {
            // If this fails, a heartbeat returns it.
            let _ = storage.catalog.return_lease(ino);
        }
    }
}
