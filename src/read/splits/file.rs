//! A split as a file: the views of its slices, one after the other.

use std::sync::Arc;

use bytes::Bytes;

use super::name::{Name, Slice, with_settings};
use crate::caller::Caller;
use crate::catalog::Attr;
use crate::read::dir::is_hidden;
use crate::read::plan::{Plan, Standing, columns};
use crate::read::{ViewDir, ViewFile, ViewReader, Views};
use crate::settings::Settings;
use crate::storage::joined;
use crate::{Error, Result};

/// One path of a schedule.
pub struct SplitFile {
    attr: Attr,
    /// As with any view file, one that cannot be computed is there, and fails to open.
    parts: Result<Vec<Arc<ViewFile>>>,
}

impl SplitFile {
    pub fn attr(&self) -> Attr {
        self.attr.clone()
    }

    /// Two splits of one name have the same bytes if this is equal.
    pub fn identity(&self) -> Vec<u64> {
        self.parts.iter().flatten().map(|part| part.id()).collect()
    }
}

/// An open split.
pub struct SplitReader {
    /// Each with its size.
    parts: Vec<(ViewReader, u64)>,
}

impl SplitReader {
    /// Reads `len` bytes, or fewer at the end of the file.
    pub fn read(&self, mut offset: u64, mut len: usize) -> Result<Bytes> {
        let mut found = Vec::new();
        for (part, size) in &self.parts {
            if offset < *size && len > 0 {
                let bytes = part.read(offset, len)?;
                len -= bytes.len();
                found.push(bytes);
            }
            offset = offset.saturating_sub(*size);
        }
        Ok(joined(found))
    }
}

fn outdated(how: &str) -> Error {
    Error::new(libc::ESTALE, format!("{how} since the split was made; run `liahfs splits` again"))
}

impl Views {
    /// Looks a split up in a view. This runs its filter, to learn its size.
    pub(in crate::read) fn split(
        &self,
        view: &ViewDir,
        name: &[u8],
        caller: &Caller,
    ) -> Result<SplitFile> {
        let parsed = Name::parse(name).ok_or(Error::code(libc::ENOENT))?;
        let parts = self.parts(view, parsed, caller).map_err(|error| match error.cause() {
            Some(_) => error.about(self.path(view, name)),
            None => error,
        });
        let attr = match &parts {
            Ok(parts) => {
                Attr { size: parts.iter().map(|part| part.attr().size).sum(), ..parts[0].attr() }
            }
            Err(_) => Attr {
                mode: libc::S_IFREG | 0o444,
                size: 1,
                nlink: 1,
                ..self.storage.catalog.attr(view.dir)?
            },
        };
        Ok(SplitFile { attr, parts })
    }

    fn parts(&self, view: &ViewDir, name: Name, caller: &Caller) -> Result<Vec<Arc<ViewFile>>> {
        let (mut sources, mut sum) = (Vec::new(), 0);
        for slice in name.slices {
            // Anyone can make up a name, so its files must be ones that the view shows the caller.
            let mut names = self.storage.catalog.names_in(view.dir, slice.ino)?.into_iter();
            let entry = names.find(|entry| !is_hidden(&entry.name) && entry.attr.is_file());
            let entry = entry.ok_or_else(|| outdated("a file was removed or replaced"))?;
            if !caller.may_read(&entry.attr) {
                return Err(Error::code(libc::EACCES));
            }
            let settings = self.settings(view.dir, &entry.attr)?;
            sum = with_settings(sum, &settings.text);
            sources.push((entry, settings, Arc::new(slice)));
        }
        if sum != name.settings {
            return Err(outdated("a file's settings were changed"));
        }
        let part = |(entry, settings, slice)| self.slice_file(view, entry, settings, slice, caller);
        Ok(sources.into_iter().map(part).collect())
    }

    pub fn open_split(self: &Arc<Self>, split: &SplitFile, caller: &Caller) -> Result<SplitReader> {
        let open = |part| Ok((self.open(part, caller)?, part.attr().size));
        Ok(SplitReader { parts: split.parts.clone()?.iter().map(open).collect::<Result<_>>()? })
    }

    /// Plans the version of a file that a slice pins, and keeps the slice's part of that.
    pub(in crate::read) fn plan_slice(
        &self,
        view: &ViewDir,
        settings: Arc<Settings>,
        slice: &Arc<Slice>,
    ) -> Result<Plan> {
        let changed = || outdated("the file was changed");
        let mut content = self.storage.snapshot(slice.ino)?;
        if content.edition != slice.edition {
            let editions = self.storage.catalog.rewritten(slice.ino)?..content.edition;
            if !editions.contains(&slice.edition) || content.size < slice.size {
                return Err(changed());
            }
            content = content.before_appends(slice.edition, slice.size);
        }
        let Standing::Member(table, fields) =
            self.standing_of(content, settings, &columns(&view.clauses))?
        else {
            return Err(changed());
        };
        let mut plan = self.plan(*table, fields, &view.clauses)?;
        for unit in std::mem::take(&mut plan.table.units) {
            let runs = slice.runs.iter().map(|run| &run.bytes);
            let parts =
                runs.map(|run| run.start.max(unit.range.start)..run.end.min(unit.range.end));
            let parts: Vec<_> = parts.filter(|part| !part.is_empty()).collect();
            if parts.first() == Some(&unit.range) {
                plan.table.units.push(unit);
                continue;
            }
            for part in parts {
                let unit = plan.table.loose_unit(&self.storage, part)?;
                plan.table.units.push(unit);
            }
        }
        if slice.runs.first().is_none_or(|run| run.bytes.start > 0) {
            plan.head.clear();
        }
        plan.slice = Some(slice.clone());
        Ok(plan)
    }
}
