//! One block's turn in a filter pass: finding its rows, and offering it to the indexer.

use std::sync::Arc;
use std::time::Instant;

use super::Views;
use super::access::{Candidate, IndexScan, Replicas};
use super::output::{Found, Part};
use super::plan::{Plan, slots_with};
use super::table::Unit;
use crate::block::{Block, Held, Hits, Reader, Slot, Test};
use crate::indexer::{Key, Offer, Setback, Step, Ticket};
use crate::memory::Charge;
use crate::settings::Policy;
use crate::storage::{Purpose, Storage};
use crate::{Result, threads};

/// How many groups are looked at to tell which of several columns narrows a block most.
const SAMPLE_GROUPS: u32 = 16;

/// Cores that have no block of their own each take at least this much of another one.
pub(super) const SHARE_BYTES: u64 = 2 << 20;

/// The memory in which one thread reads a block.
pub(super) const THREAD_BYTES: u64 = 4 << 20;

/// The most that offers hold of blobs that are in the page cache. Keeping more in new memory costs a
/// job about a tenth of its time, and the indexer finds the same bytes there.
const PAGE_CACHED_BYTES: u64 = 8 << 20;

/// What the turns of a pass share.
pub(super) struct Pass<'a> {
    pub views: &'a Views,
    pub plan: &'a Plan,
    pub dir: u64,
    pub replicas: Replicas,
    pub ticket: Ticket<'a>,
    /// How many threads the scan of one block may use.
    pub threads: usize,
}

pub(super) struct Turn<'a> {
    pub pass: &'a Pass<'a>,
    pub index: usize,
    pub unit: &'a Unit,
    pub tests: Vec<Test<'a>>,
    pub candidates: &'a [Candidate<'a>],
}

impl<'a> Turn<'a> {
    fn reader(&self, block: &'a Block) -> Reader<'a> {
        Reader::new(block, self.pass.views.storage.counter(Purpose::Reader))
    }

    /// None when the replica cannot be read after all.
    pub fn index_scan(&self, scan: &IndexScan<'a>) -> Result<Option<Vec<Part>>> {
        let Pass { views, plan, ticket, .. } = self.pass;
        let (storage, summary, start) = (&*views.storage, self.unit.summary(), Instant::now());
        let finish = |reader: &mut Reader<'_>, hits: &Hits| {
            plan.parts(storage, self.index, reader, hits, Found::ByIndex)
        };
        let Some((matches, parts)) = scan.run(storage, (plan, self.unit), &self.tests, finish)?
        else {
            return Ok(None);
        };
        let (label, share) =
            (&scan.candidate.filter.label, matches as f64 / f64::from(summary.rows));
        ticket.record(label, Step::IndexScan, start.elapsed(), self.unit.len());
        ticket.used(scan.replica, label, share, self.unit.len());

        if !plan.is_served_by(scan.info, summary) && self.take_offer(scan.candidate) {
            self.offer(scan.candidate, share, None);
        } else if scan.groups.len() > 4
            && share * 8.0 < scan.share
            && share >= plan.table.settings.min_selectivity
            && self.candidates.iter().any(|other| self.wants_replica(other))
        {
            // Most of what the index let through failed another clause.
            let best = plan.table.with_block(storage, self.unit, Purpose::Reader, |block| {
                self.narrowest(&mut self.reader(block), block)
            })?;
            best.filter(|best| self.wants_replica(best) && self.take_offer(best))
                .into_iter()
                .for_each(|best| self.offer(best, share, None));
        }
        Ok(Some(parts))
    }

    pub fn scan(&self, block: &Arc<Block>) -> Result<Vec<Part>> {
        let Pass { views, plan, ticket, .. } = self.pass;
        let (storage, summary, start) = (&*views.storage, self.unit.summary(), Instant::now());
        let mut reader = self.reader(block);
        let best = if self.candidates.iter().any(|candidate| self.wants_replica(candidate)) {
            self.narrowest(&mut reader, block)?
        } else {
            None
        };
        let mut tests = self.tests.clone();
        tests.sort_by_key(|test| best.is_some_and(|best| test.slot() != Slot::Data(best.column)));
        let mut offered = best.filter(|best| self.wants_replica(best) && self.take_offer(best));

        // The columns that the job reads anyway are fetched whole, and passed on as they are.
        let slots = offered
            .map(|_| plan.slots(summary).unwrap_or_else(|| summary.slots()))
            .unwrap_or_default();
        let charge = offered.and_then(|_| self.room_to_hold(block.bytes_of(&slots)));
        let (parts, matches, threads) = match charge {
            Some(_) => {
                reader.hold(&tests.iter().map(Test::slot).collect::<Vec<_>>())?;
                let hits = reader.filter(0..block.groups(), &tests)?;
                if !self.has_few(hits.count()) {
                    reader.hold(&slots)?;
                }
                (
                    plan.parts(storage, self.index, &mut reader, &hits, Found::ByScan(1))?,
                    hits.count(),
                    1,
                )
            }
            None => self.scan_in_shares(block, &tests)?,
        };
        if let Some(best) = best.filter(|_| self.has_few(matches)) {
            offered.take().into_iter().for_each(|_| ticket.return_offer());
            self.note(best, Setback::FewMatches);
        }
        if let Some(best) = best {
            ticket.record(
                &best.filter.label,
                Step::Scan,
                start.elapsed() * threads,
                self.unit.len(),
            );
            self.candidates
                .iter()
                .filter(|other| other.column != best.column)
                .for_each(|other| self.note(other, Setback::OtherColumn));
        }
        if let Some(candidate) = offered {
            self.offer(
                candidate,
                self.share(matches),
                charge.map(|charge| (block.clone(), reader.into_held(), charge)),
            );
        }
        Ok(parts)
    }

