//! A piece: an immutable run of a file's bytes, kept raw or as a block.

use std::sync::Arc;

use bincode::{Decode, Encode};
use bytes::Bytes;
use parking_lot::Mutex;

use super::{Purpose, Storage, cached};
use crate::blobs::{Blob, BlobRef, Body, Kind, NewBlob};
use crate::block::{Block, Summary};
use crate::catalog::{PieceRow, Replica};
use crate::{Result, codec};

/// A piece with no more bytes than this is kept in the catalog.
pub(crate) const INLINE_BYTES: u64 = 32 << 10;

/// What the text behind a block had to be for the block to end on a record's end. A quote that
/// never closes, for one, is only an ordinary character until an append closes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode)]
pub(crate) struct Border {
    /// How many bytes were looked at, and their CRC-32.
    pub reach: u64,
    pub sum: u32,
    /// Whether the file had to end after them.
    pub at_end: bool,
}

pub(crate) struct Piece {
    pub id: u64,
    pub len: u64,
    /// None for a raw piece.
    pub block: Option<(Summary, Border)>,
    /// A repair changes it.
    pub(super) blob: Mutex<BlobRef>,
    fresh: Mutex<Option<Fresh>>,
}

/// What a piece brings to the commit that first refers to it.
struct Fresh {
    blob: NewBlob,
    replicas: Vec<Replica>,
    /// Where its blobs go if no commit ever does.
    discarded: Option<Arc<Mutex<Vec<BlobRef>>>>,
}

impl Drop for Fresh {
    fn drop(&mut self) {
        if let Some(discarded) = &self.discarded {
            let blobs = self.replicas.iter().map(|replica| replica.blob).chain([self.blob.at]);
            discarded.lock().extend(blobs.filter(|blob| !blob.inline));
        }
    }
}

impl Piece {
    pub fn from_row(row: &PieceRow) -> Result<Self> {
        let block = row.summary.as_deref().map(codec::decode).transpose()?;
        Ok(Self {
            id: row.id,
            len: row.len,
            block,
            blob: Mutex::new(row.blob),
            fresh: Mutex::new(None),
        })
    }

    pub fn blob(&self) -> BlobRef {
        *self.blob.lock()
    }

    /// The summary of a piece that is known to be a block.
    pub fn summary(&self) -> &Summary {
        &self.block.as_ref().expect("the piece is a block").0
    }

    /// Adds a replica to a piece that is not committed yet.
    pub fn add_replica(&self, replica: Replica) {
        self.fresh.lock().as_mut().expect("the piece is new").replicas.push(replica);
    }

    /// The rows that enter the piece in the catalog, unless it is there.
    pub fn new_rows(&self) -> Option<((PieceRow, NewBlob), Vec<Replica>)> {
        let fresh = self.fresh.lock();
        let Fresh { blob, replicas, .. } = fresh.as_ref()?;
        let row = PieceRow {
            id: self.id,
            len: self.len,
            blob: blob.at,
            summary: self.block.as_ref().map(codec::encode),
        };
        Some(((row, blob.clone()), replicas.clone()))
    }

    /// Records that the catalog has the piece, or if not `surely`, that it may have.
    pub fn mark_committed(&self, surely: bool) {
        let mut fresh = self.fresh.lock();
        fresh.iter_mut().for_each(|fresh| fresh.discarded = None);
        if surely {
            *fresh = None;
        }
    }
}

impl Storage {
    pub fn put_raw(&self, data: Bytes) -> Result<Arc<Piece>> {
        self.put_piece(data.len() as u64, data.into(), None)
    }

    /// Stores `len` bytes of a file as `body`.
    pub fn put_piece(
        &self,
        len: u64,
        body: Body,
        block: Option<(Summary, Border)>,
    ) -> Result<Arc<Piece>> {
        let blob = self.put(
            if block.is_some() { Kind::Block } else { Kind::Raw },
            body,
            len <= INLINE_BYTES,
        )?;
        let at = blob.at;
        let fresh = Fresh { blob, replicas: Vec::new(), discarded: Some(self.discarded.clone()) };
        Ok(Arc::new(Piece {
            id: at.id,
            len,
            block,
            blob: Mutex::new(at),
            fresh: Mutex::new(Some(fresh)),
        }))
    }

    fn open_piece(&self, piece: &Piece, at: &BlobRef) -> Result<Blob> {
        let uncommitted = piece.fresh.lock().as_ref().and_then(|fresh| fresh.blob.inline.clone());
        uncommitted.map_or_else(|| self.open_blob(at), |data| Blob::inline(at, data))
    }

    pub(super) fn raw_blob(&self, piece: &Piece) -> Result<Arc<Blob>> {
        let at = piece.blob();
        cached(&self.blobs, at.id, || self.open_piece(piece, &at))
    }

    /// Runs `work` on a block. If the block turns out damaged, rebuilds it and runs `work` again.
    pub fn with_block<T>(
        &self,
        piece: &Piece,
        purpose: Purpose,
        mut work: impl FnMut(&Arc<Block>) -> Result<T>,
    ) -> Result<T> {
        let at = piece.blob();
        match self
            .cached_block(at.id, purpose, || self.open_piece(piece, &at))
            .and_then(|block| work(&block))
        {
            Err(damage) if damage.is_damage() => work(&self.repair(piece, &at, damage)?),
            result => result,
        }
    }
}
