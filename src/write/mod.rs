//! Writing: buffer, cut at record ends, encode, commit, and seal what is left once it is quiet.

mod commit;
mod draft;
mod encode;
mod file;
mod open;
mod schedule;
mod seal;
mod stream;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use parking_lot::{Condvar, Mutex};

pub use file::File;

use self::open::OpenFile;
use self::schedule::Schedule;
use crate::catalog::Attr;
use crate::journal::OPERATOR;
use crate::storage::{Snapshot, Storage};
use crate::{Result, threads};

/// The open files of a mount, and the work that goes on behind them.
pub(crate) struct Writer {
    storage: Arc<Storage>,
    /// Each with its number of handles.
    open: Mutex<HashMap<u64, (Arc<OpenFile>, usize)>>,
    /// Lets one thread at a time open a given file.
    opening: [Mutex<()>; 32],
    /// The files whose last handle went with writes that could not be committed.
    lost_writes: Mutex<HashSet<u64>>,
    /// How many pieces are being stored in the background.
    storing: Mutex<usize>,
    stored: Condvar,
    schedule: Schedule,
}

impl Writer {
    pub fn start(storage: Arc<Storage>) -> Result<Arc<Self>> {
        let schedule = Schedule::default();
        let writer = Arc::new(Self {
            storage,
            open: Mutex::default(),
            opening: Default::default(),
            lost_writes: Mutex::default(),
            storing: Mutex::new(0),
            stored: Condvar::new(),
            schedule,
        });
        if !writer.storage.read_only {
            writer.start_sealer()?;
        }
        Ok(writer)
    }

    /// Opens the latest version of a regular file.
    pub fn open(self: &Arc<Self>, ino: u64) -> Result<File> {
        self.schedule.note_use();
        self.open_quietly(ino)
    }

    fn open_quietly(self: &Arc<Self>, ino: u64) -> Result<File> {
        // Or another handle could come, commit and go between the snapshot and its entry.
        let turn = self.opening[ino as usize % self.opening.len()].lock();
        let Some(file) = self.reopen(ino) else {
            return Ok(self.enter(self.storage.snapshot(ino)?));
        };
        drop(turn);
        if self.storage.catalog.is_shared() { file.refreshed() } else { Ok(file) }
    }

    /// Opens a file that was just made.
    pub fn open_new(self: &Arc<Self>, attr: &Attr) -> File {
        self.enter(self.storage.empty_snapshot(attr))
    }

    /// Another handle on a file that is open.
    pub fn reopen(self: &Arc<Self>, ino: u64) -> Option<File> {
        let mut open = self.open.lock();
        let (file, handles) = open.get_mut(&ino)?;
        *handles += 1;
        Some(File::new(self.clone(), file.clone()))
    }

    fn enter(self: &Arc<Self>, snapshot: Snapshot) -> File {
        let mut open = self.open.lock();
        let (file, handles) =
            open.entry(snapshot.ino).or_insert_with(|| (Arc::new(OpenFile::new(snapshot)), 0));
        *handles += 1;
        File::new(self.clone(), file.clone())
    }

    /// Lets go of a handle. True if it was the last.
    fn leave(&self, ino: u64) -> bool {
        let mut open = self.open.lock();
        let (file, handles) = open.get_mut(&ino).expect("a handle's file is open");
        *handles -= 1;
        if *handles == 0 && file.pending.lock().is_some() {
            self.lost_writes.lock().insert(ino);
        }
        *handles == 0 && open.remove(&ino).is_some()
    }

    /// A file's attributes from `stored`, with the writes that are not committed yet.
    pub fn attr(&self, ino: u64, stored: impl FnOnce() -> Result<Attr>) -> Result<Attr> {
        // In this order, or a commit in between would hide its writes from both.
        let pending = self.open.lock().get(&ino).and_then(|(file, _)| *file.pending.lock());
        let attr = stored()?;
        Ok(pending.map_or(attr.clone(), |pending| pending.over(attr)))
    }

    pub fn has_open_files(&self) -> bool {
        !self.open.lock().is_empty()
    }

    pub fn is_open(&self, ino: u64) -> bool {
        self.open.lock().contains_key(&ino)
    }

    /// The open file with the most bytes that are only in memory.
    fn fullest(self: &Arc<Self>) -> Option<File> {
        let open = self.open.lock();
        let unstored = open
            .iter()
            .filter_map(|(ino, (file, _))| Some((file.pending.lock().as_ref()?.unstored, *ino)));
        let (_, ino) = unstored.max().filter(|(bytes, _)| *bytes > 0)?;
        drop(open);
        self.reopen(ino)
    }

    /// Commits the files that are held open with writes in them: all, or those that have waited.
    pub fn commit_open(self: &Arc<Self>, all: bool) {
        let dirty: Vec<u64> = self
            .open
            .lock()
            .iter()
            .filter(|(_, (file, _))| file.pending.lock().is_some())
            .map(|(ino, _)| *ino)
            .collect();
        for file in dirty.into_iter().filter_map(|ino| self.reopen(ino)) {
            if let Err(error) =
                threads::guarded(
                    || if all || file.is_overdue() { file.checkpoint() } else { Ok(()) },
                )
            {
                self.storage.journal.note(
                    OPERATOR,
                    error.about(format_args!("cannot commit inode {}", file.ino())),
                );
            }
        }
    }
}
