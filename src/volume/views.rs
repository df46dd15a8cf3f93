//! Views, as a mount and the commands reach them.

use std::sync::Arc;

use super::Volume;
use crate::caller::Caller;
use crate::catalog::Entry;
use crate::read::{SplitFile, SplitReader, ViewDir, ViewEntry, ViewFile, ViewReader};
use crate::report::{Explanation, Split};
use crate::{Error, Result, query};

fn not_a_view(path: &str) -> Error {
    Error::invalid(format!(
        "{path} is not a view; add a clause such as @country==DE to a directory's path"
    ))
}

impl Volume {
    /// The view that `name` stands for in a directory. None for an ordinary name.
    pub fn view(&self, dir: u64, name: &[u8], caller: &Caller) -> Result<Option<ViewDir>> {
        self.narrow(&ViewDir::plain(dir), name, caller)
    }

    fn narrow(&self, view: &ViewDir, name: &[u8], caller: &Caller) -> Result<Option<ViewDir>> {
        let view = query::parse(name)?.map(|clause| view.with(clause));
        view.iter().try_for_each(|view| self.views.check(view, caller))?;
        Ok(view)
    }

    /// Looks a name up in a view. For a file this may run the filter, to learn its size.
    pub fn view_lookup(&self, view: &ViewDir, name: &[u8], caller: &Caller) -> Result<ViewEntry> {
        match self.narrow(view, name, caller)? {
            Some(narrower) => Ok(ViewEntry::Dir(narrower, self.attr(view.source())?)),
            None => self.views.lookup(view, name, caller),
        }
    }

    /// Up to `limit` entries of a view after the cursor `after`, with their sources' attributes.
    pub fn view_list(
        &self,
        view: &ViewDir,
        after: u64,
        limit: usize,
        caller: &Caller,
    ) -> Result<Vec<Entry>> {
        self.views.list(view, after, limit, caller)
    }

    /// The view file with this id. `ESTALE` when it has been forgotten and must be looked up again.
    pub fn view_file(&self, id: u64) -> Result<Arc<ViewFile>> {
        self.views.by_id(id).ok_or(Error::code(libc::ESTALE))
    }

    pub fn view_open(&self, file: &Arc<ViewFile>, caller: &Caller) -> Result<ViewReader> {
        self.views.open(file, caller)
    }

    pub fn split_open(&self, split: &SplitFile, caller: &Caller) -> Result<SplitReader> {
        self.views.open_split(split, caller)
    }

    /// The view at `path` as files for parallel tasks. It runs no filter.
    pub fn splits(&self, path: &[u8], caller: &Caller) -> Result<Vec<Split>> {
        let place = self.resolve(path, caller)?;
        if !place.is_view {
            return Err(not_a_view(&String::from_utf8_lossy(path)));
        }
        self.views.splits(&place.view, place.file(), caller)
    }

    /// How the view at `path` is read, or why it is refused.
    pub fn explain(&self, path: &[u8], caller: &Caller) -> Result<Explanation> {
        let shown = String::from_utf8_lossy(path).into_owned();
        match self.resolve(path, caller) {
            Ok(place) if place.is_view => self.views.explain(&place.view, place.file(), caller),
            Ok(_) => Err(not_a_view(&shown)),
            Err(error) if error.errno() == libc::EINVAL => Ok(Explanation {
                portable: shown,
                refused: Some(error.to_string()),
                ..Default::default()
            }),
            Err(error) => Err(error),
        }
    }
}
