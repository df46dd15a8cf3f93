//! The replicas as `pseudo/` shows them.

use std::fmt::Write;
use std::time::SystemTime;

use bytes::Bytes;

use super::Volume;
use crate::blobs::Blob;
use crate::caller::Caller;
use crate::catalog::{Attr, Replica, system_time};
use crate::storage::Pin;
use crate::{Error, Result};

/// Leaves room for a number and the suffix within a file name's 255 bytes.
const LONGEST_LABEL: usize = 220;

/// One replica of a block.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ReplicaEntry {
    /// A number that no other replica has had.
    pub id: u64,
    /// `COLUMN.parquet`.
    pub name: String,
    pub size: u64,
    pub built: SystemTime,
    replica: Replica,
}

/// An open replica. It stays readable when it is evicted.
pub struct ReplicaReader {
    blob: Blob,
    size: u64,
    _pin: Pin,
}

impl ReplicaReader {
    /// Reads `len` bytes, or fewer at the end of the file.
    pub fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        self.blob.read(offset.min(self.size)..self.size.min(offset.saturating_add(len as u64)))
    }
}

/// A label as a file name, with `%XX` for what a name cannot or should not hold.
fn file_stem(replica: &Replica) -> String {
    let mut stem = String::new();
    for c in replica.label.chars() {
        if stem.len() > LONGEST_LABEL {
            return format!("{stem}~{}", replica.column + 1);
        }
        if c.is_ascii_control() || matches!(c, '/' | '%') || c == '.' && stem.is_empty() {
            let _ = write!(stem, "%{:02X}", c as u32);
        } else {
            stem.push(c);
        }
    }
    stem
}

impl Volume {
    /// The next blocks after the id `after` that have replicas.
    pub fn indexed_blocks(&self, after: u64, limit: usize) -> Result<Vec<u64>> {
        self.storage.catalog.indexed_blocks(after, limit)
    }

    /// The file that a block belongs to.
    pub fn block_file(&self, block: u64) -> Result<Attr> {
        let piece = self.storage.catalog.piece(block)?.filter(|(_, piece)| piece.summary.is_some());
        let file = self.storage.catalog.attr(piece.ok_or(Error::code(libc::ENOENT))?.0)?;
        if file.nlink > 0 { Ok(file) } else { Err(Error::code(libc::ENOENT)) }
    }

    /// A block's replicas. Only root may see them, and the file's owner if they can read the file.
    pub fn replicas(&self, block: u64, caller: &Caller) -> Result<Vec<ReplicaEntry>> {
        let file = self.block_file(block)?;
        if !(caller.owns(&file) && caller.may_read(&file) && self.may_reach(file.ino, caller)?) {
            return Err(Error::code(libc::EACCES));
        }
        let mut entries: Vec<ReplicaEntry> = Vec::new();
        for replica in self.storage.catalog.replicas_of_block(block)? {
            let mut name = format!("{}.parquet", file_stem(&replica));
            if entries.iter().any(|other| other.name == name) {
                name = format!("{}~{}.parquet", file_stem(&replica), replica.column + 1);
            }
            let built = system_time(replica.built);
            entries.push(ReplicaEntry {
                id: replica.blob.id,
                name,
                size: replica.blob.len,
                built,
                replica,
            });
        }
        Ok(entries)
    }

    pub fn open_replica(&self, entry: &ReplicaEntry) -> Result<ReplicaReader> {
        let _pin = self.storage.pins.pin(entry.id, 0);
        let blob = self
            .storage
            .open_blob(&entry.replica.blob)
            .inspect_err(|error| self.storage.replica_failed(&entry.replica, error))?;
        Ok(ReplicaReader { blob, size: entry.size, _pin })
    }

    pub fn drop_replica(&self, entry: &ReplicaEntry) -> Result<()> {
        self.storage.check_writable()?;
        self.storage.catalog.drop_replicas(std::slice::from_ref(&entry.replica)).map(drop)
    }
}
