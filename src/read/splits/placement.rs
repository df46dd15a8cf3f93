//! Which blocks a job indexes, where each is read, and which are read together.

use std::collections::HashMap;

use super::chores::{Chore, Source, Way};
use super::name::{Name, Run, Slice, with_settings};
use crate::indexer::Load;
use crate::settings::Settings;

/// Keeps as many of the useful offers as `allowance` gives a job. Files whose settings differ have
/// allowances of their own.
pub(super) fn choose_offers(
    chores: &mut [Chore],
    files: &[Source],
    allowance: impl Fn(&str, Load, &Settings) -> u64,
) {
    let kind = |Source { settings, .. }: &Source| {
        (settings.policy as u8, settings.offer_rate.to_bits(), settings.target_time)
    };
    let mut loads = HashMap::new();
    for file in files {
        loads.entry(kind(file)).or_insert((file, Load::default())).1 += file.load;
    }
    let allowed = |(file, load): (&Source, Load)| allowance(&file.label, load, &file.settings);
    let mut left: HashMap<_, _> = loads.into_iter().map(|(key, all)| (key, allowed(all))).collect();
    let mut useful: Vec<_> = chores.iter_mut().filter(|chore| chore.offer).collect();
    // A block with too few matches declines its offer, and must not get it again in every job.
    if files.iter().any(|file| file.settings.min_selectivity > 0.0) {
        fastrand::shuffle(&mut useful);
    }
    for chore in useful {
        let left = left.entry(kind(&files[chore.file])).or_default();
        chore.offer = *left > 0;
        *left = left.saturating_sub(1);
    }
}

/// LIAH Scheduling: each block to scan goes to the candidate with the fewest indexes, counting
/// those placed before it. The offered ones go first, since only they will become indexes.
pub(super) fn place(chores: &mut [Chore], hosts: usize) {
    let mut indexes = vec![0_u64; hosts];
    for turn in 0..3 {
        let turn_of = |chore: &Chore| match chore.way {
            Way::IndexScan | Way::Header => 0,
            Way::Scan => 2 - u8::from(chore.offer),
        };
        for chore in chores.iter_mut().filter(|chore| turn_of(chore) == turn) {
            chore.hosts.sort_by_key(|&host| indexes[host]);
            chore.hosts.first().into_iter().for_each(|&host| indexes[host] += 1);
        }
    }
}

/// The chores of one task.
#[derive(Clone, Default)]
pub(super) struct Group {
    pub first_file: usize,
    pub name: Name,
    pub host: usize,
    pub indexed: bool,
    pub blocks: u64,
    pub offers: u64,
    pub work: u64,
    last_file: usize,
}

impl Group {
    fn with(mut self, chore: &Chore, file: &Source, job: u64) -> Self {
        if self.name.slices.is_empty() || self.last_file != chore.file {
            let Source { ino, edition, size, .. } = *file;
            self.name.slices.push(Slice { job, ino, edition, size, runs: Vec::new() });
            self.name.settings = with_settings(self.name.settings, &file.settings.text);
        }
        let runs = &mut self.name.slices.last_mut().expect("there is one now").runs;
        match runs.last_mut() {
            Some(run) if run.bytes.end == chore.bytes.start && run.offer == chore.offer => {
                run.bytes.end = chore.bytes.end;
            }
            _ => runs.push(Run { bytes: chore.bytes.clone(), offer: chore.offer }),
        }
        self.last_file = chore.file;
        self.blocks += u64::from(chore.way != Way::Header);
        self.offers += u64::from(chore.offer);
        self.work += chore.work;
        self
    }

    /// The group with one more chore, if it then still takes no longer than the scan of one block.
    fn grown(&self, chore: &Chore, files: &[Source], job: u64) -> Option<Self> {
        let (first, file) = (&files[self.first_file], &files[chore.file]);
        let may_join = self.last_file == chore.file
            || first.folder == file.folder && !first.has_mark && !file.has_mark;
        (may_join && self.work + chore.work <= file.settings.block_size)
            .then(|| self.clone().with(chore, file, job))
            .filter(|grown| grown.name.fits())
    }
}

/// HailSplitting: a split for each block to scan, and few for the indexed blocks of each node.
pub(super) fn group(chores: &[Chore], files: &[Source], job: u64) -> Vec<Group> {
    let mut groups: Vec<Group> = Vec::new();
    // By node: the group that its indexed blocks are joining.
    let mut filling = HashMap::new();
    let (mut latest, mut header_host) = (None, 0);
    for chore in chores {
        let host = chore.hosts.first().copied().unwrap_or(header_host);
        let open = match chore.way {
            Way::Scan => None,
            Way::IndexScan => filling.get(&host).copied(),
            // A header costs nothing, and can be read anywhere.
            Way::Header => latest,
        };
        let grown = open.and_then(|at: usize| Some((at, groups[at].grown(chore, files, job)?)));
        let at = grown.as_ref().map_or(groups.len(), |(at, _)| *at);
        if let Some((_, grown)) = grown {
            groups[at] = grown;
        } else {
            let indexed = chore.way != Way::Scan;
            let empty = Group { first_file: chore.file, host, indexed, ..Group::default() };
            groups.push(empty.with(chore, &files[chore.file], job));
        }
        if chore.way == Way::IndexScan {
            filling.insert(host, at);
        }
        (latest, header_host) = (Some(at), host);
    }
    groups
}
