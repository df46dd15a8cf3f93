//! A table as a chain of whole records: the blocks that still fit, and the loose text between them.
//!
//! The sealer and the views both walk this chain, so a view never depends on what has been sealed.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::{Border, Content, Piece, Purpose, Storage};
use crate::Result;
use crate::block::{Parsed, lines};
use crate::memory::Charge;
use crate::settings::Settings;
use crate::text::{Layout, Shape, Syntax, TextSettings, detect};

const FIRST_LOOK: u64 = 64 << 10;

/// Text in memory that starts and ends at record borders.
pub(crate) struct Loose {
    pub start: u64,
    pub text: Bytes,
    pub border: Border,
}

impl Loose {
    pub fn range(&self) -> Range<u64> {
        self.start..self.start + self.text.len() as u64
    }
}

pub(crate) enum Segment {
    Stored(Arc<Piece>),
    /// With the memory to encode it.
    Loose(Loose, Charge),
}

/// The memory to read so much text and make a block of it.
pub(crate) fn with_scratch(bytes: u64) -> u64 {
    bytes + Parsed::scratch_for(bytes)
}

/// What a file is, from as little of its first `size` bytes as will do. None asks for more.
pub(crate) fn detect_shape(
    read: impl Fn(Range<u64>) -> Result<Bytes>,
    size: u64,
    at_end: bool,
    settings: &TextSettings,
) -> Result<Option<Shape>> {
    let mut look = 2 * FIRST_LOOK;
    loop {
        let shape = detect(&read(0..look.min(size))?, at_end && look >= size, settings);
        if shape.is_some() || look >= size {
            return Ok(shape);
        }
        look += look.min(16 << 20);
    }
}

impl Storage {
    pub fn shape(
        &self,
        content: &Content,
        settings: &TextSettings,
    ) -> Result<Arc<(TextSettings, Shape)>> {
        if let Some(known) = content.shape.lock().clone().filter(|known| known.0 == *settings) {
            return Ok(known);
        }
        let shape = detect_shape(
            |range| self.read(content, range, Purpose::Upkeep),
            content.size,
            true,
            settings,
        )?;
        let known = Arc::new((settings.clone(), shape.expect("a whole file has a shape")));
        Ok(content.shape.lock().insert(known).clone())
    }

    /// How much text goes into a block.
    pub fn block_size(&self, settings: &Settings) -> u64 {
        settings.block_size.min(self.memory.largest_block())
    }

    /// Cuts whole records off the front of `range`, about `target` bytes of them. None asks for more
    /// text, which is never so when the file ends there. A record past the limit is `EINVAL`.
    pub fn cut(
        &self,
        read: impl Fn(Range<u64>) -> Result<Bytes>,
        range: Range<u64>,
        at_end: bool,
        syntax: &Syntax,
        target: u64,
    ) -> Result<Option<Loose>> {
        let mut margin = FIRST_LOOK;
        loop {
            let end = range.end.min(range.start + target + margin);
            let source = read(range.start..end)?;
            // Memory grows with rows as well as with bytes, so a block of very short rows is smaller.
            let mut target = source.len().min(target as usize);
            let most_rows = self.memory.largest_block() as usize / 32;
            if target > most_rows {
                target = target * most_rows / lines(&source[..target]).max(most_rows);
            }
            match syntax.cut(&source, at_end && end == range.end, target)? {
                Some(cut) => {
                    let behind = &source[cut.len..cut.seen];
                    let border = Border {
                        reach: behind.len() as u64,
                        sum: crc32fast::hash(behind),
                        at_end: cut.saw_end,
                    };
                    return Ok(Some(Loose {
                        start: range.start,
                        text: source.slice(..cut.len),
                        border,
                    }));
                }
                None if end == range.end => return Ok(None),
                None => margin += (margin * 7).min(16 << 20),
            }
        }
    }
}

/// The segments of a table, in order.
pub(crate) struct Segments<'a> {
    storage: &'a Storage,
    content: &'a Content,
    syntax: &'a Syntax,
    block_size: u64,
    at: u64,
    /// Blocks to treat as loose text, so that they merge with what is around them.
    pub dissolved: HashSet<u64>,
}

impl<'a> Segments<'a> {
    pub fn new(
        storage: &'a Storage,
        content: &'a Content,
        layout: &'a Layout,
        settings: &Settings,
    ) -> Self {
        let block_size = storage.block_size(settings);
        Self {
            storage,
            content,
            syntax: &layout.syntax,
            block_size,
            at: layout.body_start,
            dissolved: HashSet::new(),
        }
    }

    /// The next block that fits this file within `reach` bytes, and where it starts.
    fn next_block(&self, reach: u64) -> Result<Option<(u64, &'a Arc<Piece>)>> {
        let extents = &self.content.extents;
        let ahead = &extents[extents.partition_point(|extent| extent.start < self.at)..];
        for extent in ahead.iter().take_while(|extent| extent.start <= self.at + reach) {
            let Some(piece) =
                extent.whole_block().filter(|piece| !self.dissolved.contains(&piece.id))
            else {
                continue;
            };
            let Some((summary, border)) = &piece.block else { continue };
            let (behind, size) = (extent.end()..extent.end() + border.reach, self.content.size);
            if summary.syntax == *self.syntax
                && if border.at_end { behind.end == size } else { behind.end <= size }
                && (behind.is_empty()
                    || crc32fast::hash(&self.storage.read(
                        self.content,
                        behind,
                        Purpose::Upkeep,
                    )?) == border.sum)
            {
                return Ok(Some((extent.start, piece)));
            }
        }
        Ok(None)
    }

    /// The next segment if it is a block, which costs no memory.
    pub fn next_stored(&mut self) -> Result<Option<Arc<Piece>>> {
        let piece = self.next_block(0)?.map(|(_, piece)| piece.clone());
        self.at += piece.as_ref().map_or(0, |piece| piece.len);
        Ok(piece)
    }

    /// The bytes that have not been walked.
    pub fn left(&self) -> u64 {
        self.content.size.saturating_sub(self.at)
    }

    /// Waits for memory, so the caller must not be holding an earlier loose segment.
    pub fn next_segment(&mut self) -> Result<Option<Segment>> {
        if let Some(piece) = self.next_stored()? {
            return Ok(Some(Segment::Stored(piece)));
        }
        if self.left() == 0 {
            return Ok(None);
        }
        // A block that was edited in place is a little over the size, and stays one block.
        let target = self
            .next_block(self.block_size * 9 / 8)?
            .map_or(self.block_size, |(start, _)| start - self.at)
            .min(self.left());
        let charge = self.storage.memory.encoding.wait_for(with_scratch(target));
        let read = |range| self.storage.read(self.content, range, Purpose::Upkeep);
        let loose = self
            .storage
            .cut(read, self.at..self.content.size, true, self.syntax, target)?
            .expect("the end of a file is a border");
        self.at = loose.range().end;
        Ok(Some(Segment::Loose(loose, charge)))
    }
}
