//! What a job has to do for each block of a table, and about how long that takes.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::hosts::Hosts;
use crate::indexer::Load;
use crate::read::access::{Candidate, Replicas};
use crate::read::plan::Plan;
use crate::read::table::Unit;
use crate::settings::Settings;

/// An index scan that finds nothing costs this share of a scan.
const INDEX_OVERHEAD: f64 = 1.0 / 32.0;

/// A table in the view.
pub(super) struct Source {
    /// The path of its directory in the view.
    pub folder: Arc<str>,
    pub ino: u64,
    pub edition: u64,
    pub size: u64,
    pub settings: Arc<Settings>,
    /// A byte-order mark means nothing in the middle of a split.
    pub has_mark: bool,
    /// The first filtered column that an index can serve.
    pub label: String,
    pub load: Load,
}

/// A block to read, with the skipped ones in front of it. A header with no block is one too.
pub(super) struct Chore {
    pub file: usize,
    pub bytes: Range<u64>,
    pub way: Way,
    /// The time that it takes, as the bytes that a scan gets through in it.
    pub work: u64,
    /// The nodes that it may go to; once it is placed, the first is the one.
    pub hosts: Vec<usize>,
    /// Whether its block is to be offered; at first, whether that would be of use.
    pub offer: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Way {
    Header,
    IndexScan,
    Scan,
}

#[derive(Default)]
pub(super) struct Work {
    pub files: Vec<Source>,
    /// In the order of the files and their bytes.
    pub chores: Vec<Chore>,
}

/// The blocks of one table.
pub(super) struct Blocks<'a> {
    pub plan: &'a Plan,
    pub replicas: Replicas,
    pub hosts: &'a Hosts,
}

impl Blocks<'_> {
    pub fn add_to(&self, work: &mut Work, folder: &Arc<str>, stored_on: &HashMap<u64, String>) {
        let (plan, table, file) = (self.plan, &self.plan.table, work.files.len());
        let (mut load, mut end) = (Load::default(), 0);
        for unit in &table.units {
            let block = unit.piece().map(|piece| piece.id);
            let candidates = block.map(|id| self.replicas.candidates(plan, id, unit.summary()));
            if let Some(candidates) = &candidates {
                load.blocks += 1;
                load.bytes += unit.len();
                load.indexed += u64::from(candidates.iter().any(|c| c.replica.is_some()));
            }
            if plan.tests(unit.summary()).is_ok() {
                let stored_on = block.and_then(|id| stored_on.get(&id)).map_or("", String::as_str);
                let near = || self.hosts.near(block.unwrap_or(table.content.ino), stored_on);
                let chore = self.chore(unit, &candidates.unwrap_or_default(), near);
                work.chores.push(Chore { file, bytes: end..unit.range.end, ..chore });
                end = unit.range.end;
            }
        }
        if end == 0 && (plan.shows_header || !plan.head.is_empty()) {
            let (bytes, way, hosts) = (0..0, Way::Header, Vec::new());
            work.chores.push(Chore { file, bytes, way, work: 0, hosts, offer: false });
        }
        let filter = plan.filters.iter().find(|filter| filter.indexable);
        work.files.push(Source {
            folder: folder.clone(),
            ino: table.content.ino,
            edition: table.content.edition,
            size: table.content.size,
            settings: table.settings.clone(),
            has_mark: !table.layout.bom.is_empty(),
            label: filter.map(|filter| filter.label.clone()).unwrap_or_default(),
            load,
        });
    }

    fn chore(
        &self,
        unit: &Unit,
        candidates: &[Candidate<'_>],
        near: impl Fn() -> Vec<usize>,
    ) -> Chore {
        let shares = candidates.iter().map(|candidate| (self.share(unit, candidate), candidate));
        let narrowest = shares.clone().map(|(share, _)| share).min_by(f64::total_cmp);
        let indexed = shares.filter_map(|(share, column)| Some((share, column.replica.as_ref()?)));
        let best = indexed.min_by(|a, b| a.0.total_cmp(&b.0));
        let (way, share, hosts, offer) = match best {
            Some((share, (replica, info))) => {
                let has_all = self.plan.is_served_by(info, unit.summary());
                let offer = !has_all || narrowest.is_some_and(|other| other * 8.0 < share);
                if share <= 0.5 {
                    let holder =
                        self.hosts.find(&replica.node).map_or_else(near, |host| vec![host]);
                    (Way::IndexScan, share + INDEX_OVERHEAD, holder, offer)
                } else {
                    (Way::Scan, 1.0, near(), offer)
                }
            }
            None => (Way::Scan, 1.0, near(), narrowest.is_some()),
        };
        let work = (unit.len() as f64 * share) as u64;
        Chore { file: 0, bytes: unit.range.clone(), way, work, hosts, offer }
    }

    /// A guess at the share of a block's rows that pass the filters on one column.
    fn share(&self, unit: &Unit, candidate: &Candidate<'_>) -> f64 {
        let profile = &unit.summary().columns[candidate.column as usize].1;
        let filters =
            self.plan.filters.iter().filter(|other| other.field == candidate.filter.field);
        // Two bounds on one column leave out different rows.
        let left_out: f64 =
            filters.map(|filter| 1.0 - filter.predicate.likely_share(profile)).sum();
        (1.0 - left_out).max(0.0)
    }
}
