//! Verifying blocks, and rebuilding a damaged one from a replica.

use std::sync::Arc;

use super::{Piece, Purpose, ReplicaInfo, Storage};
use crate::blobs::{Blob, BlobRef, Body, Kind};
use crate::block::{Block, Reader, Summary, restore_block};
use crate::journal::OPERATOR;
use crate::stats::Counter;
use crate::{Error, Result};

impl Storage {
    /// Opens a block that was just written, and checks it before anything relies on it.
    pub fn open_new_block(&self, body: &Body, summary: &Summary) -> Result<Block> {
        let block = Block::open(Blob::Memory(body.clone()), None, &Counter::default())?;
        self.verify_text(&block, summary, &Counter::default())?;
        Ok(block)
    }

    /// Checks that a block gives back the text that it was made from.
    pub fn verify_text(&self, block: &Block, summary: &Summary, counter: &Counter) -> Result<()> {
        let (mut reader, mut sum) = (Reader::new(block, counter), crc32fast::Hasher::new());
        for stripe in 0..summary.stripe_ends.len() {
            sum.update(
                &reader.text(summary.groups_of(stripe), summary.stripe_ends[0] as usize * 9 / 8)?,
            );
        }
        if sum.finalize() == summary.text_sum {
            Ok(())
        } else {
            Err(Error::damaged("a block does not give its text back"))
        }
    }

    /// A sound block for a piece whose blob `damaged` failed with `damage`.
    pub fn repair(&self, piece: &Piece, damaged: &BlobRef, damage: Error) -> Result<Arc<Block>> {
        let mut rebuilt = self.rebuilt.lock();
        if let Some((_, block)) = rebuilt.as_ref().filter(|(id, _)| *id == piece.id) {
            return Ok(block.clone());
        }
        let Some((_, row)) = self.catalog.piece(piece.id)? else { return Err(damage) };
        if row.blob != *damaged {
            // Another reader or mount has repaired it.
            *piece.blob.lock() = row.blob;
            return self.cached_block(row.blob.id, Purpose::Upkeep, || self.open_blob(&row.blob));
        }
        let Some((body, block)) = self.rebuild(piece)? else {
            return Err(Error::damaged(format!(
                "{damage}, and block {} has no complete replica to rebuild it from",
                piece.id
            )));
        };
        match self.store_again(piece, damaged, body) {
            Ok(()) => self.journal.note(
                OPERATOR,
                format_args!("block {} was rebuilt from a replica: {damage}", piece.id),
            ),
            Err(error) => {
                self.journal.note(OPERATOR, format_args!("block {} is read from a replica ({damage}) and cannot be stored again: {error}", piece.id));
                *rebuilt = Some((piece.id, block.clone()));
            }
        }
        Ok(block)
    }

    fn rebuild(&self, piece: &Piece) -> Result<Option<(Body, Arc<Block>)>> {
        let counter = self.counter(Purpose::Upkeep);
        let _scratch = self.memory.encoding.take(piece.len);
        let replicas = self.catalog.replicas_of_block(piece.id)?;
        let mut complete = replicas
            .iter()
            .filter(|replica| ReplicaInfo::of(replica).is_ok_and(|info| info.partial.is_none()));
        Ok(complete.find_map(|replica| {
            self.with_replica(replica, Purpose::Upkeep, |replica| {
                let body = restore_block(&mut Reader::new(replica, counter), piece.summary())?;
                let block = self.open_new_block(&body, piece.summary())?;
                Ok((body, Arc::new(block)))
            })
        }))
    }

    fn store_again(&self, piece: &Piece, damaged: &BlobRef, body: Body) -> Result<()> {
        self.check_writable()?;
        let blob = self.put(Kind::Block, body, damaged.inline)?;
        if self.catalog.replace_blob(piece.id, damaged, &blob)? {
            *piece.blob.lock() = blob.at;
            self.stats.blocks_repaired.add(1);
        } else if !blob.at.inline {
            self.discarded.lock().push(blob.at);
        }
        Ok(())
    }
}
