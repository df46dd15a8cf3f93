//! A blob's checksums: every byte is verified before it is handed out.
//!
//! A stored blob is `data[..cut]`, a table with a CRC-32 for each 4 KiB of the data, and
//! `data[cut..]`. For Parquet the cut is in front of the footer, so the blob is a valid Parquet
//! file with or without the table. The catalog holds the table's own checksum. A small blob lives
//! in the catalog instead, under one checksum.

use std::ops::Range;
use std::sync::Arc;

use bincode::{Decode, Encode};
use bytes::Bytes;

use super::store::{BACKUPS, Copies, DATA, REPLICAS, Store};
use crate::{Error, Result};

const CHUNK: u64 = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub(crate) enum Kind {
    Raw,
    Block,
    Replica,
    Backup,
}

/// What the catalog knows of a blob.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub(crate) struct BlobRef {
    pub id: u64,
    pub kind: Kind,
    pub inline: bool,
    /// The length of the data, without the table of checksums.
    pub len: u64,
    cut: u64,
    sum: u32,
}

impl BlobRef {
    /// The blob's name in the store.
    pub fn name(&self) -> String {
        let (folder, suffix) = match self.kind {
            Kind::Raw => (DATA, "raw"),
            Kind::Block => (DATA, "parquet"),
            Kind::Replica => (REPLICAS, "parquet"),
            Kind::Backup => (BACKUPS, "part"),
        };
        format!("{folder}/{:02x}/{}.{suffix}", (self.id >> 10) & 0xff, self.id)
    }

    /// The id in a blob's name.
    pub fn id_in(name: &str) -> Option<u64> {
        name.rsplit('/').next()?.split('.').next()?.parse().ok()
    }

    /// The bytes that the blob takes where it is kept.
    pub fn stored(&self) -> u64 {
        if self.inline { self.len } else { self.len + self.table_len() }
    }

    fn table_len(&self) -> u64 {
        self.len.div_ceil(CHUNK) * 4
    }

    fn mismatch(&self) -> Error {
        Error::damaged(format!("blob {} fails its checksum", self.name()))
    }
}

/// A blob's data, and where its table of checksums goes.
#[derive(Clone)]
pub(crate) struct Body {
    pub data: Bytes,
    pub cut: usize,
}

impl From<Bytes> for Body {
    fn from(data: Bytes) -> Self {
        Self { cut: data.len(), data }
    }
}

/// A blob that is ready to be entered in the catalog.
#[derive(Clone)]
pub(crate) struct NewBlob {
    pub at: BlobRef,
    /// The data, if the catalog is to keep it.
    pub inline: Option<Bytes>,
    /// The machines that hold a block, with commas between, where the store tells.
    pub hosts: String,
}

impl NewBlob {
    /// Makes a body durable in the store, unless it is to be kept `inline` in the catalog.
    pub fn put(
        store: &dyn Store,
        id: u64,
        kind: Kind,
        Body { data, cut }: Body,
        inline: bool,
    ) -> Result<Self> {
        let len = data.len() as u64;
        let mut at = BlobRef { id, kind, inline, len, cut: cut as u64, sum: 0 };
        if inline {
            at.sum = crc32fast::hash(&data);
            // A copy, so that the small blob does not keep a large buffer alive.
            return Ok(Self {
                at,
                inline: Some(Bytes::copy_from_slice(&data)),
                hosts: String::new(),
            });
        }
        let table: Vec<u8> = data
            .chunks(CHUNK as usize)
            .flat_map(|chunk| crc32fast::hash(chunk).to_le_bytes())
            .collect();
        at.sum = crc32fast::hash(&table);
        let copies = if kind == Kind::Replica { Copies::Single } else { Copies::Durable };
        if let Err(error) =
            store.put(&at.name(), &[data.slice(..cut), table.into(), data.slice(cut..)], copies)
        {
            // If this fails too, `gc` finds what is left.
            let _ = store.delete(&at.name());
            return Err(error);
        }
        let hosts = if kind == Kind::Block { store.hosts(&at.name()) } else { Vec::new() };
        Ok(Self { at, inline: None, hosts: hosts.join(",") })
    }
}

/// An open blob.
pub(crate) enum Blob {
    Memory(Body),
    Stored { store: Arc<dyn Store>, at: BlobRef, name: String, table: Vec<u8> },
}

impl Blob {
    /// Opens a blob whose data came from the catalog.
    pub fn inline(at: &BlobRef, data: Bytes) -> Result<Self> {
        if data.len() as u64 != at.len || crc32fast::hash(&data) != at.sum {
            return Err(at.mismatch());
        }
        Ok(Self::Memory(Body { data, cut: at.cut as usize }))
    }

    pub fn open(store: &Arc<dyn Store>, at: &BlobRef) -> Result<Self> {
        let name = at.name();
        let table = twice(&**store, &name, || {
            let table = store.read(&name, at.stored(), at.cut..at.cut + at.table_len())?;
            if crc32fast::hash(&table) == at.sum { Ok(table) } else { Err(at.mismatch()) }
        })?;
        Ok(Self::Stored { store: store.clone(), at: *at, name, table })
    }

    pub fn cut(&self) -> u64 {
        match self {
            Self::Memory(body) => body.cut as u64,
            Self::Stored { at, .. } => at.cut,
        }
    }

    /// The memory that the open blob takes.
    pub fn weight(&self) -> usize {
        200 + match self {
            Self::Memory(body) => body.data.len(),
            Self::Stored { table, .. } => table.len(),
        }
    }

    /// Reads a range that lies within the data.
    pub fn read(&self, range: Range<u64>) -> Result<Bytes> {
        let (store, at, name, table) = match self {
            Self::Memory(body) => {
                return Ok(body.data.slice(range.start as usize..range.end as usize));
            }
            Self::Stored { .. } if range.is_empty() => return Ok(Bytes::new()),
            Self::Stored { store, at, name, table } => (store, at, name, table),
        };
        let (start, end) =
            (range.start / CHUNK * CHUNK, range.end.next_multiple_of(CHUNK).min(at.len));
        let shift = |past_cut: bool| if past_cut { at.table_len() } else { 0 };
        let data = twice(&**store, name, || {
            let mut data = store.read(
                name,
                at.stored(),
                start + shift(start >= at.cut)..end + shift(end > at.cut),
            )?;
            if start < at.cut && end > at.cut {
                let cut = (at.cut - start) as usize;
                data.drain(cut..cut + table.len());
            }
            let sums = table[(start / CHUNK * 4) as usize..].chunks(4);
            let sound = data
                .chunks(CHUNK as usize)
                .zip(sums)
                .all(|(chunk, sum)| crc32fast::hash(chunk).to_le_bytes() == sum);
            if sound { Ok(data) } else { Err(at.mismatch()) }
        })?;
        Ok(Bytes::from(data).slice((range.start - start) as usize..(range.end - start) as usize))
    }
}

/// Reads again from the source when the first try finds damage, which may be in a cache only.
fn twice<T>(store: &dyn Store, name: &str, read: impl Fn() -> Result<T>) -> Result<T> {
    match read() {
        Err(error) if error.is_damage() => {
            store.forget(name);
            read()
        }
        result => result,
    }
}
