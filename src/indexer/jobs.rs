//! Jobs: how many blocks each may offer, and what they teach about the columns that they filter.
//!
//! No caller says where a job starts. The passes that filter the same columns below one directory
//! are one job until a file is passed over a second time, which starts the next.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use bincode::{Decode, Encode};

use super::Indexer;
use super::cost::{Costs, Load, Step};
use crate::catalog::{Replica, SECOND, Usage, now};
use crate::settings::Settings;
use crate::{Result, codec};

/// What is left of a column's heat after each job on the volume.
const COOLING: f64 = 0.8;

const MOST_JOBS: usize = 256;
const MOST_FILES: usize = 1 << 18;
const MOST_LESSONS: usize = 4096;

/// One file's part in a job.
pub(crate) struct Visit<'a> {
    /// The directory that the view is of.
    pub dir: u64,
    /// The job clock of the schedule that the pass belongs to, which has shared out the offers.
    pub job: Option<u64>,
    /// The filtered columns, as the path names them.
    pub columns: Vec<String>,
    pub ino: u64,
    /// The labels of those that an index can serve.
    pub labels: Vec<&'a str>,
    pub blocks: u64,
    /// How many of the blocks have a replica on one of them.
    pub indexed: u64,
    pub bytes: u64,
}

/// What is known of one column of a directory's tables.
#[derive(Clone, Copy, Debug, Default, Encode, Decode)]
struct Lesson {
    /// The jobs before the latest that filtered on the column, each cooled by those since.
    heat: f64,
    /// The job clock at the latest, and the time in seconds since 1970.
    clock: u64,
    last_used: u64,
    costs: Costs,
}

#[derive(Default)]
struct Job {
    clock: u64,
    files: HashSet<u64>,
    load: Load,
    /// The load of the job before, with its offers built. A job over many files needs it, to spend
    /// its share before it has seen them all.
    expected: Load,
    offered: u64,
    ended: bool,
}

type JobKey = (u64, Vec<String>);

pub(super) struct Jobs {
    clock: u64,
    running: HashMap<JobKey, Job>,
    /// By directory and label, each with whether the catalog lacks it.
    lessons: HashMap<(u64, String), (Lesson, bool)>,
    usage: HashMap<(u64, u32), Usage>,
}

impl Jobs {
    pub fn new(clock: u64) -> Self {
        Self { clock, running: HashMap::new(), lessons: HashMap::new(), usage: HashMap::new() }
    }

    pub fn end_all(&mut self) {
        self.running.values_mut().for_each(|job| job.ended = true);
    }

    fn lesson(&mut self, dir: u64, label: &str) -> &mut Lesson {
        let (lesson, unsaved) = self.lessons.entry((dir, label.to_owned())).or_default();
        *unsaved = true;
        lesson
    }

    /// Adds a file to its job. Returns the job's clock, and whether it is new.
    fn enter(&mut self, key: &JobKey, visit: &Visit<'_>) -> (u64, bool) {
        if self.running.len() >= MOST_JOBS
            || self.running.values().map(|job| job.files.len()).sum::<usize>() >= MOST_FILES
        {
            let others = self.running.iter().filter(|(other, _)| *other != key);
            let oldest =
                others.min_by_key(|(_, job)| job.clock).map_or(key, |(oldest, _)| oldest).clone();
            self.running.remove(&oldest);
        }
        let job = self
            .running
            .entry(key.clone())
            .or_insert_with(|| Job { ended: true, ..Job::default() });
        let is_new = job.ended || job.files.contains(&visit.ino);
        if is_new {
            self.clock += 1;
            let expected =
                Load { indexed: job.load.blocks.min(job.load.indexed + job.offered), ..job.load };
            *job = Job { clock: self.clock, expected, ..Job::default() };
        }
        job.files.insert(visit.ino);
        job.load.blocks += visit.blocks;
        job.load.indexed += visit.indexed;
        job.load.bytes += visit.bytes;
        (job.clock, is_new)
    }
}

