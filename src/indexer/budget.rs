//! The space that adaptive replicas may take, and which of them give way.

use std::time::{Duration, Instant};

use super::{Indexer, Setback};
use crate::Result;
use crate::catalog::{ROOT, Replica, Totals};
use crate::settings::Settings;

/// The most replicas that one newcomer evicts.
const MOST_VICTIMS: usize = 512;

/// What a new replica asks of the budget.
#[derive(Clone, Copy)]
pub(super) struct Need {
    /// The bytes that it adds.
    pub bytes: u64,
    /// The highest worth that it may evict.
    pub evicts: i64,
    /// The blob of the replica that it replaces, which is no victim.
    pub replaces: Option<u64>,
}

/// The volume's totals as last counted. The lock around it makes admissions take turns.
#[derive(Default)]
pub(super) struct Budget {
    totals: Totals,
    /// The catalog's changes when they were counted, when that was, and how long it took.
    counted: Option<(u64, Instant, Duration)>,
}

impl Indexer {
    /// The bytes that adaptive replicas may take, and those that they do.
    pub fn budget(&self) -> Result<(u64, u64)> {
        self.measure(&mut self.budget.lock(), true)
    }

    /// Counting reads the whole catalog, so unless it must be `exact` it takes at most 5% of the time.
    fn measure(&self, budget: &mut Budget, exact: bool) -> Result<(u64, u64)> {
        let catalog = &self.storage.catalog;
        let stale = |(changes, at, took): (u64, Instant, Duration)| {
            (changes != catalog.changes() || catalog.is_shared())
                && (exact || at.elapsed() > took * 20)
        };
        if budget.counted.is_none_or(stale) {
            let (changes, start) = (catalog.changes(), Instant::now());
            *budget = Budget {
                totals: catalog.totals()?,
                counted: Some((changes, Instant::now(), start.elapsed())),
            };
        }
        Ok((
            Settings::of(catalog, ROOT)?.index_budget.unwrap_or(4 * budget.totals.blocks),
            budget.totals.replicas,
        ))
    }

    /// The replicas that must go for a new one to fit, or why it cannot.
    fn victims(
        &self,
        budget: &mut Budget,
        Need { bytes, evicts, replaces }: Need,
    ) -> Result<Result<Vec<Replica>, Setback>> {
        if self
            .storage
            .store
            .space()
            .is_some_and(|space| space.free < bytes + (space.total / 8).min(1 << 30))
        {
            return Ok(Err(Setback::DiskFull));
        }
        let (mut limit, mut used) = self.measure(budget, false)?;
        if used + bytes > limit
            && budget.counted.is_some_and(|(_, _, took)| took < Duration::from_millis(50))
        {
            (limit, used) = self.measure(budget, true)?;
        }
        let mut excess = (used + bytes).saturating_sub(limit);
        let mut victims = Vec::new();
        if excess > 0 && bytes <= limit {
            self.save()?;
            for replica in self
                .storage
                .catalog
                .least_worth(MOST_VICTIMS)?
                .into_iter()
                .filter(|replica| Some(replica.blob.id) != replaces)
            {
                if excess == 0 || replica.worth > evicts {
                    break;
                }
                excess = excess.saturating_sub(replica.blob.stored());
                victims.push(replica);
            }
        }
        Ok(if excess == 0 { Ok(victims) } else { Err(Setback::OverBudget) })
    }

    /// Why a replica is not worth building, if so.
    pub(super) fn foresee(&self, need: Need) -> Result<Option<Setback>> {
        Ok(self.victims(&mut self.budget.lock(), need)?.err())
    }

    /// Makes room, and runs `publish`, which tells whether it was taken.
    pub(super) fn admit(
        &self,
        need: Need,
        publish: impl FnOnce() -> Result<bool>,
    ) -> Result<Option<Setback>> {
        let mut budget = self.budget.lock();
        match self.victims(&mut budget, need)? {
            Ok(victims) => self.evict(&mut budget, &victims)?,
            Err(setback) => return Ok(Some(setback)),
        }
        if publish()? {
            budget.totals.replicas += need.bytes;
        }
        Ok(None)
    }

    fn evict(&self, budget: &mut Budget, victims: &[Replica]) -> Result<()> {
        self.storage.stats.replicas_evicted.add(self.storage.catalog.drop_replicas(victims)?);
        for victim in victims {
            budget.totals.replicas = budget.totals.replicas.saturating_sub(victim.blob.stored());
            self.note((victim.piece, victim.column), Setback::Evicted);
        }
        Ok(())
    }

    /// Evicts until the replicas fit, after the budget was lowered or blocks were deleted.
    pub fn trim(&self, exact: bool) -> Result<()> {
        let mut budget = self.budget.lock();
        let (limit, used) = self.measure(&mut budget, exact)?;
        if used <= limit {
            return Ok(());
        }
        self.save()?;
        let (limit, mut used) = self.measure(&mut budget, true)?;
        while used > limit {
            let mut victims = self.storage.catalog.least_worth(MOST_VICTIMS)?;
            victims.retain(|victim| {
                (used > limit).then(|| used = used.saturating_sub(victim.blob.stored())).is_some()
            });
            if victims.is_empty() {
                break;
            }
            self.evict(&mut budget, &victims)?;
        }
        Ok(())
    }
}
