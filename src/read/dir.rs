//! A view's directories: which names they hold, and when a whole view is refused.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::plan::{Standing, columns};
use super::{SplitFile, ViewFile, Views, splits};
use crate::caller::Caller;
use crate::catalog::{Attr, Entry};
use crate::query::no_such_column;
use crate::query::{Clause, Column};
use crate::settings::Settings;
use crate::{Error, Result};

/// Columns are suggested from no more names than this.
const MOST_NAMES: usize = 20_000;

/// A directory seen through some clauses.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ViewDir {
    /// The directory in which the last clause was looked up. Jobs are counted there.
    pub(super) root: u64,
    pub(super) dir: u64,
    pub(super) clauses: Arc<[Clause]>,
}

/// What a name in a view stands for.
pub enum ViewEntry {
    Dir(ViewDir, Attr),
    File(Arc<ViewFile>),
    Split(SplitFile),
}

impl ViewDir {
    /// The inode of the directory that this one mirrors.
    pub fn source(&self) -> u64 {
        self.dir
    }

    /// A directory with no clause yet.
    pub(crate) fn plain(dir: u64) -> Self {
        Self { root: dir, dir, clauses: Arc::new([]) }
    }

    pub(crate) fn with(&self, clause: Clause) -> Self {
        Self {
            root: self.dir,
            dir: self.dir,
            clauses: self.clauses.iter().cloned().chain([clause]).collect(),
        }
    }

    /// The same view of a subdirectory, unless views leave that name out.
    pub(crate) fn below(&self, name: &[u8], dir: &Attr) -> Option<Self> {
        (!is_hidden(name)).then(|| Self { dir: dir.ino, ..self.clone() })
    }
}

/// Views leave out the names that start with one of these, as Hadoop's and Spark's markers,
/// checksums and temporary files do.
pub(super) const HIDDEN: [u8; 2] = *b"._";

pub(super) fn is_hidden(name: &[u8]) -> bool {
    name.first().is_some_and(|first| HIDDEN.contains(first))
}

/// Why a file is not in a view, if the user should be told.
pub(super) fn reason_left_out(standing: &Standing) -> Option<String> {
    match standing {
        Standing::Packed(reason) => Some(reason.clone()),
        Standing::Lacks(column, _) => Some(format!("it has no column {:?}", column.to_string())),
        Standing::Member(..) | Standing::Absent => None,
    }
}

pub(super) const LINK_LEFT_OUT: &str =
    "it is a symbolic link, which views do not follow; make a hard link or a copy";

impl Views {
    /// A view's path in the portable spelling, and that of `name` in it.
    pub fn path(&self, view: &ViewDir, name: &[u8]) -> String {
        let (root, dir) =
            (self.storage.catalog.path(view.root), self.storage.catalog.path(view.dir));
        let clauses = view.clauses.iter().map(Clause::portable).collect::<Vec<_>>().join("/");
        let parts = [
            &root,
            &clauses,
            dir.strip_prefix(&root).unwrap_or_default(),
            &String::from_utf8_lossy(name),
        ];
        parts
            .map(|part| part.trim_matches('/'))
            .iter()
            .filter(|part| !part.is_empty())
            .flat_map(|part| ["/", part])
            .collect()
    }

    /// The settings of a file in the directory `dir`.
    pub fn settings(&self, dir: u64, file: &Attr) -> Result<Arc<Settings>> {
        let catalog = &self.storage.catalog;
        Ok(Arc::new(if file.nlink > 1 {
            Settings::of(catalog, dir)?.with_own(catalog, file.ino)?
        } else {
            Settings::of(catalog, file.ino)?
        }))
    }

    pub(super) fn standing_in(&self, view: &ViewDir, file: &Attr) -> Result<Standing> {
        self.standing(file.ino, self.settings(view.dir, file)?, &columns(&view.clauses))
    }

    pub(super) fn warn(&self, view: &ViewDir, name: &[u8], reason: &str, caller: &Caller) {
        self.warn_at(&self.path(view, name), reason, caller);
    }

    /// Tells the caller why a view leaves out the file at `path`.
    pub(super) fn warn_at(&self, path: &str, reason: &str, caller: &Caller) {
        self.storage.journal.note(caller.uid, format_args!("{path}: left out: {reason}"));
    }

    /// Visits everything below a view that it could show and that the caller can reach, but the
    /// directories that they can enter.
    pub(crate) fn walk<T>(
        &self,
        view: &ViewDir,
        caller: &Caller,
        mut visit: impl FnMut(&ViewDir, &Entry) -> Result<ControlFlow<T>>,
    ) -> Result<Option<T>> {
        let mut dirs = std::collections::VecDeque::from([view.clone()]);
        while let Some(view) = dirs.pop_front() {
            for entry in self.storage.catalog.entries(view.dir) {
                let entry = entry?;
                if entry.attr.is_dir() && caller.may_read(&entry.attr) {
                    dirs.extend(view.below(&entry.name, &entry.attr));
                } else if !is_hidden(&entry.name)
                    && let ControlFlow::Break(found) = visit(&view, &entry)?
                {
                    return Ok(Some(found));
                }
            }
        }
        Ok(None)
    }

