//! Finding and deleting the blobs that nothing refers to: on request, and after a mount has died.

use std::ops::Range;

use super::Volume;
use crate::Result;
use crate::blobs::{BlobRef, DATA, REPLICAS};
use crate::catalog::SECOND;
use crate::report::Garbage;
use crate::storage::Storage;

/// A mount that has been silent this long will not commit the blobs that it wrote.
pub(super) const PATIENCE: i64 = 24 * 3600 * SECOND;

/// The unreferenced blobs whose ids are `eligible`, each with its size.
fn unreferenced(storage: &Storage, eligible: impl Fn(u64) -> bool) -> Result<Vec<(String, u64)>> {
    let mut blobs = [storage.store.list(DATA)?, storage.store.list(REPLICAS)?].concat();
    let referenced = storage.catalog.referenced_blobs()?;
    blobs.retain(|(name, _)| {
        BlobRef::id_in(name).is_none_or(|id| eligible(id) && !referenced.contains(&id))
    });
    Ok(blobs)
}

/// Deletes the blobs that dead mounts wrote and never committed.
pub(super) fn sweep(storage: &Storage) -> Result<()> {
    if storage.catalog.dead_ranges(PATIENCE)?.is_empty() {
        return Ok(());
    }
    let dead: Vec<Range<u64>> = storage.catalog.revoke_ranges(PATIENCE)?;
    storage.catalog.sync()?;
    let left = unreferenced(storage, |id| dead.iter().any(|ids| ids.contains(&id)))?;
    left.iter()
        .filter(|(name, _)| BlobRef::id_in(name).is_some())
        .try_for_each(|(name, _)| storage.store.delete(name))?;
    storage.catalog.forget_ranges(&dead, PATIENCE)
}

impl Volume {
    /// Finds the blobs that nothing refers to, and deletes them if asked.
    pub fn gc(&self, delete: bool) -> Result<Garbage> {
        let storage = &*self.storage;
        if delete {
            storage.check_writable()?;
            storage.catalog.revoke_ranges(PATIENCE)?;
            storage.catalog.sync()?;
        }
        // A live mount may be about to commit any blob with an id that it has or will be given.
        let next_id = storage.catalog.is_shared().then(|| storage.catalog.next_id()).transpose()?;
        let live = storage.catalog.live_ranges(PATIENCE)?;
        let mut blobs = unreferenced(storage, |id| {
            next_id.is_none_or(|next| id < next) && !live.iter().any(|ids| ids.contains(&id))
        })?;
        blobs.sort();
        if delete {
            blobs.iter().try_for_each(|(name, _)| storage.store.delete(name))?;
        }
        Ok(Garbage {
            bytes: blobs.iter().map(|(_, size)| size).sum(),
            blobs: blobs.into_iter().map(|(name, _)| name).collect(),
            deleted: delete,
        })
    }
}
