//! Fetching the pages of a block or a replica.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::bits::count_for;
use super::cells::Cells;
use super::directory::{Codec, Directory, PageAt, Slot, Values, Wrap};
use super::gathered::Gathered;
use super::page::{Dictionary, Page};
use super::texts::Texts;
use crate::blobs::Blob;
use crate::query::Predicate;
use crate::stats::Counter;
use crate::{Error, Result, codec};

/// Pages that are wanted are read together, up to this size, and across gaps up to `GAP_BYTES`.
const WINDOW_BYTES: u64 = 256 << 10;
const GAP_BYTES: u64 = 8 << 10;
const ALL_WINDOWS_BYTES: u64 = 4 << 20;

/// Unpacked dictionaries, by blob and column.
pub(crate) struct Dictionaries(Cache<(u64, Slot), Arc<Dictionary>, BySize>);

#[derive(Clone)]
struct BySize;

impl Weighter<(u64, Slot), Arc<Dictionary>> for BySize {
    fn weight(&self, _: &(u64, Slot), dictionary: &Arc<Dictionary>) -> u64 {
        dictionary.weight() as u64
    }
}

impl Dictionaries {
    pub fn new(bytes: u64) -> Arc<Self> {
        Arc::new(Self(Cache::with_weighter(256, bytes, BySize)))
    }
}

/// An open block or replica.
pub(crate) struct Block {
    blob: Blob,
    pub(super) directory: Directory,
    /// The cache, and the blob's id in it.
    cache: Option<(Arc<Dictionaries>, u64)>,
}

impl Block {
    pub fn open(
        blob: Blob,
        cache: Option<(Arc<Dictionaries>, u64)>,
        counter: &Counter,
    ) -> Result<Self> {
        let end = blob.cut() - 4;
        let len = u32::from_le_bytes(blob.read(end..end + 4)?[..].try_into().expect("4 bytes"));
        let directory = codec::decode(&blob.read(end - u64::from(len)..end)?)?;
        counter.add(len.into());
        Ok(Self { blob, directory, cache })
    }

    /// The memory that the open block takes.
    pub fn weight(&self) -> usize {
        let Directory { chunks, index, .. } = &self.directory;
        self.blob.weight()
            + chunks.len() * (100 + self.groups() as usize * size_of::<PageAt>())
            + size_of_val(&index[..]) * 3 / 2
    }

    pub fn groups(&self) -> u32 {
        self.directory.rows.div_ceil(self.directory.group_rows)
    }

    fn len_of(&self, group: u32) -> u32 {
        let Directory { rows, group_rows, .. } = self.directory;
        group_rows.min(rows - group * group_rows)
    }

    /// The numbers of a group's rows within it.
    pub(super) fn rows_of(&self, group: u32) -> Vec<u16> {
        (0..self.len_of(group) as u16).collect()
    }

    fn chunk(&self, slot: Slot) -> Result<usize> {
        let found = self.directory.chunks.binary_search_by_key(&slot, |chunk| chunk.slot);
        found.map_err(|_| Error::damaged(format!("a block lacks its column {slot:?}")))
    }

    /// The stored size of some columns.
    pub fn bytes_of(&self, slots: &[Slot]) -> u64 {
        let ranges = slots
            .iter()
            .filter_map(|&slot| Some(self.directory.chunks[self.chunk(slot).ok()?].range()));
        ranges.map(|range| range.end - range.start).sum()
    }

    /// The groups of a replica in which its sorted column may pass all of `predicates`.
    pub fn candidates(&self, predicates: &[&Predicate]) -> Vec<u32> {
        let groups = (0..).zip(&self.directory.index);
        groups
            .filter(|(_, profile)| predicates.iter().all(|predicate| predicate.may_match(profile)))
            .map(|(group, _)| group)
            .collect()
    }
}

#[derive(Clone, Default)]
struct Window {
    start: u64,
    data: Bytes,
}

impl Window {
    fn slice(&self, range: &Range<u64>) -> Option<Bytes> {
        let (start, end) = (range.start.checked_sub(self.start)?, range.end - self.start);
        (end <= self.data.len() as u64).then(|| self.data.slice(start as usize..end as usize))
    }
}

/// The bytes that a reader has fetched, for another to go on with.
pub(crate) struct Held(Vec<Window>);

/// One pass over a block, with the bytes that it last fetched of each column.
pub(crate) struct Reader<'a> {
    pub(super) block: &'a Block,
    counter: &'a Counter,
    windows: Vec<Window>,
    dictionaries: Vec<Option<Arc<Dictionary>>>,
    /// The groups that will be asked for, ascending.
    pub(super) wanted: Vec<u32>,
}

impl<'a> Reader<'a> {
    /// `counter` counts the bytes read.
    pub fn new(block: &'a Block, counter: &'a Counter) -> Self {
        Self::resume(block, Held(vec![Window::default(); block.directory.chunks.len()]), counter)
    }

    pub fn resume(block: &'a Block, held: Held, counter: &'a Counter) -> Self {
        Self {
            block,
            counter,
            dictionaries: vec![None; held.0.len()],
            windows: held.0,
            wanted: Vec::new(),
        }
    }

    /// Fetches whole columns and keeps them, so that the indexer need not read them again.
    pub fn hold(&mut self, slots: &[Slot]) -> Result<()> {
        for &slot in slots {
            let chunk = self.block.chunk(slot)?;
            let range = self.block.directory.chunks[chunk].range();
            if self.windows[chunk].slice(&range).is_none() {
                self.windows[chunk] = self.fetch(range)?;
            }
        }
        Ok(())
    }

