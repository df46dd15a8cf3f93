//! What a job on a view has to do, block by block, from the catalog alone.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use super::hosts::Hosts;
use crate::caller::Caller;
use crate::catalog::{Attr, Entry, Survey};
use crate::indexer::Load;
use crate::read::access::{Candidate, Replicas};
use crate::read::dir::{HIDDEN, LINK_LEFT_OUT, is_hidden, reason_left_out};
use crate::read::plan::{Plan, Standing, columns};
use crate::read::table::Unit;
use crate::read::{ViewDir, Views};
use crate::settings::{PREFIX, Settings};
use crate::{Error, Result};

/// The memory that a block's rows in the catalog take while they are looked at.
const BYTES_PER_BLOCK: u64 = 4000;
const MOST_FILES_AT_ONCE: usize = 50_000;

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

/// A regular file that may be a table.
struct Found {
    folder: Arc<str>,
    name: Vec<u8>,
    attr: Attr,
    settings: Arc<Settings>,
}

fn path_of(folder: &str, name: &[u8]) -> String {
    format!("{folder}/{}", String::from_utf8_lossy(name))
}

impl Views {
    pub(super) fn survey(
        &self,
        view: &ViewDir,
        file: Option<(&[u8], &Attr)>,
        caller: &Caller,
        hosts: &Hosts,
    ) -> Result<Work> {
        let folder: Arc<str> = self.path(view, b"").into();
        let found = match file {
            Some((name, attr)) if is_hidden(name) || !attr.is_file() => {
                return Err(Error::code(libc::ENOENT));
            }
            Some((name, attr)) => {
                let settings = self.settings(view.dir, attr)?;
                vec![Found { folder, name: name.to_vec(), attr: attr.clone(), settings }]
            }
            None => self.files_below(view.dir, folder, caller)?,
        };
        let (mut work, mut rest) = (Work::default(), &found[..]);
        while !rest.is_empty() {
            let batch;
            (batch, rest) = rest.split_at(self.batch_len(rest));
            self.survey_batch(batch, view, caller, hosts, &mut work)?;
        }
        if file.is_some() && work.files.is_empty() {
            self.check(view, caller)?;
            return Err(Error::code(libc::ENOENT));
        }
        Ok(work)
    }

    /// What the caller cannot read is an error, so that no job leaves it out unnoticed.
    fn files_below(&self, dir: u64, folder: Arc<str>, caller: &Caller) -> Result<Vec<Found>> {
        let catalog = &self.storage.catalog;
        let mut tree = catalog.subtree(dir, HIDDEN, PREFIX)?;
        let top = (catalog.attr(dir)?, folder, Arc::new(Settings::of(catalog, dir)?));
        let (mut dirs, mut found) = (VecDeque::from([top]), Vec::new());
        while let Some((dir, folder, inherited)) = dirs.pop_front() {
            if !caller.may_read(&dir) {
                return Err(Error::code(libc::EACCES).about(folder));
            }
            for Entry { name, attr, .. } in tree.entries.remove(&dir.ino).unwrap_or_default() {
                let settings = match tree.xattrs.get(&attr.ino) {
                    Some(own) => Arc::new(Settings::clone(&inherited).with(attr.ino, own)),
                    None => inherited.clone(),
                };
                match attr.mode & libc::S_IFMT {
                    libc::S_IFDIR => {
                        dirs.push_back((attr, path_of(&folder, &name).into(), settings))
                    }
                    libc::S_IFREG => {
                        found.push(Found { folder: folder.clone(), name, attr, settings })
                    }
                    libc::S_IFLNK => self.left_out(&folder, &name, LINK_LEFT_OUT, caller),
                    _ => {}
                }
            }
        }
        Ok(found)
    }

    fn left_out(&self, folder: &str, name: &[u8], reason: &str, caller: &Caller) {
        let path = path_of(folder, name);
        self.storage.journal.note(caller.uid, format_args!("{path}: left out: {reason}"));
    }

    /// How many of the files can be looked at together within a quarter of the memory.
    fn batch_len(&self, files: &[Found]) -> usize {
        let mut room = self.storage.memory.percent(25) / BYTES_PER_BLOCK;
        let fits = |file: &&Found| {
            let blocks = file.attr.size.div_ceil(self.storage.block_size(&file.settings));
            room.checked_sub(blocks).map(|left| room = left).is_some()
        };
        files.iter().take(MOST_FILES_AT_ONCE).take_while(fits).count().max(1)
    }

    fn survey_batch(
        &self,
        batch: &[Found],
        view: &ViewDir,
        caller: &Caller,
        hosts: &Hosts,
        work: &mut Work,
    ) -> Result<()> {
        let inos: Vec<_> = batch.iter().map(|file| file.attr.ino).collect();
        let mut surveys = self.storage.catalog.survey(&inos)?;
        for file in batch {
            let survey = match surveys.remove(&file.attr.ino) {
                Some(survey) => Some(survey),
                // The file has another name in the batch, or is gone.
                None => self.storage.catalog.survey(&[file.attr.ino])?.into_values().next(),
            };
            let gone =
                || Error::new(libc::ESTALE, "it was removed or replaced meanwhile; try again");
            survey
                .ok_or_else(gone)
                .and_then(|survey| self.survey_file(file, survey, view, caller, hosts, work))
                .map_err(|error| error.about(path_of(&file.folder, &file.name)))?;
        }
        Ok(())
    }

    fn survey_file(
        &self,
        file: &Found,
        survey: Survey,
        view: &ViewDir,
        caller: &Caller,
        hosts: &Hosts,
        work: &mut Work,
    ) -> Result<()> {
        if !caller.may_read(&file.attr) {
            return Err(Error::code(libc::EACCES));
        }
        let content = self.storage.snapshot_of(file.attr.ino, survey.content)?;
        let plan =
            match self.standing_of(content, file.settings.clone(), &columns(&view.clauses))? {
                Standing::Member(table, fields) => self.bind(*table, fields, &view.clauses)?,
                other => {
                    let note =
                        |reason: String| self.left_out(&file.folder, &file.name, &reason, caller);
                    reason_left_out(&other).into_iter().for_each(note);
                    return Ok(());
                }
            };
        if file.folder.contains(char::REPLACEMENT_CHARACTER) {
            return Err(Error::invalid("a split's path must be UTF-8: rename the directory"));
        }
        let blocks = Blocks { plan: &plan, replicas: Replicas::new(survey.replicas), hosts };
        blocks.add_to(work, &file.folder, &survey.hosts);
        Ok(())
    }
}

/// The blocks of one table.
struct Blocks<'a> {
    plan: &'a Plan,
    replicas: Replicas,
    hosts: &'a Hosts,
}

impl Blocks<'_> {
    fn add_to(&self, work: &mut Work, folder: &Arc<str>, stored_on: &HashMap<u64, String>) {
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
                let needed = self.plan.slots(unit.summary());
                let has_all = needed.map_or(info.partial.is_none(), |slots| {
                    slots.into_iter().all(|slot| info.has(slot))
                });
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
