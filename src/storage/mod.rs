//! Files as extents over pieces: what readers, writers and the indexer all stand on.

mod content;
mod pace;
mod piece;
mod pins;
mod plain;
mod repair;
mod replica;
mod schema;
mod segments;
mod stripes;

use std::sync::Arc;

use parking_lot::Mutex;
use quick_cache::Weighter;
use quick_cache::sync::Cache;

pub(crate) use content::{Content, Extent, Snapshot, Source};
pub(crate) use pace::Pace;
pub(crate) use piece::{Border, INLINE_BYTES, Piece};
pub(crate) use pins::{Pin, Pins};
pub(crate) use plain::{LARGE_READ, READ_AHEAD, joined};
pub(crate) use replica::ReplicaInfo;
pub(crate) use schema::Schema;
pub(crate) use segments::{Loose, Segment, Segments, detect_shape, with_scratch};
pub(crate) use stripes::Stripes;

use crate::blobs::{Blob, BlobRef, Body, Kind, NewBlob, Store};
use crate::block::{Block, Dictionaries};
use crate::catalog::Catalog;
use crate::journal::Journal;
use crate::memory::Memory;
use crate::stats::{Counter, Stats};
use crate::{Error, Result};

/// On whose behalf blobs are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    Reader,
    Indexer,
    Upkeep,
}

pub(crate) struct Storage {
    pub catalog: Catalog,
    pub store: Arc<dyn Store>,
    pub node: String,
    pub read_only: bool,
    pub memory: Memory,
    pub stats: Stats,
    pub journal: Journal,
    pub pins: Arc<Pins>,
    pub stripes: Stripes,
    /// Blobs that were written and then not committed, for the janitor to delete.
    pub discarded: Arc<Mutex<Vec<BlobRef>>>,
    contents: Cache<u64, Arc<Content>, BySize>,
    blobs: Cache<u64, Arc<Blob>, BySize>,
    blocks: Cache<u64, Arc<Block>, BySize>,
    dictionaries: Arc<Dictionaries>,
    /// The last block that was rebuilt but could not be stored. Its lock lets one repair run at a time.
    rebuilt: Mutex<Option<(u64, Arc<Block>)>>,
}

#[derive(Clone)]
struct BySize;

macro_rules! weigh {
    ($($kind:ty),*) => {$(
        impl Weighter<u64, Arc<$kind>> for BySize {
            fn weight(&self, _: &u64, value: &Arc<$kind>) -> u64 {
                value.weight() as u64
            }
        }
    )*};
}
weigh!(Content, Blob, Block);

impl Storage {
    pub fn new(
        catalog: Catalog,
        store: Arc<dyn Store>,
        memory: Memory,
        node: String,
        read_only: bool,
    ) -> Self {
        Self {
            catalog,
            store,
            node,
            read_only,
            stats: Stats::default(),
            journal: Journal::default(),
            pins: Arc::default(),
            discarded: Arc::default(),
            stripes: Stripes::new(memory.percent(3)),
            contents: Cache::with_weighter(32, memory.percent(2), BySize),
            blobs: Cache::with_weighter(64, memory.percent(1), BySize),
            blocks: Cache::with_weighter(64, memory.percent(5), BySize),
            dictionaries: Dictionaries::new(memory.percent(5)),
            rebuilt: Mutex::default(),
            memory,
        }
    }

    pub fn counter(&self, purpose: Purpose) -> &Counter {
        match purpose {
            Purpose::Reader => &self.stats.bytes_read,
            Purpose::Indexer => &self.stats.indexer_bytes_read,
            Purpose::Upkeep => &self.stats.upkeep_bytes_read,
        }
    }

    pub fn check_writable(&self) -> Result<()> {
        if self.read_only { Err(Error::code(libc::EROFS)) } else { Ok(()) }
    }

    /// The free space that writes leave alone, so that the catalog can still record deletes.
    pub fn reserve(total: u64) -> u64 {
        (total / 16).min(64 << 20)
    }

    pub fn check_room(&self, bytes: u64) -> Result<()> {
        if self.store.space().is_some_and(|space| space.free < bytes + Self::reserve(space.total)) {
            return Err(Error::new(
                libc::ENOSPC,
                "the store's disk is full; delete files, or replicas under pseudo/",
            ));
        }
        Ok(())
    }

    /// Makes a blob durable, or ready for the catalog if it is to be `inline`.
    pub fn put(&self, kind: Kind, body: Body, inline: bool) -> Result<NewBlob> {
        self.check_room(body.data.len() as u64)?;
        NewBlob::put(&*self.store, self.catalog.new_id()?, kind, body, inline)
    }

    /// Opens a blob, bypassing the caches.
    pub fn open_blob(&self, at: &BlobRef) -> Result<Blob> {
        if at.inline {
            Blob::inline(at, self.catalog.small_blob(at.id)?.into())
        } else {
            Blob::open(&self.store, at)
        }
    }

    fn cached_block(
        &self,
        id: u64,
        purpose: Purpose,
        open: impl FnOnce() -> Result<Blob>,
    ) -> Result<Arc<Block>> {
        cached(&self.blocks, id, || {
            Block::open(open()?, Some((self.dictionaries.clone(), id)), self.counter(purpose))
        })
    }
}

fn cached<T>(
    cache: &Cache<u64, Arc<T>, BySize>,
    id: u64,
    load: impl FnOnce() -> Result<T>,
) -> Result<Arc<T>>
where
    BySize: Weighter<u64, Arc<T>>,
{
    if let Some(value) = cache.get(&id) {
        return Ok(value);
    }
    let value = Arc::new(load()?);
    cache.insert(id, value.clone());
    Ok(value)
}