/// Heat times benefit, as a number that stays comparable while the clock runs: thousandths of its
/// logarithm, with the cooling so far added back.
fn worth(heat: f64, benefit: f64, clock: u64) -> i64 {
    (((heat * benefit).max(1e-30).ln() - clock as f64 * COOLING.ln()) * 1000.0) as i64
}

/// The text that a replica spares a job for each byte that it takes.
fn benefit(share_read: f64, text_bytes: u64, replica_bytes: u64) -> f64 {
    (1.0 - share_read).max(0.05) * text_bytes as f64 / replica_bytes as f64
}

/// What a replica that is not built yet is worth.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Claim {
    /// By the jobs before this one. It must beat a replica's worth clearly to evict it, so that one
    /// stray job evicts nothing and columns that take turns do not evict each other.
    pub(super) proven: i64,
    pub(super) worth: i64,
}

/// A job that a schedule spreads over nodes.
pub(crate) struct Forecast {
    /// Its job clock.
    pub job: u64,
    nodes: u32,
    /// By label.
    costs: HashMap<String, Costs>,
}

impl Forecast {
    /// How many blocks the job may offer on all nodes together.
    pub fn allowance(&self, label: &str, load: Load, settings: &Settings) -> u64 {
        let target_time = settings.target_time.map(|time| time.saturating_mul(self.nodes));
        let costs = self.costs.get(label).copied().unwrap_or_default();
        costs.allowance(load, &Settings { target_time, ..settings.clone() })
    }
}

/// A file's hold on its job.
pub(crate) struct Ticket<'a> {
    indexer: &'a Indexer,
    settings: &'a Settings,
    key: JobKey,
    clock: u64,
}

impl Indexer {
    pub fn visit<'a>(&'a self, visit: &Visit<'_>, settings: &'a Settings) -> Result<Ticket<'a>> {
        self.recall(visit.dir, &visit.labels)?;
        let key = (visit.dir, visit.columns.clone());
        // A user can make up a split's name, so its job may be at most the volume's next.
        let scheduled = match visit.job {
            Some(job) if job > self.jobs.lock().clock => Some(job.min(self.next_job()?)),
            known => known,
        };
        let mut jobs = self.jobs.lock();
        let (clock, is_new) = match scheduled {
            Some(job) => (job, job > jobs.clock),
            None => jobs.enter(&key, visit),
        };
        jobs.clock = jobs.clock.max(clock);
        self.storage.stats.jobs.add(is_new.into());
        for label in &visit.labels {
            let lesson = jobs.lesson(visit.dir, label);
            if lesson.clock < clock {
                let before = if lesson.clock == 0 { 0.0 } else { lesson.heat + 1.0 };
                (lesson.heat, lesson.clock) =
                    (before * COOLING.powf((clock - lesson.clock) as f64), clock);
            }
            lesson.last_used = (now() / SECOND) as u64;
        }
        Ok(Ticket { indexer: self, settings, key, clock })
    }

    fn next_job(&self) -> Result<u64> {
        Ok(self.storage.catalog.clock()?.max(self.jobs.lock().clock) + 1)
    }

    /// What all mounts know of the next job on `dir`, which is to run on `nodes` machines.
    pub fn forecast(&self, dir: u64, nodes: usize) -> Result<Forecast> {
        let costs = |(label, data): (String, Vec<u8>)| {
            Some((label, codec::decode::<Lesson>(&data).ok()?.costs))
        };
        let costs = self.storage.catalog.lessons(dir)?.into_iter().filter_map(costs).collect();
        Ok(Forecast { job: self.next_job()?, nodes: nodes as u32, costs })
    }

    /// Loads what earlier mounts learnt about some columns.
    fn recall(&self, dir: u64, labels: &[&str]) -> Result<()> {
        if labels
            .iter()
            .all(|&label| self.jobs.lock().lessons.contains_key(&(dir, label.to_owned())))
        {
            return Ok(());
        }
        for (label, data) in self
            .storage
            .catalog
            .lessons(dir)?
            .into_iter()
            .filter(|(label, _)| labels.contains(&label.as_str()))
        {
            self.jobs
                .lock()
                .lessons
                .entry((dir, label))
                .or_insert((codec::decode(&data).unwrap_or_default(), false));
        }
        Ok(())
    }

    /// When each column below `dir` was last filtered on, in seconds since 1970.
    pub fn last_used(&self, dir: u64) -> Result<Vec<(String, u64)>> {
        let lessons = self.storage.catalog.lessons(dir)?.into_iter();
        Ok(lessons
            .filter_map(|(label, data)| {
                Some((label, codec::decode::<Lesson>(&data).ok()?.last_used))
            })
            .collect())
    }

    pub(super) fn record(&self, dir: u64, label: &str, step: Step, time: Duration, bytes: u64) {
        if let Some((lesson, unsaved)) = self.jobs.lock().lessons.get_mut(&(dir, label.to_owned()))
        {
            lesson.costs.record(step, time, bytes);
            *unsaved = true;
        }
    }

    /// The claim of a replica that a user asks for by name: that of a column that every job has filtered on.
    pub fn demand(&self) -> Claim {
        let mut jobs = self.jobs.lock();
        jobs.clock += 1;
        let worth = worth(1.0 / (1.0 - COOLING), 4.0, jobs.clock);
        Claim { proven: worth, worth }
    }

    /// Writes what has been learnt to the catalog.
    pub fn save(&self) -> Result<()> {
        let mut jobs = self.jobs.lock();
        let unsaved = jobs.lessons.iter_mut().filter_map(|(key, (lesson, unsaved))| {
            std::mem::take(unsaved).then_some((key, lesson))
        });
        let lessons: Vec<_> = unsaved
            .map(|((dir, label), lesson)| (*dir, label.clone(), codec::encode(lesson)))
            .collect();
        let (usage, clock): (Vec<_>, _) = (jobs.usage.drain().collect(), jobs.clock);
        if jobs.lessons.len() > MOST_LESSONS {
            jobs.lessons.clear();
        }
        drop(jobs);
        if self.storage.read_only || lessons.is_empty() && usage.is_empty() {
            return Ok(());
        }
        let clock = self.storage.catalog.learn(clock, &lessons, &usage)?;
        let mut jobs = self.jobs.lock();
        jobs.clock = jobs.clock.max(clock);
        Ok(())
    }
}

