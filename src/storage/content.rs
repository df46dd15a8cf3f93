//! One version of a file.

use std::collections::HashMap;
use std::ops::{Deref, Range};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

use super::{Piece, Pin, Storage};
use crate::catalog::{Attr, ContentRows, map_sum};
use crate::text::{Shape, TextSettings};
use crate::{Error, Result, codec};

/// Where an extent's bytes are.
#[derive(Clone)]
pub(crate) enum Source {
    /// In a piece, from this offset.
    Piece(Arc<Piece>, u64),
    /// Written and not stored yet. No committed version has these.
    Memory(Bytes),
}

/// A run of a file's bytes. What no extent covers is a hole.
#[derive(Clone)]
pub(crate) struct Extent {
    pub start: u64,
    pub len: u64,
    pub source: Source,
}

impl Extent {
    /// The whole of a piece, at `start`.
    pub fn of(piece: Arc<Piece>, start: u64) -> Self {
        Self { start, len: piece.len, source: Source::Piece(piece, 0) }
    }

    pub fn end(&self) -> u64 {
        self.start + self.len
    }

    pub fn piece(&self) -> Option<&Arc<Piece>> {
        if let Source::Piece(piece, _) = &self.source { Some(piece) } else { None }
    }

    /// The block that this extent is the whole of.
    pub fn whole_block(&self) -> Option<&Arc<Piece>> {
        self.piece().filter(|piece| piece.block.is_some() && piece.len == self.len)
    }

    /// The part within `range`, which overlaps the extent.
    pub fn clip(&self, range: &Range<u64>) -> Self {
        let (start, end) = (self.start.max(range.start), self.end().min(range.end));
        let source = match &self.source {
            Source::Piece(piece, skip) => Source::Piece(piece.clone(), skip + (start - self.start)),
            Source::Memory(data) => Source::Memory(
                data.slice((start - self.start) as usize..(end - self.start) as usize),
            ),
        };
        Self { start, len: end - start, source }
    }
}

pub(crate) struct Content {
    pub ino: u64,
    /// Counts every change to the extents.
    pub version: u64,
    /// Counts the changes to the bytes.
    pub edition: u64,
    pub size: u64,
    pub extents: Vec<Extent>,
    /// What the file was last found to be, and under which settings.
    pub shape: Mutex<Option<Arc<(TextSettings, Shape)>>>,
}

impl Content {
    fn from_rows(ino: u64, rows: ContentRows) -> Result<Self> {
        if map_sum(rows.size, &rows.extents) != rows.map_sum {
            return Err(Error::damaged("the catalog's block map fails its checksum"));
        }
        let pieces = rows.pieces.iter().map(|row| Ok((row.id, Arc::new(Piece::from_row(row)?))));
        let pieces: HashMap<_, _> = pieces.collect::<Result<_>>()?;
        let mut extents: Vec<Extent> = Vec::with_capacity(rows.extents.len());
        for row in rows.extents {
            let after_last = extents.last().is_none_or(|last| last.end() <= row.start);
            match pieces.get(&row.piece) {
                Some(piece)
                    if after_last
                        && row.skip + row.len <= piece.len
                        && row.start + row.len <= rows.size =>
                {
                    extents.push(Extent {
                        start: row.start,
                        len: row.len,
                        source: Source::Piece(piece.clone(), row.skip),
                    });
                }
                _ => {
                    return Err(Error::damaged(format!(
                        "the catalog's block map is wrong at offset {}",
                        row.start
                    )));
                }
            }
        }
        let shape = rows.shape.and_then(|shape| codec::decode(&shape).ok()).map(Arc::new);
        Ok(Self {
            ino,
            version: rows.version,
            edition: rows.edition,
            size: rows.size,
            extents,
            shape: Mutex::new(shape),
        })
    }

    /// The parts of the extents that lie within `range`.
    pub fn within(&self, range: &Range<u64>) -> Vec<Extent> {
        let first = self.extents.partition_point(|extent| extent.end() <= range.start);
        self.extents[first..]
            .iter()
            .take_while(|extent| extent.start < range.end)
            .map(|extent| extent.clip(range))
            .collect()
    }

    /// The file's pieces, each once, by id.
    pub fn pieces(&self) -> Vec<&Arc<Piece>> {
        let mut pieces: Vec<_> = self.extents.iter().filter_map(Extent::piece).collect();
        pieces.sort_unstable_by_key(|piece| piece.id);
        pieces.dedup_by_key(|piece| piece.id);
        pieces
    }

    pub fn blocks(&self) -> impl Iterator<Item = &Arc<Piece>> {
        self.extents.iter().filter_map(Extent::whole_block)
    }

    pub(super) fn weight(&self) -> usize {
        let columns = |piece: &Arc<Piece>| piece.summary().columns.len();
        1000 + self.extents.len() * 600 + self.blocks().map(columns).sum::<usize>() * 300
    }
}

/// A version of a file whose blobs stay while this does.
#[derive(Clone)]
pub(crate) struct Snapshot {
    content: Arc<Content>,
    pub pin: Pin,
}

impl Snapshot {
    /// The file as it was at `edition`, when it had `size` bytes, if it has only grown since.
    pub fn before_appends(self, edition: u64, size: u64) -> Self {
        let (extents, shape) = (self.within(&(0..size)), Mutex::new(None));
        let content = Arc::new(Content { edition, size, extents, shape, ..*self.content });
        Self { content, pin: self.pin }
    }
}

impl Deref for Snapshot {
    type Target = Content;

    fn deref(&self) -> &Content {
        &self.content
    }
}

impl Storage {
    /// The latest committed version of a file.
    pub fn snapshot(&self, ino: u64) -> Result<Snapshot> {
        let _while_loading = self.pins.pin(ino, 0);
        let content = match self.contents.get(&ino) {
            Some(content) if content.version == self.catalog.attr(ino)?.version => content,
            _ => return Ok(self.publish(Content::from_rows(ino, self.catalog.content(ino)?)?)),
        };
        Ok(Snapshot { pin: self.pins.pin(ino, content.version), content })
    }

    /// A version that was read along with those of many other files, and so is not cached.
    pub fn snapshot_of(&self, ino: u64, rows: ContentRows) -> Result<Snapshot> {
        let pin = self.pins.pin(ino, rows.version);
        Ok(Snapshot { content: Arc::new(Content::from_rows(ino, rows)?), pin })
    }

    /// Caches a committed version. The caller has an earlier one pinned.
    pub fn publish(&self, content: Content) -> Snapshot {
        let content = Arc::new(content);
        self.contents.insert(content.ino, content.clone());
        Snapshot { pin: self.pins.pin(content.ino, content.version), content }
    }

    /// The first version of a file that was just made.
    pub fn empty_snapshot(&self, attr: &Attr) -> Snapshot {
        self.publish(Content {
            ino: attr.ino,
            version: 0,
            edition: 0,
            size: 0,
            extents: Vec::new(),
            shape: Mutex::new(None),
        })
    }
}
