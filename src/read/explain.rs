//! How a view would be read, in words. Explaining is no job, and offers nothing.

use std::ops::ControlFlow;

use super::access::{Candidate, Replicas, best_index};
use super::dir::{LINK_LEFT_OUT, reason_left_out};
use super::plan::{Plan, Standing};
use super::table::Unit;
use super::{ViewDir, Views};
use crate::block::{Hits, Reader, Test};
use crate::caller::Caller;
use crate::catalog::Attr;
use crate::indexer::Setback;
use crate::query::Clause;
use crate::report::{BlockExplanation, ClauseExplanation, Explanation, FileExplanation, LeftOut};
use crate::settings::Policy;
use crate::storage::Purpose;
use crate::{Error, Result, threads};

impl Views {
    /// Explains a view's directory, or one file in it.
    pub fn explain(
        &self,
        view: &ViewDir,
        file: Option<(&[u8], &Attr)>,
        caller: &Caller,
    ) -> Result<Explanation> {
        let clause = |clause: &Clause| ClauseExplanation {
            clause: clause.portable(),
            meaning: clause.meaning(),
            ..Default::default()
        };
        let mut report = Explanation {
            portable: self.path(view, file.map_or(&[], |(name, _)| name)),
            clauses: view.clauses.iter().map(clause).collect(),
            ..Default::default()
        };
        if let Err(error) = self.check(view, caller) {
            report.refused = Some(error.to_string());
        }
        match file {
            Some((name, attr)) => self.explain_entry(view, name, attr, caller, &mut report),
            None if !caller.may_read(&self.storage.catalog.attr(view.dir)?) => {
                return Err(Error::code(libc::EACCES));
            }
            None => drop(self.walk::<()>(view, caller, |view, entry| {
                self.explain_entry(view, &entry.name, &entry.attr, caller, &mut report);
                Ok(ControlFlow::Continue(()))
            })?),
        }
        let refusal =
            |file: &FileExplanation| Some(format!("{}: {}", file.path, file.refused.as_ref()?));
        report.refused = report.refused.or_else(|| report.files.iter().find_map(refusal));
        Ok(report)
    }

    fn explain_entry(
        &self,
        view: &ViewDir,
        name: &[u8],
        attr: &Attr,
        caller: &Caller,
        report: &mut Explanation,
    ) {
        let path = self.storage.catalog.path_in(view.dir, Some(name));
        let standing = match attr.mode & libc::S_IFMT {
            libc::S_IFREG | libc::S_IFDIR if !caller.may_read(attr) => {
                Err(Error::code(libc::EACCES))
            }
            libc::S_IFREG => self.standing_in(view, attr),
            libc::S_IFLNK => Ok(Standing::Packed(LINK_LEFT_OUT.to_owned())),
            _ => return,
        };
        let blocks = match standing {
            Ok(Standing::Member(table, fields)) => self
                .plan(*table, fields, &view.clauses)
                .and_then(|plan| self.explain_plan(&plan, report)),
            Ok(other) => {
                return report
                    .left_out
                    .extend(reason_left_out(&other).map(|reason| LeftOut { path, reason }));
            }
            Err(error) => Err(error),
        };
        report.files.push(FileExplanation {
            path,
            refused: blocks.as_ref().err().map(Error::to_string),
            blocks: blocks.unwrap_or_default(),
        });
    }

    fn explain_plan(&self, plan: &Plan, report: &mut Explanation) -> Result<Vec<BlockExplanation>> {
        let replicas = Replicas::of_file(&self.storage, plan.table.content.ino)?;
        let explain = |unit: &Unit| {
            Ok((self.explain_unit(plan, unit, &replicas), self.cells_not_compared(plan, unit)?))
        };
        let (blocks, excluded): (Vec<_>, Vec<_>) =
            threads::map(&plan.table.units, threads::cores(), explain)?.into_iter().unzip();
        for (clause, count, sample) in excluded.into_iter().flatten() {
            let clause = &mut report.clauses[clause];
            clause.cells_not_compared += count;
            clause.sample =
                clause.sample.take().or(sample.map(|sample| sample.chars().take(200).collect()));
        }
        Ok(blocks)
    }

    /// For each filter, its place among the clauses, the cells of a unit that it cannot compare,
    /// and the first.
    fn cells_not_compared(
        &self,
        plan: &Plan,
        unit: &Unit,
    ) -> Result<Vec<(usize, u64, Option<String>)>> {
        plan.table.with_block(&self.storage, unit, Purpose::Upkeep, |block| {
            let (mut reader, mut found) =
                (Reader::new(block, self.storage.counter(Purpose::Upkeep)), Vec::new());
            for filter in &plan.filters {
                let Some(column) = unit.summary().column(&filter.field) else { continue };
                let mut hits = reader
                    .filter(0..block.groups(), &[Test::Excluded(column, &filter.predicate)])?;
                if plan.skips_first_row(unit) {
                    let rows =
                        reader.row_numbers(&hits)?.into_iter().filter(|&row| row > 0).collect();
                    hits = Hits::of_rows(rows, unit.summary().group_rows);
                }
                found.push((filter.clause, hits.count(), reader.first_cell(column, &hits)?));
            }
            Ok(found)
        })
    }

    fn explain_unit(&self, plan: &Plan, unit: &Unit, replicas: &Replicas) -> BlockExplanation {
        let (block, rows) = (unit.piece().map(|piece| piece.id), unit.summary().rows.into());
        let explained = |access: &str, index, reason| BlockExplanation {
            block,
            rows,
            access: access.to_owned(),
            index,
            reason,
        };
        if let Err(filter) = plan.tests(unit.summary()) {
            return explained(
                "skip",
                None,
                format!("by its minimum and maximum, no {} in it can match", filter.label),
            );
        }
        let Some(block) = block else {
            return explained("scan", None, "this text is not sealed into a block yet".to_owned());
        };
        let candidates = replicas.candidates(plan, block, unit.summary());
        match best_index(&self.storage, plan, &candidates) {
            Some(scan) => {
                let (label, percent) = (&scan.candidate.filter.label, scan.share * 100.0);
                let partial = if scan.info.partial.is_some() { "partial " } else { "" };
                let reason = format!(
                    "the {partial}replica on {label} leaves {percent:.1}% of the rows to read"
                );
                match scan.pays {
                    true => explained("index scan", Some(label.clone()), reason),
                    false => explained("scan", None, format!("{reason}, so a scan is cheaper")),
                }
            }
            None => explained("scan", None, self.why_no_index(plan, block, &candidates)),
        }
    }

    fn why_no_index(&self, plan: &Plan, block: u64, candidates: &[Candidate<'_>]) -> String {
        let state = |candidate: &Candidate<'_>| {
            let why = match self.indexer.setback((block, candidate.column)) {
                _ if self.indexer.is_queued((block, candidate.column)) => {
                    "it is waiting for the indexer"
                }
                _ if plan.table.settings.policy == Policy::Off => "policy is off",
                _ if self.storage.read_only => "the mount is read-only",
                Some(setback) if setback != Setback::OtherColumn || candidates.len() > 1 => {
                    setback.words()
                }
                _ => "no job has offered it yet",
            };
            format!("no index on {}: {why}", candidate.filter.label)
        };
        match candidates {
            [] if plan.filters.is_empty() => "the view has no filter".to_owned(),
            [] => "no index can serve these clauses: <> and ~ always scan".to_owned(),
            _ => candidates.iter().map(state).collect::<Vec<_>>().join("; "),
        }
    }
}