    fn room_to_hold(&self, bytes: u64) -> Option<Charge> {
        let Storage { store, memory, .. } = &*self.pass.views.storage;
        let pays = !store.is_page_cached() || memory.offers.used() + bytes <= PAGE_CACHED_BYTES;
        pays.then(|| memory.offers.try_take(bytes)).flatten()
    }

    /// Scans runs of stripes side by side. Also returns how many rows match, and how many threads ran.
    fn scan_in_shares(&self, block: &Block, tests: &[Test<'_>]) -> Result<(Vec<Part>, u64, u32)> {
        let (Pass { views, plan, .. }, summary) = (self.pass, self.unit.summary());
        let stripes = summary.stripe_ends.len();
        let wanted = self.pass.threads.min((self.unit.len() / SHARE_BYTES) as usize).min(stripes);
        let others: Vec<_> = (1..wanted)
            .map_while(|_| views.storage.memory.scanning.try_take(THREAD_BYTES))
            .collect();
        let count = 1 + others.len();
        let start_of =
            |share: usize| summary.groups_of(share * stripes / count).start.min(block.groups());
        let scan = |&share: &usize| {
            let mut reader = Reader::new(block, views.storage.counter(Purpose::Reader));
            let hits = reader.filter(start_of(share)..start_of(share + 1), tests)?;
            Ok((
                plan.parts(
                    &views.storage,
                    self.index,
                    &mut reader,
                    &hits,
                    Found::ByScan(count as u64),
                )?,
                hits.count(),
            ))
        };
        let (parts, matches): (Vec<_>, Vec<_>) =
            threads::map(&Vec::from_iter(0..count), count, scan)?.into_iter().unzip();
        Ok((parts.into_iter().flatten().collect(), matches.iter().sum(), count as u32))
    }

    fn share(&self, matches: u64) -> f64 {
        let summary = self.unit.summary();
        matches as f64 / f64::from((summary.rows - summary.blanks).max(1))
    }

    fn has_few(&self, matches: u64) -> bool {
        self.share(matches) < self.pass.plan.table.settings.min_selectivity
    }

    /// The column whose filters alone leave the fewest rows.
    fn narrowest(
        &self,
        reader: &mut Reader<'_>,
        block: &Block,
    ) -> Result<Option<&'a Candidate<'a>>> {
        if self.candidates.len() <= 1 {
            return Ok(self.candidates.first());
        }
        let mut counts = Vec::new();
        for candidate in self.candidates {
            let tests: Vec<_> = self
                .tests
                .iter()
                .copied()
                .filter(|test| test.slot() == Slot::Data(candidate.column))
                .collect();
            let sample =
                (0..block.groups()).step_by(block.groups().div_ceil(SAMPLE_GROUPS) as usize);
            counts.push((
                reader.filter(sample, &tests)?.count(),
                candidate.replica.is_none(),
                candidate,
            ));
        }
        Ok(counts
            .into_iter()
            .min_by_key(|&(count, is_new, _)| (count, is_new))
            .map(|(_, _, candidate)| candidate))
    }

    fn block_of(&self, candidate: &Candidate<'_>) -> (u64, u32) {
        (self.unit.piece().expect("only a stored block has candidates").id, candidate.column)
    }

    fn note(&self, candidate: &Candidate<'_>, setback: Setback) {
        self.pass.views.indexer.note(self.block_of(candidate), setback);
    }

    /// Whether a column has no replica, or one that was sorted when its cells read differently.
    fn wants_replica(&self, candidate: &Candidate<'_>) -> bool {
        let profile = &self.unit.summary().columns[candidate.column as usize].1;
        self.may_index()
            && candidate
                .replica
                .as_ref()
                .is_none_or(|(_, info)| !info.reading.sorts_like(candidate.filter.reading, profile))
    }

    fn may_index(&self) -> bool {
        self.pass.plan.table.settings.policy != Policy::Off && !self.pass.views.storage.read_only
    }

    fn take_offer(&self, candidate: &Candidate<'_>) -> bool {
        if !self.may_index() || self.pass.views.indexer.is_queued(self.block_of(candidate)) {
            return false;
        }
        let granted = match &self.pass.plan.slice {
            Some(slice) => slice.may_offer(&self.unit.range),
            None => self.pass.ticket.take_offer(&candidate.filter.label),
        };
        if !granted {
            self.note(candidate, Setback::RateSpent);
        }
        granted
    }

    fn offer(
        &self,
        candidate: &Candidate<'_>,
        share: f64,
        held: Option<(Arc<Block>, Held, Charge)>,
    ) {
        let Pass { views, plan, dir, ticket, .. } = self.pass;
        let (piece, filter) =
            (self.unit.piece().expect("only a stored block has candidates"), candidate.filter);
        let had =
            candidate.replica.as_ref().map_or(Some(Vec::new()), |(_, info)| info.partial.clone());
        let partial =
            plan.slots(piece.summary()).zip(had).filter(|_| plan.table.settings.lazy_projection);
        views.indexer.submit(Offer {
            dir: *dir,
            ino: plan.table.content.ino,
            piece: piece.clone(),
            _pin: plan.table.content.pin.clone(),
            key: Key {
                column: candidate.column,
                label: filter.label.clone(),
                reading: filter.reading,
            },
            partial: partial.and_then(|(needed, had)| {
                slots_with(needed.into_iter().chain(had), piece.summary())
            }),
            header: plan.header.clone(),
            claim: ticket.claim(&filter.label, share),
            old: candidate.replica.as_ref().map(|(replica, _)| (*replica).clone()),
            held,
        });
    }
}
