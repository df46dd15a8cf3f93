//! `fsck`: verifying what the catalog refers to.

use std::sync::Arc;

use super::Volume;
use crate::blobs::{Blob, BlobRef};
use crate::block::Block;
use crate::report::{Check, Problem};
use crate::storage::{Piece, Purpose};
use crate::{Error, Result, threads};

const FILES_AT_ONCE: usize = 256;
const VERIFIED_AT_ONCE: u64 = 1 << 20;

impl Volume {
    /// Verifies every checksum, and that every block gives its text back. With `repair`, rebuilds
    /// damaged blocks from replicas and drops damaged replicas.
    pub fn fsck(&self, repair: bool) -> Result<Check> {
        if repair {
            self.storage.check_writable()?;
        }
        let unrepaired = |what| Problem { what, repaired: false };
        let problems = self.storage.catalog.faults()?.into_iter().map(unrepaired).collect();
        let mut check = Check { problems, ..Check::default() };
        let mut after = 0;
        loop {
            let files = self.storage.catalog.files(after, FILES_AT_ONCE)?;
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
            Err(error) if error.is_damage() => {
                check.problems.push(problem(error, false));
                return Ok(());
            }
            Err(error) => return Err(error),
        };
        let (pieces, replicas) = (content.pieces(), storage.catalog.replicas_of_file(ino)?);
        let _pins: Vec<_> =
            replicas.iter().map(|replica| storage.pins.pin(replica.blob.id, 0)).collect();
        let check_piece = |piece: &&Arc<Piece>| {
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
