//! Finding and deleting the blobs that nothing refers to: on request, and after a mount has died.

use std::ops::Range;

use super::{Volume, backup};
use crate::Result;
use crate::blobs::{BlobRef, DATA, REPLICAS};
use crate::catalog::SECOND;
use crate::report::Garbage;
use crate::storage::Storage;

/// A mount that has been silent this long will not commit the blobs that it wrote.
pub(super) const PATIENCE: i64 = 24 * 3600 * SECOND;

/// Blobs by name, each with its size.
type Listing = Vec<(String, u64)>;

fn all_blobs(storage: &Storage) -> Result<Listing> {
    let store = &*storage.store;
    Ok([store.list(DATA)?, store.list(REPLICAS)?, backup::parts(store)?].concat())
}

/// Those of `blobs` that nothing refers to, and whose ids are `eligible`.
fn unreferenced(
    storage: &Storage,
    mut blobs: Listing,
    eligible: impl Fn(u64) -> bool,
) -> Result<Listing> {
    let mut referenced = storage.catalog.referenced_blobs()?;
    referenced.extend(backup::needed_parts(&*storage.store)?);
    blobs.retain(|(name, _)| {
        BlobRef::id_in(name).is_none_or(|id| eligible(id) && !referenced.contains(&id))
    });
    Ok(blobs)
}

/// The blobs that nothing refers to, and that no live mount may be about to commit.
fn garbage(storage: &Storage) -> Result<Listing> {
    let catalog = &storage.catalog;
    let next_id = catalog.is_shared().then(|| catalog.next_id()).transpose()?;
    let blobs = all_blobs(storage)?;
    // After the listing, during which this process's own sealer may take ids and write under them.
    let live = catalog.live_ranges(PATIENCE)?;
    unreferenced(storage, blobs, |id| {
        next_id.is_none_or(|next| id < next) && !live.iter().any(|ids| ids.contains(&id))
    })
}

/// Deletes the blobs that dead mounts wrote and never committed.
pub(super) fn sweep(storage: &Storage) -> Result<()> {
    if storage.catalog.dead_ranges(PATIENCE)?.is_empty() {
        return Ok(());
    }
    let dead: Vec<Range<u64>> = storage.catalog.revoke_ranges(PATIENCE)?;
    storage.catalog.sync()?;
    let left =
        unreferenced(storage, all_blobs(storage)?, |id| dead.iter().any(|ids| ids.contains(&id)))?;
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
        let mut blobs = garbage(storage)?;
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

#[cfg(test)]
mod tests {
    use std::path::Path;
    use std::sync::{Arc, Weak};

    use bytes::Bytes;

    use super::*;
    use crate::blobs::{Copies, Directory, Kind, MARKS, Store};
    use crate::catalog::Catalog;
    use crate::memory::Memory;

    /// A store in which a sealer writes a block whenever the blocks are listed.
    struct Busy(Directory, Weak<Storage>);

    impl Store for Busy {
        fn put(&self, name: &str, parts: &[Bytes], copies: Copies) -> Result<()> {
            self.0.put(name, parts, copies)
        }

        fn read(&self, name: &str, size: u64, range: Range<u64>) -> Result<Vec<u8>> {
            self.0.read(name, size, range)
        }

        fn delete(&self, name: &str) -> Result<()> {
            self.0.delete(name)
        }

        fn list(&self, prefix: &str) -> Result<Listing> {
            if prefix == DATA {
                self.1.upgrade().unwrap().put(Kind::Block, Bytes::from("new").into(), false)?;
            }
            self.0.list(prefix)
        }
    }

    fn storage(home: &Path) -> Arc<Storage> {
        let catalog = Catalog::embedded(&home.join("catalog.db")).unwrap();
        catalog.create("id", None).unwrap();
        catalog.join("node", true).unwrap();
        std::fs::create_dir(home.join(MARKS)).unwrap();
        Arc::new_cyclic(|storage| {
            let store = Arc::new(Busy(Directory::new(home), storage.clone()));
            Storage::new(catalog, store, Memory::new(64 << 20), "node".into(), false)
        })
    }

    fn put_stray(storage: &Storage, name: &str) {
        storage.store.put(name, &[Bytes::from("x")], Copies::Durable).unwrap();
    }

    #[test]
    fn a_block_that_is_written_during_the_listing_is_no_garbage() {
        let home = tempfile::tempdir().unwrap();
        let storage = storage(home.path());
        put_stray(&storage, "data/00/9999.raw");
        assert_eq!(garbage(&storage).unwrap(), [("data/00/9999.raw".to_owned(), 1)]);
    }

    #[test]
    fn a_backups_parts_are_garbage_only_without_its_manifest() {
        let home = tempfile::tempdir().unwrap();
        let storage = storage(home.path());
        backup::write(&storage).unwrap();
        // As if the next mount looked, to which the ids of those parts are not live.
        storage.catalog.leave(true).unwrap();
        put_stray(&storage, "backup/00/9999.part");
        let parts = || {
            let names = garbage(&storage).unwrap().into_iter().map(|(name, _)| name);
            names.filter(|name| name.ends_with(".part")).collect::<Vec<_>>()
        };
        assert_eq!(parts(), ["backup/00/9999.part"]);
        put_stray(&storage, "backup/00000000000000000099.manifest");
        assert!(parts().is_empty(), "a damaged manifest may list any part");
    }
}
