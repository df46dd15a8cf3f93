//! The result of a filter pass: text where there was room for it, and else only its size.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;

use super::access::{Replicas, best_index};
use super::plan::Plan;
use super::table::Unit;
use crate::block::{Block, Hits, Reader, Slot};
use crate::storage::{Purpose, READ_AHEAD, Storage, joined};
use crate::{Error, Result};

pub(super) enum Part {
    Text(Bytes),
    /// The plan's head, which is not kept here.
    Head(u64),
    Later(Later),
}

/// How the rows of a unit were found.
#[derive(Clone, Copy)]
pub(super) enum Found {
    ByIndex,
    /// By one of so many scans, which share the unit's stripes out.
    ByScan(u64),
}

/// Matching rows that are filtered again when they are read.
#[derive(Clone, Copy)]
pub(super) struct Later {
    unit: u32,
    /// None for all of a unit's rows, which an index has found.
    stripe: Option<u32>,
    len: u32,
}

impl Part {
    fn len(&self) -> u64 {
        match self {
            Self::Text(text) => text.len() as u64,
            Self::Head(len) => *len,
            Self::Later(later) => later.len.into(),
        }
    }
}

pub(super) struct Output {
    /// Names its stripes in the cache, apart from any piece's.
    id: u64,
    /// Each with where it ends.
    parts: Vec<(u64, Part)>,
    /// How the plan cut the file up, if reading needs the plan.
    pub cuts: Option<u64>,
}

impl Plan {
    /// Equal for two plans of the same bytes when each can read the other's stripes.
    pub fn cuts(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.table
            .units
            .iter()
            .for_each(|unit| (&unit.range, &unit.summary().stripe_ends).hash(&mut hasher));
        hasher.finish()
    }

    /// The parts for `hits` of a unit's block or replica, whose text is kept if there is room.
    pub fn parts(
        &self,
        storage: &Storage,
        index: usize,
        reader: &mut Reader<'_>,
        hits: &Hits,
        found: Found,
    ) -> Result<Vec<Part>> {
        let unit = &self.table.units[index];
        let (summary, rows) = (unit.summary(), reader.row_numbers(hits)?);
        let (style, guess) =
            (self.style(summary), rows.len() as u64 * unit.len().div_ceil(summary.rows.into()));
        // Most of a large block costs little more to filter again, and would crowd other views out.
        let shares = if let Found::ByScan(shares) = found { shares } else { 1 };
        let is_worth_keeping = guess * shares <= (unit.len() / 4).max(1 << 20);
        let needed = if rows.is_sorted() { guess } else { 2 * guess };
        if let Some(charge) =
            is_worth_keeping.then(|| storage.memory.views.try_take(needed)).flatten()
        {
            let mut text = self.text(unit, reader, hits, &rows, guess)?;
            text.shrink_to_fit();
            return Ok(vec![Part::Text(charge.cover(text))]);
        }
        let lengths = match style.select.is_some() || summary.open_end {
            true => reader.rows(hits, &style, None)?,
            false => reader.numbers(Slot::Length, hits)?,
        };
        let mut sizes = vec![0; summary.stripe_ends.len()];
        for (&row, len) in
            rows.iter().zip(lengths).filter(|(row, _)| **row > 0 || !self.skips_first_row(unit))
        {
            sizes[(row / summary.group_rows / summary.stripe_groups) as usize] += len;
        }
        let (part, all) = (
            |stripe, len| Part::Later(Later { unit: index as u32, stripe, len }),
            sizes.iter().sum(),
        );
        if matches!(found, Found::ByIndex) && storage.stripes.fits(u64::from(all)) {
            return Ok(vec![part(None, all)]);
        }
        Ok((0..).zip(sizes).map(|(stripe, len)| part(Some(stripe), len)).collect())
    }

    /// The text of `hits` in file order. `rows` are their numbers in the block.
    fn text(
        &self,
        unit: &Unit,
        reader: &mut Reader<'_>,
        hits: &Hits,
        rows: &[u32],
        guess: u64,
    ) -> Result<Vec<u8>> {
        let mut text = Vec::with_capacity(guess as usize + guess as usize / 8 + 256);
        let lengths = reader.rows(hits, &self.style(unit.summary()), Some(&mut text))?;
        let first = u32::from(self.skips_first_row(unit));
        if rows.is_sorted() && rows.first().is_none_or(|&row| row >= first) {
            return Ok(text);
        }
        let spans =
            lengths.iter().scan(0, |end, len| Some((std::mem::replace(end, *end + len), *len)));
        let mut spans: Vec<_> =
            rows.iter().copied().zip(spans).filter(|(row, _)| *row >= first).collect();
        spans.sort_unstable_by_key(|(row, _)| *row);
        let mut ordered = Vec::with_capacity(text.len());
        spans.into_iter().for_each(|(_, (start, len))| {
            ordered.extend_from_slice(&text[start as usize..][..len as usize])
        });
        Ok(ordered)
    }