    /// Refuses a view that could only ever be empty by mistake. What the caller cannot read counts
    /// as a table with all the columns, so that the answer tells nothing about it.
    pub fn check(&self, view: &ViewDir, caller: &Caller) -> Result<()> {
        let changes = self.storage.catalog.changes();
        if self.was_checked(view, caller, changes)
            || !caller.may_read(&self.storage.catalog.attr(view.dir)?)
        {
            return Ok(());
        }
        let (mut lacking, mut names, mut unread): (Option<Column>, Vec<String>, Option<String>) =
            Default::default();
        let member = self.walk(view, caller, |view, Entry { name, attr, .. }| {
            let mut note = |reason: &str| {
                _ = unread
                    .get_or_insert_with(|| format!("{}: {reason}", String::from_utf8_lossy(name)))
            };
            match attr.mode & libc::S_IFMT {
                libc::S_IFLNK => note(LINK_LEFT_OUT),
                libc::S_IFREG | libc::S_IFDIR if !caller.may_read(attr) => {
                    return Ok(ControlFlow::Break(()));
                }
                libc::S_IFREG => match self.standing_in(view, attr) {
                    Ok(Standing::Member(..)) | Err(_) => return Ok(ControlFlow::Break(())),
                    Ok(Standing::Absent) => {}
                    Ok(Standing::Packed(reason)) => note(&reason),
                    Ok(Standing::Lacks(column, own)) => {
                        lacking.get_or_insert(column);
                        if names.len() < MOST_NAMES && !names.ends_with(&own) {
                            names.extend(own);
                        }
                    }
                },
                _ => {}
            }
            Ok(ControlFlow::Continue(()))
        })?;
        let cause = match (member, lacking, unread) {
            (None, Some(column), _) => no_such_column(&column, &names),
            (None, None, Some(reason)) => format!("no file here can be read as a table; {reason}"),
            _ => {
                self.set_checked(view, caller, changes);
                return Ok(());
            }
        };
        Err(Error::invalid(cause).about(self.path(view, b"")))
    }

    /// Up to `limit` entries of a view's directory after the cursor `after`. No filter is run.
    pub fn list(
        &self,
        view: &ViewDir,
        after: u64,
        limit: usize,
        caller: &Caller,
    ) -> Result<Vec<Entry>> {
        let (mut shown, mut after) = (Vec::new(), after);
        while shown.is_empty() {
            let entries = self.storage.catalog.list(view.dir, after, limit)?;
            let Some(last) = entries.last() else { break };
            after = last.cursor;
            shown.extend(
                entries
                    .into_iter()
                    .filter(|entry| !is_hidden(&entry.name) && self.shows(view, entry, caller)),
            );
        }
        Ok(shown)
    }

    /// A file that cannot be read or computed is shown, so that a job fails on it instead of
    /// skipping it.
    fn shows(&self, view: &ViewDir, Entry { name, attr, .. }: &Entry, caller: &Caller) -> bool {
        let reason = match attr.mode & libc::S_IFMT {
            libc::S_IFDIR => return true,
            libc::S_IFREG if !caller.may_read(attr) => return true,
            libc::S_IFREG => match self.standing_in(view, attr) {
                Ok(Standing::Member(..)) | Err(_) => return true,
                Ok(other) => reason_left_out(&other),
            },
            libc::S_IFLNK => Some(LINK_LEFT_OUT.to_owned()),
            _ => None,
        };
        reason.into_iter().for_each(|reason| self.warn(view, name, &reason, caller));
        false
    }

    /// Looks a name up in a view. For a file this may run the filter, to learn its size.
    pub fn lookup(
        self: &Arc<Self>,
        view: &ViewDir,
        name: &[u8],
        caller: &Caller,
    ) -> Result<ViewEntry> {
        if name.starts_with(splits::PREFIX.as_bytes()) {
            return self.split(view, name, caller).map(ViewEntry::Split);
        }
        let missing = || Error::code(libc::ENOENT);
        match self.storage.catalog.lookup(view.dir, name) {
            _ if is_hidden(name) => Err(missing()),
            Ok(dir) if dir.is_dir() => {
                Ok(ViewEntry::Dir(view.below(name, &dir).ok_or_else(missing)?, dir))
            }
            Ok(file) if file.is_file() => {
                self.file(view, name, file, caller)?.map(ViewEntry::File).ok_or_else(missing)
            }
            other => other.and(Err(missing())),
        }
    }
}
