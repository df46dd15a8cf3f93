//! What jobs teach about the columns that they filter, and a file's hold on its job.

use std::collections::HashMap;
use std::time::Duration;

use bincode::{Decode, Encode};

use super::Indexer;
use super::cost::{Costs, Load, Step};
use super::running::{JobKey, Running};
use super::worth::{COOLING, Claim};
use crate::catalog::{Replica, SECOND, Usage, now};
use crate::settings::Settings;
use crate::{Result, codec};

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
    /// The size of its last replica for each byte of text; 0 until there was one.
    density: f64,
}

pub(super) struct Jobs {
    clock: u64,
    running: Running,
    /// By directory and label, each with whether the catalog lacks it.
    lessons: HashMap<(u64, String), (Lesson, bool)>,
    usage: HashMap<(u64, u32), Usage>,
}

impl Jobs {
    pub fn new(clock: u64) -> Self {
        Self { clock, running: Running::default(), lessons: HashMap::new(), usage: HashMap::new() }
    }

    pub fn end_all(&mut self) {
        self.running.end_all();
    }

    fn lesson(&mut self, dir: u64, label: &str) -> &mut Lesson {
        let (lesson, unsaved) = self.lessons.entry((dir, label.to_owned())).or_default();
        *unsaved = true;
        lesson
    }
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
            None => {
                let (next, load) = (
                    jobs.clock + 1,
                    Load { blocks: visit.blocks, indexed: visit.indexed, bytes: visit.bytes },
                );
                let clock = jobs.running.enter(&key, visit.ino, load, next);
                (clock, clock == next)
            }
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
        self.queue.begin_pass();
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

    /// Records how large a replica came out.
    pub(super) fn record_size(&self, dir: u64, label: &str, bytes: u64, text_bytes: u64) {
        if let Some((lesson, unsaved)) = self.jobs.lock().lessons.get_mut(&(dir, label.to_owned()))
        {
            (lesson.density, *unsaved) = (bytes as f64 / text_bytes as f64, true);
        }
    }

    /// How large a replica of `text_bytes` will be, if one like it has been built.
    pub(super) fn expected_size(&self, dir: u64, label: &str, text_bytes: u64) -> Option<u64> {
        let density = self.jobs.lock().lessons.get(&(dir, label.to_owned()))?.0.density;
        (density > 0.0).then_some((density * text_bytes as f64) as u64)
    }

    /// The claim of a replica that a user asks for by name: that of a column that every job has filtered on.
    pub fn demand(&self) -> Claim {
        let mut jobs = self.jobs.lock();
        jobs.clock += 1;
        Claim { heat: 1.0 / (1.0 - COOLING), clock: jobs.clock, share: 0.0 }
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

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        self.indexer.queue.end_pass();
    }
}

impl Ticket<'_> {
    /// Takes one of the job's offers for the column `label`, if it has one left.
    pub fn take_offer(&self, label: &str) -> bool {
        let mut jobs = self.indexer.jobs.lock();
        let costs = jobs.lesson(self.key.0, label).costs;
        jobs.running
            .job(&self.key, self.clock)
            .is_some_and(|job| job.take_offer(|load| costs.allowance(load, self.settings)))
    }

    /// Gives back an offer that was not made after all.
    pub fn return_offer(&self) {
        if let Some(job) = self.indexer.jobs.lock().running.job(&self.key, self.clock) {
            job.return_offer();
        }
    }

    pub fn record(&self, label: &str, step: Step, time: Duration, bytes: u64) {
        self.indexer.record(self.key.0, label, step, time, bytes);
    }

    /// The claim of a replica of a block in which `share` of the rows matched.
    pub fn claim(&self, label: &str, share: f64) -> Claim {
        let Lesson { heat, clock, .. } = *self.indexer.jobs.lock().lesson(self.key.0, label);
        Claim { heat, clock, share }
    }

    /// Records that this job used a replica instead of scanning `text_bytes`, of which `share` matched.
    pub fn used(&self, replica: &Replica, label: &str, share: f64, text_bytes: u64) {
        let worth = self.claim(label, share).worth(text_bytes, replica.blob.stored());
        let mut jobs = self.indexer.jobs.lock();
        let usage =
            jobs.usage.entry((replica.piece, replica.column)).or_insert(Usage { worth, uses: 0 });
        *usage = Usage { worth, uses: usage.uses + 1 };
    }
}
