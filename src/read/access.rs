//! Choosing how to read a block: through which replica, or by a scan.

use std::collections::HashMap;

use super::plan::{Bound, Plan};
use super::table::Unit;
use crate::Result;
use crate::block::{Hits, Reader, Slot, Summary, Test};
use crate::catalog::Replica;
use crate::storage::{Purpose, ReplicaInfo, Storage};

/// A file's replicas, by block.
pub(super) struct Replicas(HashMap<u64, Vec<Replica>>);

/// A column of one block that an index could serve.
pub(super) struct Candidate<'a> {
    /// The first filter on it.
    pub filter: &'a Bound,
    pub column: u32,
    pub replica: Option<(&'a Replica, ReplicaInfo)>,
}

/// The way to a block's rows through a replica.
pub(super) struct IndexScan<'a> {
    pub candidate: &'a Candidate<'a>,
    pub replica: &'a Replica,
    pub info: &'a ReplicaInfo,
    /// The groups that may hold matches, and their share of all.
    pub groups: Vec<u32>,
    pub share: f64,
    /// Whether it beats a scan. Its rows must be sorted back into file order, which from half of
    /// them on costs more than the filter saves.
    pub pays: bool,
}

impl Plan {
    /// Whether a replica of a block has every column that the view reads.
    pub fn is_served_by(&self, replica: &ReplicaInfo, block: &Summary) -> bool {
        self.slots(block)
            .map_or(replica.partial.is_none(), |slots| slots.iter().all(|&slot| replica.has(slot)))
    }
}

impl IndexScan<'_> {
    /// Finds a unit's rows that pass `tests`, and hands them to `finish` with the reader that has
    /// them. Also tells how many passed in the replica. None when that cannot be read after all.
    pub fn run<T>(
        &self,
        storage: &Storage,
        (plan, unit): (&Plan, &Unit),
        tests: &[Test<'_>],
        finish: impl Fn(&mut Reader<'_>, &Hits) -> Result<T>,
    ) -> Result<Option<(u64, T)>> {
        let (counter, has_all) =
            (storage.counter(Purpose::Reader), plan.is_served_by(self.info, unit.summary()));
        let (mut here, later): (Vec<_>, Vec<_>) =
            tests.iter().copied().partition(|test| self.info.has(test.slot()));
        here.sort_by_key(|test| test.slot() != Slot::Data(self.candidate.column));
        let found = storage.with_replica(self.replica, Purpose::Reader, |replica| {
            let mut reader = Reader::new(replica, counter);
            let hits = reader.filter(self.groups.iter().copied(), &here)?;
            Ok((
                hits.count(),
                if has_all {
                    Ok(finish(&mut reader, &hits)?)
                } else {
                    Err(reader.row_numbers(&hits)?)
                },
            ))
        });
        let Some((matches, found)) = found else { return Ok(None) };
        // A partial replica tells which rows match, and the block gives the columns that it lacks.
        let result = found.or_else(|rows| {
            plan.table.with_block(storage, unit, Purpose::Reader, |block| {
                let mut reader = Reader::new(block, counter);
                let hits = reader
                    .narrow(Hits::of_rows(rows.clone(), unit.summary().group_rows), &later)?;
                finish(&mut reader, &hits)
            })
        })?;
        Ok(Some((matches, result)))
    }
}

impl Replicas {
    pub fn of_file(storage: &Storage, ino: u64) -> Result<Self> {
        storage.catalog.replicas_of_file(ino).map(Self::new)
    }

    pub fn new(replicas: Vec<Replica>) -> Self {
        let mut by_block: HashMap<_, Vec<_>> = HashMap::new();
        replicas
            .into_iter()
            .for_each(|replica| by_block.entry(replica.piece).or_default().push(replica));
        Self(by_block)
    }

    /// The filtered columns of a block that an index could serve, each once.
    pub fn candidates<'a>(
        &'a self,
        plan: &'a Plan,
        piece: u64,
        block: &Summary,
    ) -> Vec<Candidate<'a>> {
        let mut found: Vec<Candidate<'_>> = Vec::new();
        for filter in plan.filters.iter().filter(|filter| filter.indexable) {
            let Some(column) = block
                .column(&filter.field)
                .filter(|&column| found.iter().all(|other| other.column != column))
            else {
                continue;
            };
            let replica =
                self.0.get(&piece).into_iter().flatten().find(|replica| replica.column == column);
            found.push(Candidate {
                filter,
                column,
                replica: replica
                    .and_then(|replica| Some((replica, ReplicaInfo::of(replica).ok()?))),
            });
        }
        found
    }
}

/// The replica that leaves the fewest rows to read.
pub(super) fn best_index<'a>(
    storage: &Storage,
    plan: &Plan,
    candidates: &'a [Candidate<'a>],
) -> Option<IndexScan<'a>> {
    let consult = |candidate: &'a Candidate<'a>| {
        let (replica, info) = candidate.replica.as_ref()?;
        let on_column = plan.filters.iter().filter(|filter| filter.field == candidate.filter.field);
        let predicates: Vec<_> = on_column.map(|filter| &filter.predicate).collect();
        let (groups, all) = storage.with_replica(replica, Purpose::Reader, |block| {
            Ok((block.candidates(&predicates), block.groups() as usize))
        })?;
        // A range has a group at each end that it only touches.
        let (share, pays) = (groups.len() as f64 / all as f64, groups.len() <= all / 2 + 2);
        Some(IndexScan { candidate, replica, info, groups, share, pays })
    };
    candidates.iter().filter_map(consult).min_by(|a, b| a.share.total_cmp(&b.share))
}
