//! What liahfs needs of a place that keeps immutable byte strings.

use std::ops::Range;

use bytes::Bytes;

use crate::Result;

/// The folders of a blob store: for blocks and raw pieces, for replicas, and for backups.
pub(crate) const DATA: &str = "data";
pub(crate) const REPLICAS: &str = "pseudo";
pub(crate) const BACKUPS: &str = "backup";

/// The folder that has a blob named for its volume.
pub(crate) const MARKS: &str = "volume";

/// How well a blob must be protected against the loss of a machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Copies {
    /// The store's usual replication: the blob may be the only copy of a user's bytes.
    Durable,
    /// One copy, near this node: the blob is an index that can be built again.
    Single,
}

/// The size of a store, in bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Space {
    pub total: u64,
    pub free: u64,
}

/// A flat space of named blobs. Names hold only ASCII letters, digits, `.`, `-` and `/`.
///
/// Calls block, and come from many threads at once. A store checks no checksums.
pub(crate) trait Store: Send + Sync {
    /// Stores the parts, joined, as `name`. On return the blob is whole and survives power loss.
    /// A name is written once; after a failure, a part of the blob may remain under it.
    fn put(&self, name: &str, parts: &[Bytes], copies: Copies) -> Result<()>;

    /// Reads exactly `range` of a blob that is `size` bytes long.
    /// A blob that is missing or too short is [`Error::damaged`](crate::Error::damaged).
    fn read(&self, name: &str, size: u64, range: Range<u64>) -> Result<Vec<u8>>;

    /// Deletes a blob. One that is already gone is no error.
    fn delete(&self, name: &str) -> Result<()>;

    /// The name and size of every blob below the folder `prefix`, at any depth.
    fn list(&self, prefix: &str) -> Result<Vec<(String, u64)>>;

    /// The store's size, where it has one.
    fn space(&self) -> Option<Space> {
        None
    }

    /// Whether what was just read is in the kernel's page cache, and so cheap to read again.
    fn is_page_cached(&self) -> bool {
        false
    }

    /// The machines that hold a blob, where the store tells.
    fn hosts(&self, _name: &str) -> Vec<String> {
        Vec::new()
    }

    /// Drops whatever is cached of a blob, so that the next read goes to the source.
    fn forget(&self, _name: &str) {}
}
