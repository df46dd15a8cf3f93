//! Finding the tables of a view and planning them, many at a time and from the catalog alone.

use std::collections::VecDeque;
use std::sync::Arc;

use super::chores::{Blocks, Work};
use super::hosts::Hosts;
use crate::caller::Caller;
use crate::catalog::{Attr, Entry, Survey};
use crate::read::access::Replicas;
use crate::read::dir::{HIDDEN, LINK_LEFT_OUT, is_hidden, reason_left_out};
use crate::read::plan::{Standing, columns};
use crate::read::{ViewDir, Views};
use crate::settings::{PREFIX, Settings};
use crate::{Error, Result};

/// The memory that a block's rows in the catalog take while they are looked at.
const BYTES_PER_BLOCK: u64 = 4000;
const MOST_FILES_AT_ONCE: usize = 50_000;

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
                    libc::S_IFLNK => self.warn_at(&path_of(&folder, &name), LINK_LEFT_OUT, caller),
                    _ => {}
                }
            }
        }
        Ok(found)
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
                    if let Some(reason) = reason_left_out(&other) {
                        self.warn_at(&path_of(&file.folder, &file.name), &reason, caller);
                    }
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