impl Ticket<'_> {
    /// Takes one of the job's offers for the column `label`, if it has one left.
    pub fn take_offer(&self, label: &str) -> bool {
        let mut jobs = self.indexer.jobs.lock();
        let costs = jobs.lesson(self.key.0, label).costs;
        let Some(job) = jobs.running.get_mut(&self.key) else { return false };
        let larger = if job.load.blocks >= job.expected.blocks { job.load } else { job.expected };
        let granted = job.offered < costs.allowance(larger, self.settings);
        job.offered += u64::from(granted);
        granted
    }

    /// Gives back an offer that was not made after all.
    pub fn return_offer(&self) {
        if let Some(job) = self
            .indexer
            .jobs
            .lock()
            .running
            .get_mut(&self.key)
            .filter(|job| job.clock == self.clock)
        {
            job.offered -= job.offered.min(1);
        }
    }

    pub fn record(&self, label: &str, step: Step, time: Duration, bytes: u64) {
        self.indexer.record(self.key.0, label, step, time, bytes);
    }

    /// The claim of a replica of about `replica_bytes`, of which this job would have read `share`.
    pub fn claim(&self, label: &str, share: f64, text_bytes: u64, replica_bytes: u64) -> Claim {
        let Lesson { heat, clock, .. } = *self.indexer.jobs.lock().lesson(self.key.0, label);
        let benefit = benefit(share, text_bytes, replica_bytes);
        Claim { proven: worth(heat, benefit, clock), worth: worth(heat + 1.0, benefit, clock) }
    }

    /// Records that this job read `share` of a replica instead of scanning `text_bytes`.
    pub fn used(&self, replica: &Replica, label: &str, share: f64, text_bytes: u64) {
        let worth = self.claim(label, share, text_bytes, replica.blob.stored()).worth;
        let mut jobs = self.indexer.jobs.lock();
        let usage =
            jobs.usage.entry((replica.piece, replica.column)).or_insert(Usage { worth, uses: 0 });
        *usage = Usage { worth, uses: usage.uses + 1 };
    }
}
