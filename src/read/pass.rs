//! The filter pass over one file: each block is skipped, read through an index or scanned, and
//! some of the scanned ones are offered to the indexer.

use std::sync::Arc;
use std::time::Instant;

use super::Views;
use super::access::{Candidate, IndexScan, Replicas, best_index};
use super::output::{Output, Part};
use super::plan::{Plan, slots_with};
use super::table::Unit;
use crate::block::{Block, Held, Hits, Reader, Slot, Test};
use crate::indexer::{Key, Offer, Setback, Step, Ticket, Visit};
use crate::memory::Charge;
use crate::query::Clause;
use crate::settings::Policy;
use crate::storage::{Piece, Purpose};
use crate::{Result, threads};

/// How many groups are looked at to tell which of several columns narrows a block most.
const SAMPLE_GROUPS: u32 = 16;

/// Below this much text to read, another thread costs more than it saves.
const PARALLEL_BYTES: u64 = 1 << 20;

/// The memory that a row that matches takes while its block is filtered.
const BYTES_PER_ROW: u64 = 12;

struct Pass<'a> {
    views: &'a Views,
    plan: &'a Plan,
    dir: u64,
    replicas: Replicas,
    ticket: Ticket<'a>,
}

/// One block's turn in a pass.
struct Turn<'a> {
    pass: &'a Pass<'a>,
    index: usize,
    unit: &'a Unit,
    tests: Vec<Test<'a>>,
    candidates: &'a [Candidate<'a>],
}

impl Views {
    /// Runs a plan as part of a job on the directory `dir`.
    pub(super) fn pass(&self, plan: &Plan, dir: u64, clauses: &[Clause]) -> Result<Output> {
        let (table, replicas) =
            (&plan.table, Replicas::of_file(&self.storage, plan.table.content.ino)?);
        let stored = || table.units.iter().filter_map(Unit::piece);
        let is_indexed = |piece: &&Arc<Piece>| {
            replicas
                .candidates(plan, piece.id, piece.summary())
                .iter()
                .any(|column| column.replica.is_some())
        };
        let filtered = clauses.iter().filter_map(|clause| {
            if let Clause::Filter(filter) = clause { Some(filter.column.to_string()) } else { None }
        });
        let visit = Visit {
            dir,
            job: plan.slice.as_ref().map(|slice| slice.job),
            columns: filtered.collect(),
            ino: table.content.ino,
            labels: plan
                .filters
                .iter()
                .filter(|filter| filter.indexable)
                .map(|filter| &*filter.label)
                .collect(),
            blocks: stored().count() as u64,
            indexed: stored().filter(is_indexed).count() as u64,
            bytes: stored().map(|piece| piece.len).sum(),
        };
        let pass = Pass {
            views: self,
            plan,
            dir,
            ticket: self.indexer.visit(&visit, &table.settings)?,
            replicas,
        };
        let units: Vec<_> = (0..table.units.len()).collect();
        let width = if table.content.size < PARALLEL_BYTES { 1 } else { threads::cores() };
        let rows = threads::map(&units, width, |&index| pass.unit(index))?;
        let head = match self.storage.memory.views.try_take(plan.head.len() as u64) {
            Some(charge) => Part::Text(charge.cover(plan.head.clone())),
            None => Part::Head(plan.head.len() as u64),
        };
        Ok(Output::new(plan, [head].into_iter().chain(rows.into_iter().flatten())))
    }
}

impl Pass<'_> {
    fn unit(&self, index: usize) -> Result<Vec<Part>> {
        let (storage, unit) = (&*self.views.storage, &self.plan.table.units[index]);
        // A first line that only some views take for a row is no block.
        let count = u64::from(unit.range.start >= self.plan.table.layout.body_start);
        let Ok(tests) = self.plan.tests(unit.summary()) else {
            storage.stats.blocks_skipped.add(count);
            return Ok(Vec::new());
        };
        let _scratch = storage
            .memory
            .scanning
            .wait_for(unit.len().min(4 << 20) + u64::from(unit.summary().rows) * BYTES_PER_ROW);
        let candidates = unit
            .piece()
            .map(|piece| self.replicas.candidates(self.plan, piece.id, piece.summary()))
            .unwrap_or_default();
        let turn = Turn { pass: self, index, unit, tests, candidates: &candidates };
        if let Some(scan) = best_index(storage, self.plan, &candidates).filter(|scan| scan.pays)
            && let Some(parts) = turn.index_scan(&scan)?
        {
            storage.stats.blocks_index_scanned.add(count);
            return Ok(parts);
        }
        storage.stats.blocks_scanned.add(count);
        self.plan.table.with_block(storage, unit, Purpose::Reader, |block| turn.scan(block))
    }
}

impl<'a> Turn<'a> {
    fn reader(&self, block: &'a Block) -> Reader<'a> {
        Reader::new(block, self.pass.views.storage.counter(Purpose::Reader))
    }

    /// None when the replica cannot be read after all.
    fn index_scan(&self, scan: &IndexScan<'a>) -> Result<Option<Vec<Part>>> {
        let Pass { views, plan, ticket, .. } = self.pass;
        let (storage, summary, start) = (&*views.storage, self.unit.summary(), Instant::now());
        let finish = |reader: &mut Reader<'_>, hits: &Hits| {
            plan.parts(storage, self.index, reader, hits, true)
        };
        let Some((matches, parts)) = scan.run(storage, (plan, self.unit), &self.tests, finish)?
        else {
            return Ok(None);
        };
        let (label, share) =
            (&scan.candidate.filter.label, matches as f64 / f64::from(summary.rows));
        ticket.record(label, Step::IndexScan, start.elapsed(), self.unit.len());
        ticket.used(scan.replica, label, share, self.unit.len());

        if !scan.has_all(plan, summary) && self.take_offer(scan.candidate) {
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

    fn scan(&self, block: &Arc<Block>) -> Result<Vec<Part>> {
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
        let charge = offered.and_then(|_| storage.memory.offers.try_take(block.bytes_of(&slots)));
        if charge.is_some() {
            reader.hold(&tests.iter().map(Test::slot).collect::<Vec<_>>())?;
        }
        let hits = reader.filter(0..block.groups(), &tests)?;
        let share = hits.count() as f64 / f64::from((summary.rows - summary.blanks).max(1));
        if let Some(best) = best.filter(|_| share < plan.table.settings.min_selectivity) {
            offered.take().into_iter().for_each(|_| ticket.return_offer());
            self.note(best, Setback::FewMatches);
        }
        if offered.is_some() && charge.is_some() {
            reader.hold(&slots)?;
        }
        let parts = plan.parts(storage, self.index, &mut reader, &hits, false)?;
        if let Some(best) = best {
            ticket.record(&best.filter.label, Step::Scan, start.elapsed(), self.unit.len());
            self.candidates
                .iter()
                .filter(|other| other.column != best.column)
                .for_each(|other| self.note(other, Setback::OtherColumn));
        }
        if let Some(candidate) = offered {
            self.offer(
                candidate,
                share,
                charge.map(|charge| (block.clone(), reader.into_held(), charge)),
            );
        }
        Ok(parts)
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
