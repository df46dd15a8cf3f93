//! Open files of every kind, by the number that the kernel holds.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use fuser::{FileHandle, FopenFlags, OpenAccMode, OpenFlags};
use liahfs_engine::{Caller, Error, File, ReplicaReader, Result, SplitReader, ViewReader};
use parking_lot::Mutex;

use crate::control::Conversation;
use crate::inode::{Fixed, Inode};
use crate::measures;
use crate::tree::Tree;

pub(crate) enum Open {
    File(File),
    View(ViewReader),
    Split(SplitReader),
    Replica(ReplicaReader),
    /// A file under `.liah/`, as it was when it was opened.
    Text(Bytes),
    Control(Conversation),
}

pub(crate) struct Handle {
    pub open: Open,
    /// Who opened it. The kernel sends some reads and writes in nobody's name.
    pub caller: Caller,
}

#[derive(Default)]
pub(crate) struct Handles {
    last: AtomicU64,
    open: Mutex<HashMap<u64, Arc<Handle>>>,
}

impl Handles {
    pub fn add(&self, open: Open, caller: &Caller) -> FileHandle {
        let number = self.last.fetch_add(1, Ordering::Relaxed) + 1;
        self.open.lock().insert(number, Arc::new(Handle { open, caller: caller.clone() }));
        FileHandle(number)
    }

    pub fn get(&self, number: FileHandle) -> Result<Arc<Handle>> {
        self.open.lock().get(&number.0).cloned().ok_or(Error::code(libc::EBADF))
    }

    pub fn remove(&self, number: FileHandle) -> Option<Arc<Handle>> {
        self.open.lock().remove(&number.0)
    }
}

impl Tree {
    pub fn open(
        &self,
        inode: Inode,
        flags: OpenFlags,
        caller: &Caller,
    ) -> Result<(Open, FopenFlags)> {
        let reads_only = flags.acc_mode() == OpenAccMode::O_RDONLY;
        let quiet = if reads_only { FopenFlags::FOPEN_NOFLUSH } else { FopenFlags::empty() };
        // These have no size until they are opened, and differ from user to user.
        let text = |text: String| (Open::Text(text.into()), quiet | FopenFlags::FOPEN_DIRECT_IO);
        Ok(match inode {
            Inode::Stored(ino) => {
                let file =
                    self.volume.open_file(ino).map_err(|error| self.raced(error, libc::ENOENT))?;
                let mut caching = self.caching(flags);
                if file.take_lost_writes() {
                    caching.remove(FopenFlags::FOPEN_KEEP_CACHE);
                }
                (Open::File(file), quiet | caching)
            }
            _ if !reads_only => return Err(Error::code(libc::EROFS)),
            // Not cached across opens: each job reads through the daemon, which is how it is counted.
            Inode::ViewFile(id) => {
                (Open::View(self.volume.view_open(&self.volume.view_file(id)?, caller)?), quiet)
            }
            Inode::Split(number) => {
                (Open::Split(self.volume.split_open(&*self.splits.get(number)?, caller)?), quiet)
            }
            Inode::Replica(number) => {
                let (block, known) = self.replicas.get(number)?;
                match self.replica(block, known.name.as_bytes(), caller)? {
                    replica if replica.id == known.id => {
                        (Open::Replica(self.volume.open_replica(&replica)?), quiet)
                    }
                    _ => return Err(Error::code(libc::ESTALE)),
                }
            }
            Inode::Fixed(Fixed::Errors) => text(self.volume.errors(caller)),
            Inode::Fixed(Fixed::Stats) => text(measures::json(&self.volume.measures())),
            Inode::Fixed(Fixed::Metrics) => text(measures::prometheus(&self.volume.measures())),
            Inode::Fixed(Fixed::Control) => {
                (Open::Control(Conversation::default()), quiet | FopenFlags::FOPEN_DIRECT_IO)
            }
            _ => return Err(Error::code(libc::EISDIR)),
        })
    }

    /// The kernel may keep an ordinary file's pages across opens, unless another node can change it.
    pub fn caching(&self, flags: OpenFlags) -> FopenFlags {
        let only_appends =
            flags.0 & libc::O_APPEND != 0 && flags.acc_mode() == OpenAccMode::O_WRONLY;
        match (self.volume.is_shared(), only_appends) {
            (false, _) => FopenFlags::FOPEN_KEEP_CACHE,
            // The kernel would cache the bytes where it thinks that the file ends.
            (true, true) => FopenFlags::FOPEN_DIRECT_IO,
            (true, false) => FopenFlags::empty(),
        }
    }

    /// Turns `errno`, if it can only mean that another node acted after the kernel's lookup, into
    /// `ESTALE`, on which the kernel looks the name up again.
    pub fn raced(&self, error: Error, errno: i32) -> Error {
        if self.volume.is_shared() && error.errno() == errno {
            Error::code(libc::ESTALE)
        } else {
            error
        }
    }
}

impl Handle {
    pub fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        match &self.open {
            Open::File(file) => file.read(offset, len),
            Open::View(view) => view.read(offset, len),
            Open::Split(split) => split.read(offset, len),
            Open::Replica(replica) => replica.read(offset, len),
            Open::Text(text) => {
                Ok(text
                    .slice(text.len().min(offset as usize)..text.len().min(offset as usize + len)))
            }
            Open::Control(conversation) => Ok(conversation.read(len)),
        }
    }

    pub fn file(&self) -> Option<&File> {
        if let Open::File(file) = &self.open { Some(file) } else { None }
    }
}
