//! Reading a file's bytes as they were written.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::{Content, Extent, Piece, Pin, Purpose, Source, Storage};
use crate::block::Reader;
use crate::{Error, Result};

/// How much is rendered ahead of a sequential reader.
pub(crate) const READ_AHEAD: u64 = 3 << 20;

/// From this size on, rendering just the rows of a read beats joining up stripes for it.
pub(crate) const LARGE_READ: u64 = 512 << 10;

/// Parts end to end, with no copy if there is one.
pub(crate) fn joined(mut parts: Vec<Bytes>) -> Bytes {
    if parts.len() == 1 { parts.remove(0) } else { parts.concat().into() }
}

/// The stripes of a block that hold some of `range`, each with its own range.
fn stripes(piece: &Piece, range: Range<u64>) -> impl Iterator<Item = (usize, Range<u64>)> {
    let ends = &piece.summary().stripe_ends;
    let first = ends.partition_point(|&end| u64::from(end) <= range.start);
    let start_of =
        |stripe: usize| stripe.checked_sub(1).map_or(0, |before| u64::from(ends[before]));
    (first..ends.len())
        .map(move |stripe| (stripe, start_of(stripe)..ends[stripe].into()))
        .take_while(move |(_, own)| own.start < range.end)
}

impl Storage {
    pub fn read(&self, content: &Content, range: Range<u64>, purpose: Purpose) -> Result<Bytes> {
        self.read_extents(&content.within(&range), range, purpose)
    }

    /// The bytes in `range`, given the extents within it.
    pub fn read_extents(
        &self,
        extents: &[Extent],
        range: Range<u64>,
        purpose: Purpose,
    ) -> Result<Bytes> {
        let len = (range.end - range.start) as usize;
        let (mut whole, mut joined) = (None, Vec::new());
        let mut add = |start: u64, data: Bytes| {
            if data.len() == len {
                whole = Some(data);
            } else {
                joined.reserve_exact(len - joined.len());
                joined.resize((start - range.start) as usize, 0);
                joined.extend_from_slice(&data);
            }
        };
        for extent in extents {
            match &extent.source {
                Source::Memory(data) => add(extent.start, data.clone()),
                Source::Piece(piece, skip) if piece.block.is_none() => {
                    self.counter(purpose).add(extent.len);
                    add(extent.start, self.raw_blob(piece)?.read(*skip..skip + extent.len)?);
                }
                Source::Piece(piece, skip) => {
                    for (stripe, own) in stripes(piece, *skip..skip + extent.len) {
                        let size = own.end - own.start;
                        let text = self.stripes.get((piece.id, stripe), size, || {
                            self.render_stripe(piece, stripe, size, purpose)
                        })?;
                        let (start, end) = (own.start.max(*skip), own.end.min(skip + extent.len));
                        add(
                            extent.start + (start - skip),
                            text.slice((start - own.start) as usize..(end - own.start) as usize),
                        );
                    }
                }
            }
        }
        Ok(whole.unwrap_or_else(|| {
            joined.resize(len, 0);
            joined.into()
        }))
    }

    /// [`Self::read_extents`] for a read that no other will share stripes with.
    pub fn read_alone(&self, extents: &[Extent], range: Range<u64>) -> Result<Bytes> {
        let purpose = Purpose::Reader;
        if let [Extent { len, source: Source::Piece(piece, skip), .. }] = extents
            && *len == range.end - range.start
            && piece.block.is_some()
            && let Some((first, head)) = stripes(piece, *skip..skip + len).next()
            && let Some((last, tail)) = stripes(piece, *skip..skip + len).last()
            // Or a huge row would be rendered once for each read of a part of it.
            && tail.end - head.start <= 3 * len
        {
            let summary = piece.summary();
            let (groups, start) = (
                summary.groups_of(first).start..summary.groups_of(last).end,
                (skip - head.start) as usize,
            );
            return self.with_block(piece, purpose, |block| {
                let _scratch = self.memory.rendering.wait_for(2 * (tail.end - head.start));
                Reader::new(block, self.counter(purpose))
                    .text_within(groups.clone(), start..start + *len as usize)
            });
        }
        self.read_extents(extents, range, purpose)
    }

    /// Starts rendering the blocks among `extents`, which `pin` keeps.
    pub fn prefetch(self: &Arc<Self>, extents: &[Extent], pin: &Pin) {
        for extent in extents {
            let Source::Piece(piece, skip) = &extent.source else { continue };
            for (stripe, own) in
                piece.block.iter().flat_map(|_| stripes(piece, *skip..skip + extent.len))
            {
                let size = own.end - own.start;
                self.stripes.prefetch((piece.id, stripe), size, || {
                    let (storage, piece, pin) = (self.clone(), piece.clone(), pin.clone());
                    move || {
                        storage
                            .render_stripe(&piece, stripe, size, Purpose::Reader)
                            .inspect(|_| drop(pin))
                    }
                });
            }
        }
    }

    fn render_stripe(
        &self,
        piece: &Piece,
        stripe: usize,
        size: u64,
        purpose: Purpose,
    ) -> Result<Bytes> {
        self.with_block(piece, purpose, |block| {
            let _scratch = self.memory.rendering.wait_for(3 * size);
            let text = Reader::new(block, self.counter(purpose))
                .text(piece.summary().groups_of(stripe), size as usize)?;
            if text.len() as u64 != size {
                return Err(Error::damaged(format!(
                    "block {} does not give its text back",
                    piece.id
                )));
            }
            Ok(text.into())
        })
    }
}
