//! The cost model of eager adaptive indexing.
//!
//! The paper lets a job spend on indexing whatever is left of its target time after its scans:
//! `offers = (target - indexed * t_index_scan - unindexed * t_scan) / t_build`.

use std::time::Duration;

use bincode::{Decode, Encode};

use crate::settings::{Policy, Settings};
use crate::threads;

/// With no `target_time`, each indexed block pays for at least one more offer, since builds run in
/// the background and cost a job less than they take, and for at most this many.
const MOST_GAIN: f64 = 8.0;

/// Something that is timed.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Step {
    Scan,
    IndexScan,
    Build,
}

/// Seconds for each byte of text, by [`Step`]; 0 until measured.
#[derive(Clone, Copy, Debug, Default, Encode, Decode)]
pub(super) struct Costs([f64; 3]);

/// The blocks of a job.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Load {
    pub blocks: u64,
    pub indexed: u64,
    pub bytes: u64,
}

impl std::ops::AddAssign for Load {
    fn add_assign(&mut self, other: Self) {
        self.blocks += other.blocks;
        self.indexed += other.indexed;
        self.bytes += other.bytes;
    }
}

impl Costs {
    /// Takes in a measurement. One that is far off moves the mean no more than one that is 4 times off.
    pub fn record(&mut self, step: Step, time: Duration, bytes: u64) {
        let (mean, cost) = (&mut self.0[step as usize], time.as_secs_f64() / bytes.max(1) as f64);
        *mean = if *mean > 0.0 {
            0.75 * *mean + 0.25 * cost.clamp(*mean / 4.0, *mean * 4.0)
        } else {
            cost
        };
    }

    /// How many blocks a job may offer.
    pub fn allowance(&self, load: Load, settings: &Settings) -> u64 {
        let [scan, index_scan, build] = self.0;
        let (blocks, indexed) = (load.blocks as f64, load.indexed as f64);
        // The epsilon keeps 0.1 of 30 blocks at 3.
        let fixed = (settings.offer_rate * blocks - 1e-9).ceil().max(0.0);
        let offers = match (settings.policy, settings.target_time) {
            (Policy::Off, _) => 0.0,
            (Policy::Fixed, _) => fixed,
            (Policy::Eager, Some(target)) if scan > 0.0 && build > 0.0 => {
                let slots = (threads::cores() as f64).min(blocks);
                let per_byte = target.as_secs_f64() * slots * blocks / load.bytes.max(1) as f64;
                // One block a job at least, or a target that scans alone miss would never be met.
                ((per_byte - indexed * index_scan - (blocks - indexed) * scan) / build)
                    .floor()
                    .max(1.0)
            }
            (Policy::Eager, Some(_)) => fixed,
            // The target is the first job's time: all scans, and `fixed` builds.
            (Policy::Eager, None) => {
                let gain = if build > 0.0 { (scan - index_scan) / build } else { 0.0 };
                fixed + (indexed * gain.clamp(1.0, MOST_GAIN)).floor()
            }
        };
        (offers as u64).min(load.blocks)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn jobs_to_finish(costs: Costs, settings: &Settings) -> usize {
        let mut load = Load { blocks: 30, indexed: 0, bytes: 30_000 };
        let finish = |_: &usize| {
            load.indexed += costs.allowance(load, settings);
            load.indexed >= load.blocks
        };
        (1..100).find(finish).unwrap()
    }

    #[test]
    fn eager_is_sane_whatever_was_measured() {
        let settings = Settings { offer_rate: 0.1, ..Settings::default() };
        for costs in
            [[0.0; 3], [1.0, 0.0, 0.0], [1.0, 2.0, 1.0], [1.0, 0.1, 1e-300], [1e-9, 0.0, 1.0]]
        {
            assert!((2..=4).contains(&jobs_to_finish(Costs(costs), &settings)), "{costs:?}");
        }
        assert_eq!(
            jobs_to_finish(Costs::default(), &Settings { policy: Policy::Fixed, ..settings }),
            10
        );
    }

    #[test]
    fn a_target_time_sets_the_pace() {
        let costs = Costs([1e-3, 0.0, 1e-2]);
        let with_target = |seconds| Settings {
            target_time: Some(Duration::from_secs_f64(seconds)),
            ..Settings::default()
        };
        assert_eq!(jobs_to_finish(costs, &with_target(1e-3)), 30);
        assert_eq!(jobs_to_finish(costs, &with_target(1e3)), 1);
    }
}
