//! Opening replicas, and dropping those that turn out damaged.

use std::slice;
use std::sync::Arc;

use bincode::{Decode, Encode};

use super::{Purpose, Storage};
use crate::block::{Block, Slot};
use crate::catalog::Replica;
use crate::journal::OPERATOR;
use crate::text::Reading;
use crate::{Error, Result, codec};

/// How a replica is sorted, and what it holds.
#[derive(Clone, Debug, Encode, Decode)]
pub(crate) struct ReplicaInfo {
    pub reading: Reading,
    /// The columns of a partial replica, in order. None when it has them all.
    pub partial: Option<Vec<Slot>>,
}

impl ReplicaInfo {
    pub fn of(replica: &Replica) -> Result<Self> {
        codec::decode(&replica.info)
    }

    pub fn has(&self, slot: Slot) -> bool {
        self.partial.as_ref().is_none_or(|slots| slots.binary_search(&slot).is_ok())
    }
}

impl Storage {
    /// Runs `work` on a replica. None when the replica cannot be read, which only costs time.
    pub fn with_replica<T>(
        &self,
        replica: &Replica,
        purpose: Purpose,
        work: impl FnOnce(&Arc<Block>) -> Result<T>,
    ) -> Option<T> {
        let _pin = self.pins.pin(replica.blob.id, 0);
        let result = self
            .cached_block(replica.blob.id, purpose, || self.open_blob(&replica.blob))
            .and_then(|block| work(&block));
        result.inspect_err(|error| self.replica_failed(replica, error)).ok()
    }

    /// Drops a replica if `error` says that it is damaged.
    pub fn replica_failed(&self, replica: &Replica, error: &Error) {
        let subject = format!("the replica of block {}", replica.piece);
        if !error.is_damage() || self.read_only {
            self.journal.note(OPERATOR, format_args!("{subject} cannot be read: {error}"));
        } else if self
            .catalog
            .drop_replicas(slice::from_ref(replica))
            .is_ok_and(|dropped| dropped > 0)
        {
            self.stats.replicas_damaged.add(1);
            self.journal.note(OPERATOR, format_args!("{subject} was dropped: {error}"));
        }
    }
}
