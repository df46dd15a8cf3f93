//! Choosing how to read a block: through which replica, or by a scan.

use std::collections::HashMap;

use super::plan::{Bound, Plan};
use crate::Result;
use crate::block::Summary;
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