    fn render(&self, storage: &Storage, Later { unit, stripe, len }: Later) -> Result<Bytes> {
        let unit = &self.table.units[unit as usize];
        let (summary, tests) = (unit.summary(), self.tests(unit.summary()).unwrap_or_default());
        let finish = |reader: &mut Reader<'_>, hits: &Hits| {
            let rows = reader.row_numbers(hits)?;
            self.text(unit, reader, hits, &rows, len.into())
        };
        let scratch = || storage.memory.rendering.wait_for(2 * u64::from(len) + (1 << 20));
        let mut found = None;
        if let (None, Some(piece)) = (stripe, unit.piece()) {
            let replicas = Replicas::new(storage.catalog.replicas_of_block(piece.id)?);
            let candidates = replicas.candidates(self, piece.id, summary);
            let finish = |reader: &mut Reader<'_>, hits: &Hits| {
                let _scratch = scratch();
                finish(reader, hits)
            };
            let scan = best_index(storage, self, &candidates);
            found = scan
                .map(|scan| scan.run(storage, (self, unit), &tests, finish))
                .transpose()?
                .flatten();
        }
        let scan = |block: &Arc<Block>| {
            let _scratch = scratch();
            let mut reader = Reader::new(block, storage.counter(Purpose::Reader));
            let hits = reader.filter(
                stripe.map_or(0..block.groups(), |stripe| summary.groups_of(stripe as usize)),
                &tests,
            )?;
            finish(&mut reader, &hits)
        };
        let text = found.map_or_else(
            || self.table.with_block(storage, unit, Purpose::Reader, scan),
            |(_, text)| Ok(text),
        )?;
        if text.len() != len as usize {
            return Err(Error::internal("a view's rows do not have the size that was promised"));
        }
        Ok(text.into())
    }
}

impl Output {
    pub fn new(plan: &Plan, parts: impl Iterator<Item = Part>) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(1 << 63);
        let with_end = |end: &mut u64, part: Part| {
            *end += part.len();
            Some((*end, part))
        };
        let parts: Vec<_> = parts.filter(|part| part.len() > 0).scan(0, with_end).collect();
        let cuts =
            parts.iter().any(|(_, part)| !matches!(part, Part::Text(_))).then(|| plan.cuts());
        Self { id: NEXT_ID.fetch_add(1, Ordering::Relaxed), parts, cuts }
    }

    pub fn size(&self) -> u64 {
        self.parts.last().map_or(0, |(end, _)| *end)
    }

    /// The parts that hold some of `range`, each with its number and its start.
    fn within(&self, range: Range<u64>) -> impl Iterator<Item = (usize, u64, &Part)> {
        let first = self.parts.partition_point(|(end, _)| *end <= range.start);
        let parts = (first..)
            .zip(&self.parts[first..])
            .map(|(index, (end, part))| (index, end - part.len(), part));
        parts.take_while(move |(_, start, _)| *start < range.end)
    }

    /// Reads a range within the output. `plan` is needed if it has `cuts`.
    pub fn read(
        &self,
        storage: &Arc<Storage>,
        plan: Option<&Arc<Plan>>,
        range: Range<u64>,
        is_sequential: bool,
    ) -> Result<Bytes> {
        let plan = || plan.expect("an output with cuts is opened with its plan");
        let ahead = if is_sequential { storage.stripes.reach(READ_AHEAD) } else { 0 };
        for (index, _, part) in self.within(range.end..range.end + ahead).take(16) {
            if let Part::Later(later) = *part {
                storage.stripes.prefetch((self.id, index), part.len(), || {
                    let (storage, plan) = (storage.clone(), plan().clone());
                    move || plan.render(&storage, later)
                });
            }
        }
        let mut found = Vec::new();
        for (index, start, part) in self.within(range.clone()) {
            let text = match *part {
                Part::Text(ref text) => text.clone(),
                Part::Head(_) => Bytes::copy_from_slice(&plan().head),
                Part::Later(later) => storage
                    .stripes
                    .get((self.id, index), part.len(), || plan().render(storage, later))?,
            };
            found.push(text.slice(
                range.start.saturating_sub(start) as usize
                    ..text.len().min((range.end - start) as usize),
            ));
        }
        Ok(joined(found))
    }
}
