//! Which passes make up one job.
//!
//! No caller says where a job starts. Among the passes that filter the same columns below one
//! directory, each joins the oldest open job that has not seen its file, or else starts one. So
//! commands that run side by side, or a loop that reads each file twice, are as many jobs as they
//! would be one after the other.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use super::cost::Load;

/// A job that no pass has joined for this long is over.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

const MOST_OPEN: usize = 32;
const MOST_KEYS: usize = 256;
const MOST_FILES: usize = 1 << 18;

/// A directory, and the filtered columns as the path names them.
pub(super) type JobKey = (u64, Vec<String>);

pub(super) struct Job {
    clock: u64,
    load: Load,
    /// The load of the job before, with its offers built. A job over many files needs it, to spend
    /// its share before it has seen them all.
    expected: Load,
    offered: u64,
    /// When a pass last joined. None once the job has been ended.
    joined: Option<Instant>,
}

impl Job {
    /// Takes an offer if `allowance` leaves one.
    pub fn take_offer(&mut self, allowance: impl FnOnce(Load) -> u64) -> bool {
        let larger =
            if self.load.blocks >= self.expected.blocks { self.load } else { self.expected };
        let granted = self.offered < allowance(larger);
        self.offered += u64::from(granted);
        granted
    }

    pub fn return_offer(&mut self) {
        self.offered = self.offered.saturating_sub(1);
    }
}

/// The latest jobs of one key.
#[derive(Default)]
struct Series {
    jobs: VecDeque<Job>,
    /// The clock of the last job that saw each file.
    seen: HashMap<u64, u64>,
}

#[derive(Default)]
pub(super) struct Running(HashMap<JobKey, Series>);

impl Running {
    pub fn end_all(&mut self) {
        for series in self.0.values_mut() {
            series.seen = HashMap::new();
            series.jobs.iter_mut().for_each(|job| job.joined = None);
        }
    }

    pub fn job(&mut self, key: &JobKey, clock: u64) -> Option<&mut Job> {
        self.0.get_mut(key)?.jobs.iter_mut().find(|job| job.clock == clock)
    }

    /// Adds a pass over a file to its job, and returns the job's clock: `next` if it is new.
    pub fn enter(&mut self, key: &JobKey, ino: u64, load: Load, next: u64) -> u64 {
        self.make_room(key);
        let Series { jobs, seen } = self.0.entry(key.clone()).or_default();
        let last = seen.get(&ino).copied().unwrap_or(0);
        let is_open = |job: &Job| job.joined.is_some_and(|joined| joined.elapsed() < LONGEST_PAUSE);
        let at =
            jobs.iter().position(|job| job.clock > last && is_open(job)).unwrap_or_else(|| {
                let built = |job: &Job| Load {
                    indexed: job.load.blocks.min(job.load.indexed + job.offered),
                    ..job.load
                };
                let expected = jobs.back().map(built).unwrap_or_default();
                jobs.drain(..jobs.len().saturating_sub(MOST_OPEN - 1));
                jobs.push_back(Job {
                    clock: next,
                    load: Load::default(),
                    expected,
                    offered: 0,
                    joined: None,
                });
                jobs.len() - 1
            });
        let job = &mut jobs[at];
        job.load += load;
        job.joined = Some(Instant::now());
        seen.insert(ino, job.clock);
        job.clock
    }

    /// Forgets the series that was used longest ago, if there are too many. `key`'s goes last.
    fn make_room(&mut self, key: &JobKey) {
        if self.0.len() >= MOST_KEYS
            || self.0.values().map(|series| series.seen.len()).sum::<usize>() >= MOST_FILES
        {
            let others = self.0.iter().filter(|(other, _)| *other != key);
            let oldest = others.min_by_key(|(_, series)| series.jobs.back().map(|job| job.clock));
            self.0.remove(&oldest.map_or(key, |(oldest, _)| oldest).clone());
        }
    }
}