    pub fn into_held(self) -> Held {
        Held(self.windows)
    }

    fn fetch(&self, range: Range<u64>) -> Result<Window> {
        self.counter.add(range.end - range.start);
        Ok(Window { start: range.start, data: self.block.blob.read(range)? })
    }

    /// A page's range, stretched over the wanted pages that follow it closely.
    fn read_ahead(&self, pages: &[PageAt], group: u32) -> Range<u64> {
        let mut range = pages[group as usize].range();
        let limit = WINDOW_BYTES.min(ALL_WINDOWS_BYTES / self.windows.len() as u64);
        for &later in &self.wanted[self.wanted.partition_point(|&wanted| wanted <= group)..] {
            let next = pages[later as usize].range();
            if next.start - range.end > GAP_BYTES || next.end - range.start > limit {
                break;
            }
            range.end = next.end;
        }
        range
    }

    fn dictionary(&mut self, index: usize) -> Result<Option<Arc<Dictionary>>> {
        let chunk = &self.block.directory.chunks[index];
        if let (Some(page), None) = (chunk.dictionary, &self.dictionaries[index]) {
            let load = || {
                let body = self.windows[index]
                    .slice(&page.range())
                    .map_or_else(|| self.fetch(page.range()).map(|window| window.data), Ok)?;
                Ok::<_, Error>(Arc::new(Dictionary::new(
                    &chunk.codec.decompress(body, page.raw_len)?,
                    chunk.values,
                )))
            };
            // Not `get_or_insert_with`: a reader would wait there for the indexer.
            let cache =
                self.block.cache.as_ref().map(|(cache, blob)| (&cache.0, (*blob, chunk.slot)));
            self.dictionaries[index] = Some(match cache.and_then(|(cache, key)| cache.get(&key)) {
                Some(dictionary) => dictionary,
                None => load().inspect(|dictionary| {
                    cache.into_iter().for_each(|(cache, key)| cache.insert(key, dictionary.clone()))
                })?,
            });
        }
        Ok(self.dictionaries[index].clone())
    }

    pub(super) fn page(&mut self, slot: Slot, group: u32) -> Result<Page> {
        self.unpack(self.block.chunk(slot)?, group, u32::MAX)
    }

    /// The cells of `rows`. A packed page of texts is first unpacked only about as far as they go.
    pub(super) fn cells(&mut self, slot: Slot, group: u32, rows: &[u16]) -> Result<Gathered> {
        let (index, directory) = (self.block.chunk(slot)?, &self.block.directory);
        let chunk = &directory.chunks[index];
        if chunk.codec == Codec::Lz4
            && chunk.values == Values::Texts(Wrap::Bare)
            && chunk.dictionary.is_none()
        {
            let (all, raw_len) = (
                u64::from(self.block.len_of(group)),
                u64::from(chunk.pages[group as usize].raw_len),
            );
            // The lengths come first, and must be there whole.
            let lengths = 5 * all + 200;
            let guess = lengths.max(raw_len * count_for(rows) as u64 / all + raw_len / 24);
            if guess < raw_len {
                let cells = self.unpack(index, group, guess as u32)?.gather(rows);
                if cells.spans.last().is_none_or(|&(_, end)| u64::from(end) <= guess) {
                    return Ok(cells);
                }
            }
        }
        Ok(self.unpack(index, group, u32::MAX)?.gather(rows))
    }

    fn unpack(&mut self, index: usize, group: u32, most: u32) -> Result<Page> {
        let dictionary = self.dictionary(index)?;
        let chunk = &self.block.directory.chunks[index];
        let page = chunk.pages[group as usize];
        let body = match self.windows[index].slice(&page.range()) {
            Some(body) => body,
            None => {
                self.windows[index] = self.fetch(self.read_ahead(&chunk.pages, group))?;
                self.windows[index].data.slice(..page.len as usize)
            }
        };
        Ok(Page {
            body: chunk.codec.decompress(body, page.raw_len.min(most))?,
            values: chunk.values,
            dictionary,
        })
    }

    /// A whole column. What was held of it is let go.
    pub(super) fn column(&mut self, slot: Slot) -> Result<Cells> {
        let index = self.block.chunk(slot)?;
        let (chunk, rows) =
            (&self.block.directory.chunks[index], self.block.directory.rows as usize);
        let mut cells = match (self.dictionary(index)?, chunk.values) {
            (Some(dictionary), _) => {
                Cells::Coded { words: dictionary.words(), codes: Vec::with_capacity(rows) }
            }
            (None, Values::Numbers(notation)) => {
                Cells::Numbers { values: Vec::with_capacity(rows), notation }
            }
            (None, Values::Texts(_)) => {
                let mut texts = Texts::default();
                texts.data.reserve(
                    chunk.pages.iter().map(|page| page.raw_len as usize).sum::<usize>() + 2 * rows,
                );
                texts.offsets.reserve(rows);
                Cells::Plain(texts)
            }
        };
        self.wanted = (0..self.block.groups()).collect();
        for group in 0..self.block.groups() {
            self.page(slot, group)?.append_to(&mut cells, &self.block.rows_of(group));
        }
        (self.windows[index], self.dictionaries[index]) = Default::default();
        Ok(cells)
    }
}
