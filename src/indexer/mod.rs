//! The adaptive indexer: offer policies, the queue, the builders, and eviction.

mod budget;
mod build;
mod cost;
mod jobs;
mod queue;
mod running;
mod worth;

use std::sync::Arc;
use std::thread::JoinHandle;

use parking_lot::Mutex;
use quick_cache::sync::Cache;

pub(crate) use build::{Key, Offer, on_write};
pub(crate) use cost::{Load, Step};
pub(crate) use jobs::{Ticket, Visit};

pub(crate) use worth::Claim;

use self::budget::Budget;
use self::jobs::Jobs;
use self::queue::Queue;
use crate::journal::OPERATOR;
use crate::storage::Storage;
use crate::{Result, threads};

/// Why a block that a job scanned has no replica.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Setback {
    RateSpent,
    FewMatches,
    OtherColumn,
    QueueFull,
    OverBudget,
    DiskFull,
    TooLarge,
    Failed,
    Evicted,
}

impl Setback {
    pub fn words(self) -> &'static str {
        match self {
            Self::RateSpent => "the last job had offered as many blocks as offer_rate allows",
            Self::FewMatches => "a smaller share of its rows matched than min_selectivity asks for",
            Self::OtherColumn => "another clause's column narrows it more",
            Self::QueueFull => "the indexer's queue was full",
            Self::OverBudget => "index_budget is taken up by replicas that are worth more",
            Self::DiskFull => "the disk is nearly full",
            Self::TooLarge => "the block is too large to sort within --memory",
            Self::Failed => "building the replica failed; .liah/errors has the cause",
            Self::Evicted => "its replica was evicted to keep index_budget",
        }
    }
}

pub(crate) struct Indexer {
    storage: Arc<Storage>,
    jobs: Mutex<Jobs>,
    queue: Queue,
    budget: Mutex<Budget>,
    /// By block and column.
    setbacks: Cache<(u64, u32), Setback>,
    workers: Mutex<Vec<JoinHandle<()>>>,
}

impl Indexer {
    pub fn start(storage: Arc<Storage>) -> Result<Arc<Self>> {
        let jobs = Mutex::new(Jobs::new(storage.catalog.clock()?));
        let (queue, setbacks) = (Queue::default(), Cache::new(16 << 10));
        let indexer = Arc::new(Self {
            storage,
            jobs,
            queue,
            budget: Mutex::default(),
            setbacks,
            workers: Mutex::default(),
        });
        for _ in 0..threads::cores().min(8) {
            let worker = indexer.clone();
            indexer.workers.lock().push(threads::spawn("indexer", move || worker.work())?);
        }
        Ok(indexer)
    }

    fn work(&self) {
        while let Some((offer, turn)) = self.queue.next() {
            let block = offer.block();
            match threads::guarded(|| self.index(offer, Some(&turn))) {
                Ok(None) => {}
                Ok(Some(setback)) => self.reject(block, setback),
                Err(error) => {
                    self.storage.journal.note(
                        OPERATOR,
                        error.about(format_args!("cannot index block {}", block.0)),
                    );
                    self.note(block, Setback::Failed);
                }
            }
        }
    }

    /// Hands a block to the builders. It never waits.
    pub fn submit(&self, offer: Offer) {
        let block = offer.block();
        if self.queue.push(offer) {
            self.storage.stats.blocks_offered.add(1)
        } else {
            self.reject(block, Setback::QueueFull)
        }
    }

    fn reject(&self, block: (u64, u32), setback: Setback) {
        self.storage.stats.offers_rejected.add(1);
        self.note(block, setback);
    }

    /// Remembers why a block has no replica on a column, for `explain`.
    pub fn note(&self, block: (u64, u32), setback: Setback) {
        self.setbacks.insert(block, setback);
    }

    pub fn setback(&self, block: (u64, u32)) -> Option<Setback> {
        self.setbacks.get(&block)
    }

    pub fn is_queued(&self, block: (u64, u32)) -> bool {
        self.queue.holds(block)
    }

    /// The blocks that wait or are being built.
    pub fn queued(&self) -> u64 {
        self.queue.len()
    }

    /// Ends all jobs, and returns when every offer has been dealt with.
    pub fn wait(&self) {
        self.jobs.lock().end_all();
        self.queue.wait();
    }

    /// Drops the offers that wait, and returns when the builders have finished theirs.
    pub fn stop(&self) {
        self.queue.close();
        self.workers.lock().drain(..).for_each(|worker| drop(worker.join()));
    }
}
