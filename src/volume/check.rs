//! `fsck` and `gc`: verifying what the catalog refers to, and finding what it does not.

use std::ops::Range;

use super::Volume;
use crate::blobs::{Blob, BlobRef};
use crate::block::Block;
use crate::catalog::SECOND;
use crate::report::{Check, Garbage, Problem};
use crate::storage::{Piece, Purpose, Storage};
use crate::{Error, Result, threads};

/// A mount that has been silent this long will not commit the blobs that it wrote.
pub(super) const PATIENCE: i64 = 24 * 3600 * SECOND;

const VERIFIED_AT_ONCE: u64 = 1 << 20;

/// The unreferenced blobs whose ids are `eligible`, each with its size.
fn unreferenced(storage: &Storage, eligible: impl Fn(u64) -> bool) -> Result<Vec<(String, u64)>> {
    let mut blobs = [storage.store.list("data")?, storage.store.list("pseudo")?].concat();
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

    /// Verifies every checksum, and that every block gives its text back. With `repair`, rebuilds
    /// damaged blocks from replicas and drops damaged replicas.
    pub fn fsck(&self, repair: bool) -> Result<Check> {
        if repair {
            self.storage.check_writable()?;
        }
        let mut check = Check::default();
        check.problems.extend(
            self.storage
                .catalog
                .faults()?
                .into_iter()
                .map(|what| Problem { what, repaired: false }),
        );
        let mut after = 0;
        loop {
            let files = self.storage.catalog.files(after, 256)?;
            let Some(&last) = files.last() else { return Ok(check) };
            after = last;
            for ino in files {
                self.check_file(ino, repair, &mut check)?;
            }
        }
    }

    fn check_file(&self, ino: u64, repair: bool, check: &mut Check) -> Result<()> {
        let storage = &*self.storage;
        let problem = |error: Error, repaired| Problem {
            what: format!("{}: {error}", storage.catalog.path(ino)),
            repaired,
        };
        let content = match storage.snapshot(ino) {
            Ok(content) => content,
            Err(error) if error.errno() == libc::ENOENT => return Ok(()),
            Err(error) => {
                return damage(Err(error))
                    .map(|found| check.problems.extend(found.map(|error| problem(error, false))));
            }
        };
        let (pieces, replicas) = (content.pieces(), storage.catalog.replicas_of_file(ino)?);
        let _pins: Vec<_> =
            replicas.iter().map(|replica| storage.pins.pin(replica.blob.id, 0)).collect();
        let check_piece = |piece: &&std::sync::Arc<Piece>| {
            let Some(error) = damage(self.verify_piece(piece))? else { return Ok(None) };
            let rebuilt = repair
                && piece.block.is_some()
                && storage.repair(piece, &piece.blob(), error.clone()).is_ok();
            Ok(Some(problem(error, rebuilt && self.verify_piece(piece).is_ok())))
        };
        check
            .problems
            .extend(threads::map(&pieces, threads::cores(), check_piece)?.into_iter().flatten());
        let found = threads::map(&replicas, threads::cores(), |replica| {
            damage(self.verify(&replica.blob).map(drop))
        })?;
        for (replica, error) in
            replicas.iter().zip(found).filter_map(|(replica, error)| Some((replica, error?)))
        {
            let dropped =
                repair && storage.catalog.drop_replicas(std::slice::from_ref(replica)).is_ok();
            check.problems.push(problem(
                error.about(format_args!(
                    "the replica of block {} on {}",
                    replica.piece, replica.label
                )),
                dropped,
            ));
        }
        let blobs: Vec<_> = pieces
            .iter()
            .map(|piece| piece.blob())
            .chain(replicas.iter().map(|replica| replica.blob))
            .collect();
        check.files += 1;
        check.blobs += blobs.len() as u64;
        check.bytes += blobs.iter().map(BlobRef::stored).sum::<u64>();
        Ok(())
    }

    /// Reads a blob from its source, not from a cache.
    fn verify(&self, at: &BlobRef) -> Result<Blob> {
        self.storage.store.forget(&at.name());
        let blob = self.storage.open_blob(at)?;
        (0..at.len).step_by(VERIFIED_AT_ONCE as usize).try_for_each(|start| {
            blob.read(start..at.len.min(start + VERIFIED_AT_ONCE)).map(drop)
        })?;
        Ok(blob)
    }

    fn verify_piece(&self, piece: &Piece) -> Result<()> {
        let blob = self.verify(&piece.blob())?;
        let Some((summary, _)) = &piece.block else { return Ok(()) };
        let counter = self.storage.counter(Purpose::Upkeep);
        self.storage.verify_text(&Block::open(blob, None, counter)?, summary, counter)
    }
}

/// Tells damage, which is a finding, from other failures.
fn damage(result: Result<()>) -> Result<Option<Error>> {
    match result {
        Err(error) if error.is_damage() => Ok(Some(error)),
        other => other.map(|()| None),
    }
}
