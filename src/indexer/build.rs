//! From an offered block to a published replica.

use std::sync::Arc;
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

use super::budget::Need;
use super::queue::Turn;
use super::{Claim, Indexer, Setback, Step};
use crate::blobs::{BlobRef, Body, Kind};
use crate::block::{Block, Columns, Held, Order, Parsed, Reader, Slot, write_replica};
use crate::catalog::{Replica, now};
use crate::memory::Charge;
use crate::storage::{Piece, Pin, Purpose, ReplicaInfo, Storage};
use crate::text::Reading;
use crate::{Result, codec};

/// The column that a replica is sorted on.
#[derive(Clone)]
pub(crate) struct Key {
    /// Its place in the block.
    pub column: u32,
    pub label: String,
    pub reading: Reading,
}

/// A request for a replica.
pub(crate) struct Offer {
    /// The directory whose view made the offer.
    pub dir: u64,
    pub ino: u64,
    pub piece: Arc<Piece>,
    /// Keeps the block while the offer waits.
    pub _pin: Pin,
    pub key: Key,
    /// The columns of a partial replica; none for all.
    pub partial: Option<Vec<Slot>>,
    /// The names in the file's header.
    pub header: Arc<[String]>,
    pub claim: Claim,
    /// The replica that this one replaces, as it has fewer columns or is sorted another way.
    pub old: Option<Replica>,
    /// The bytes that the scan read, if the queue had room for them.
    pub held: Option<(Arc<Block>, Held, Charge)>,
}

impl Offer {
    pub(super) fn block(&self) -> (u64, u32) {
        (self.piece.id, self.key.column)
    }
}

fn new_replica(
    storage: &Storage,
    ino: u64,
    piece: u64,
    key: &Key,
    partial: Option<Vec<Slot>>,
    blob: BlobRef,
) -> Replica {
    let (label, node) = (key.label.clone(), storage.node.clone());
    let info = codec::encode(&ReplicaInfo { reading: key.reading, partial });
    Replica {
        piece,
        column: key.column,
        ino,
        pinned: false,
        worth: 0,
        uses: 0,
        built: now(),
        blob,
        label,
        node,
        info,
    }
}

/// HAIL's upload-time index: sorts a block that is in memory for being written. The result makes the
/// replica's row once the block has an id.
pub(crate) fn on_write<'a>(
    storage: &'a Storage,
    parsed: &Parsed,
    key: Key,
    names: &[String],
) -> Result<impl FnOnce(u64, u64) -> Result<Replica> + use<'a>> {
    let slots = parsed.summary.slots();
    let body = write_replica(
        parsed.columns(),
        &parsed.summary,
        key.column,
        &slots,
        Order::Sorted(key.reading),
        names,
    )?;
    Ok(move |ino, piece| {
        let blob = storage.put(Kind::Replica, body, false)?.at;
        Ok(Replica { pinned: true, ..new_replica(storage, ino, piece, &key, None, blob) })
    })
}

impl Indexer {
    /// Builds and publishes a replica on the calling thread, or says why not.
    pub fn index_now(&self, offer: Offer) -> Result<Option<Setback>> {
        self.index(offer, None)
    }

    pub(super) fn index(
        &self,
        mut offer: Offer,
        turn: Option<&Turn<'_>>,
    ) -> Result<Option<Setback>> {
        let storage = &*self.storage;
        let others = storage.catalog.replicas_of_block(offer.piece.id)?;
        if others.iter().any(|other| {
            other.column == offer.key.column
                && offer.old.as_ref().is_none_or(|old| old.blob != other.blob)
        }) {
            return Ok(None);
        }
        if offer.piece.len > storage.memory.limit / 3 {
            return Ok(Some(Setback::TooLarge));
        }
        let pinned = offer.old.as_ref().is_some_and(|old| old.pinned);
        let replaced = offer.old.as_ref().map_or(0, |old| old.blob.stored());
        let (claim, len, replaces) =
            (offer.claim, offer.piece.len, offer.old.as_ref().map(|old| old.blob.id));
        let need = |bytes: u64| Need {
            bytes: if pinned { 0 } else { bytes.saturating_sub(replaced) },
            evicts: claim.evicts(len, bytes),
            replaces,
        };
        let first_guess = if offer.partial.is_some() { 1 } else { offer.piece.blob().stored() };
        if let Some(setback) = self.foresee(need(
            self.expected_size(offer.dir, &offer.key.label, len).unwrap_or(first_guess),
        ))? {
            return Ok(Some(setback));
        }
        let _scratch = storage.memory.building.wait_for(offer.piece.len * 3 / 4);
        let (body, time) = self.build(&mut offer, turn)?;
        self.record(offer.dir, &offer.key.label, Step::Build, time, offer.piece.len);

        let blob = storage.put(Kind::Replica, body, false)?.at;
        self.record_size(offer.dir, &offer.key.label, blob.stored(), len);
        let replica = Replica {
            pinned,
            worth: claim.worth(len, blob.stored()),
            uses: offer.old.as_ref().map_or(0, |old| old.uses),
            ..new_replica(
                storage,
                offer.ino,
                offer.piece.id,
                &offer.key,
                offer.partial.clone(),
                blob,
            )
        };
        let mut maybe_published = false;
        let outcome = self.admit(need(blob.stored()), || {
            let result = storage.catalog.publish(&replica, offer.old.as_ref());
            maybe_published = result != Ok(false);
            storage.stats.replicas_built.add((result == Ok(true)).into());
            result
        });
        if maybe_published {
            self.setbacks.remove(&offer.block());
        } else {
            storage.store.delete(&blob.name())?;
        }
        outcome
    }

    /// Sorts and permutes. Returns the replica, and the processor time that it took.
    fn build(&self, offer: &mut Offer, turn: Option<&Turn<'_>>) -> Result<(Body, Duration)> {
        let (storage, mut held) = (&*self.storage, offer.held.take());
        let (summary, key, counter) =
            (offer.piece.summary(), &offer.key, storage.counter(Purpose::Indexer));
        let (slots, names) = (
            offer.partial.clone().unwrap_or_else(|| summary.slots()),
            summary.names(&offer.header),
        );
        let same_order = offer
            .old
            .as_ref()
            .filter(|old| ReplicaInfo::of(old).is_ok_and(|info| info.reading == key.reading));
        let order = same_order.and_then(|old| {
            storage
                .with_replica(old, Purpose::Indexer, |old| Reader::new(old, counter).permutation())
        });
        storage.with_block(&offer.piece, Purpose::Indexer, |block| {
            let held = held.take();
            let sort = || {
                let start = thread_time();
                let (block, held, _charge) = held
                    .map_or((block.clone(), None, None), |(block, held, charge)| {
                        (block, Some(held), Some(charge))
                    });
                let mut reader = held.map_or_else(
                    || Reader::new(&block, counter),
                    |held| Reader::resume(&block, held, counter),
                );
                let order = order.clone().map_or(Order::Sorted(key.reading), Order::Given);
                let body = write_replica(
                    Columns::Stored(&mut reader),
                    summary,
                    key.column,
                    &slots,
                    order,
                    &names,
                )?;
                Ok((body, thread_time().saturating_sub(start)))
            };
            match turn {
                Some(turn) => turn.when_idle(sort),
                None => sort(),
            }
        })
    }
}

/// The processor time of the calling thread. The clock on the wall would count its waiting.
fn thread_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}
