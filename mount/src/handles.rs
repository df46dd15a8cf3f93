//! Open files of every kind, by the number that the kernel holds.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use fuser::FileHandle;
use liahfs_engine::{Caller, Error, File, ReplicaReader, Result, SplitReader, ViewReader};
use parking_lot::Mutex;

use crate::control::Conversation;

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

impl Handle {
    pub fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        match &self.open {
            Open::File(file) => file.read(offset, len),
            Open::View(view) => view.read(offset, len),
            Open::Split(split) => split.read(offset, len),
            Open::Replica(replica) => replica.read(offset, len),
            Open::Text(text) => {
                let start = text.len().min(offset as usize);
                Ok(text.slice(start..text.len().min(start + len)))
            }
            Open::Control(conversation) => Ok(conversation.read(len)),
        }
    }

    /// Writes at an offset, or with none at the file's end.
    pub fn write(&self, offset: Option<u64>, data: &[u8]) -> Result<usize> {
        let Open::File(file) = &self.open else { return Err(Error::code(libc::EBADF)) };
        match offset {
            Some(offset) => file.write(offset, data)?,
            None => file.append(data)?,
        }
        Ok(data.len())
    }

    pub fn allocate(&self, offset: u64, len: u64, mode: i32) -> Result<()> {
        self.if_file(|file| match mode & !libc::FALLOC_FL_KEEP_SIZE {
            kind @ (0 | libc::FALLOC_FL_PUNCH_HOLE | libc::FALLOC_FL_ZERO_RANGE) => {
                let (grows, zeroes) = (mode == kind, kind != 0);
                file.allocate(offset, len, grows, zeroes)
            }
            _ => Err(Error::code(libc::EOPNOTSUPP)),
        })
    }

    /// Does `work` on an ordinary file, and nothing on another kind.
    pub fn if_file(&self, work: impl FnOnce(&File) -> Result<()>) -> Result<()> {
        if let Open::File(file) = &self.open { work(file) } else { Ok(()) }
    }
}
