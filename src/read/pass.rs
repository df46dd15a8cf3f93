//! The filter pass over one file: each block is skipped, read through an index or scanned.

use std::sync::Arc;

use super::Views;
use super::access::{Replicas, best_index};
use super::output::{Output, Part};
use super::plan::Plan;
use super::table::Unit;
use super::turn::{Pass, SHARE_BYTES, THREAD_BYTES, Turn};
use crate::indexer::Visit;
use crate::query::Clause;
use crate::storage::{Piece, Purpose};
use crate::{Result, threads};

/// Below this much text to read, another thread costs more than it saves.
const PARALLEL_BYTES: u64 = 1 << 20;

/// The memory that a row that matches takes while its block is filtered.
const BYTES_PER_ROW: u64 = 12;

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
            threads: threads::cores()
                / table.units.iter().filter(|unit| unit.len() >= SHARE_BYTES).count().max(1),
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
        let _scratch = storage.memory.scanning.wait_for(
            unit.len().min(THREAD_BYTES) + u64::from(unit.summary().rows) * BYTES_PER_ROW,
        );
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
