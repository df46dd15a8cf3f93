//! The facade that the FUSE adapter and the commands call.

mod backup;
mod describe;
mod fsck;
mod gc;
mod indexes;
mod janitor;
mod namespace;
mod open;
mod paths;
mod pseudo;
mod settings;
mod site;
mod status;
mod views;

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;

pub use open::Options;
pub use pseudo::{ReplicaEntry, ReplicaReader};

use self::janitor::Janitor;
use self::site::Home;
use crate::caller::Caller;
use crate::indexer::Indexer;
use crate::read::Views;
use crate::report::Measure;
use crate::storage::{Pin, Storage};
use crate::write::Writer;
use crate::{Error, Result};

/// An open volume, with its background work running. Call [`Volume::close`] when done.
pub struct Volume {
    storage: Arc<Storage>,
    writer: Arc<Writer>,
    indexer: Arc<Indexer>,
    views: Arc<Views>,
    janitor: Arc<Janitor>,
    /// Keeps other processes off an embedded store. None once the volume is closed.
    home: Mutex<Option<Option<Home>>>,
    /// What has lost its last name and may still be open, though not as a [`File`](crate::File).
    nameless: Mutex<HashMap<u64, Pin>>,
}

impl Volume {
    /// Ends all jobs, and returns once sealing, indexing and deleting are idle.
    pub fn wait(&self) -> Result<()> {
        self.views.expire(true);
        self.writer.wait();
        self.indexer.wait();
        self.janitor.tidy(true)
    }

    /// Commits what is open, stops the background work, and backs the catalog up.
    pub fn close(&self) -> Result<()> {
        let mut home = self.home.lock();
        let Some(_home) = home.take() else { return Ok(()) };
        self.nameless.lock().clear();
        self.views.expire(true);
        self.writer.stop();
        self.indexer.stop();
        self.janitor.stop()
    }

    /// Whether other mounts may be changing the volume, so that nothing about it can be cached.
    pub fn is_shared(&self) -> bool {
        self.storage.catalog.is_shared()
    }

    /// The bytes that the process may use.
    pub fn memory(&self) -> u64 {
        self.storage.memory.limit
    }

    /// Makes everything that has been committed survive power loss.
    pub fn sync(&self) -> Result<()> {
        self.storage.catalog.sync()
    }

    /// The store's size and its free bytes, where it has a size.
    pub fn space(&self) -> Option<(u64, u64)> {
        self.storage
            .store
            .space()
            .map(|space| (space.total, space.free.saturating_sub(Storage::reserve(space.total))))
    }

    /// The counters and gauges of this mount.
    pub fn measures(&self) -> Vec<Measure> {
        let gauge = |name, help, value| Measure { name, help, is_counter: false, value };
        let mut measures = self.storage.stats.measures();
        measures.extend([
            gauge("pid", "The daemon's process id.", std::process::id().into()),
            gauge("memory_limit", "The bytes that --memory allows.", self.storage.memory.limit),
            gauge(
                "memory_used",
                "The bytes in write buffers, views, queues and scratch space.",
                self.storage.memory.used(),
            ),
            gauge(
                "blocks_queued",
                "Blocks that wait for the indexer or are in its hands.",
                self.indexer.queued(),
            ),
            gauge(
                "files_unsealed",
                "Files that wait for the sealer or are in its hands.",
                self.writer.unsealed(),
            ),
        ]);
        measures
    }

    /// Tells a user, through [`Volume::errors`], why their request on the inode `ino` failed.
    pub fn note_error(&self, caller: &Caller, ino: Option<u64>, error: &Error) {
        let Some(cause) = error.cause() else { return };
        let Storage { catalog, journal, .. } = &*self.storage;
        // A view's errors start with its path. In an outage, finding a path would fail slowly too.
        let lacks_path =
            !cause.starts_with('/') && (error.is_damage() || error.errno() != libc::EIO);
        let may_name = |ino| self.has_one_path(ino) && self.may_reach(ino, caller) == Ok(true);
        match ino.filter(|&ino| lacks_path && may_name(ino)) {
            Some(ino) => journal.note(caller.uid, format_args!("{}: {cause}", catalog.path(ino))),
            None => journal.note(caller.uid, cause),
        }
    }

    /// A user's recent refusals and warnings, a line each.
    pub fn errors(&self, caller: &Caller) -> String {
        self.storage.journal.read(caller.uid)
    }
}

impl Drop for Volume {
    fn drop(&mut self) {
        if let Err(error) = self.close() {
            tracing::warn!("closing the volume failed: {error}");
        }
    }
}
