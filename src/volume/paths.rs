//! The paths that commands name, resolved with the caller's permissions.

use std::ops::ControlFlow;

use super::Volume;
use crate::caller::Caller;
use crate::catalog::{Attr, ROOT};
use crate::read::ViewDir;
use crate::{Error, Result, query};

/// Where a path leads. With no clause on the way, the view is the directory as it is.
pub(super) struct Place {
    pub view: ViewDir,
    pub is_view: bool,
    /// What the path ends on, with its name unless it is the view's directory.
    pub attr: Attr,
    pub name: Option<Vec<u8>>,
}

impl Place {
    /// The name and attributes of what the path ends on, unless that is the view's directory.
    pub fn file(&self) -> Option<(&[u8], &Attr)> {
        self.name.as_deref().map(|name| (name, &self.attr))
    }
}

impl Volume {
    pub(super) fn resolve(&self, path: &[u8], caller: &Caller) -> Result<Place> {
        let mut place = Place {
            view: ViewDir::plain(ROOT),
            is_view: false,
            attr: self.attr(ROOT)?,
            name: None,
        };
        for name in path.split(|&byte| byte == b'/').filter(|name| !name.is_empty()) {
            if !place.attr.is_dir() || !caller.may_search(&place.attr) {
                return Err(Error::code(if place.attr.is_dir() {
                    libc::EACCES
                } else {
                    libc::ENOTDIR
                }));
            }
            if let Some(clause) = query::parse(name)? {
                (place.view, place.is_view) = (place.view.with(clause), true);
                continue;
            }
            place.attr = self.lookup(place.attr.ino, name)?;
            match (place.is_view, place.attr.is_dir()) {
                (false, true) => place.view = ViewDir::plain(place.attr.ino),
                (true, true) => {
                    place.view =
                        place.view.below(name, &place.attr).ok_or(Error::code(libc::ENOENT))?
                }
                (_, false) => place.name = Some(name.to_vec()),
            }
        }
        Ok(place)
    }

    /// Visits the regular files at or below a place that the caller can read, each with its
    /// directory and name.
    pub(super) fn each_file(
        &self,
        place: &Place,
        caller: &Caller,
        mut visit: impl FnMut(u64, &[u8], &Attr) -> Result<()>,
    ) -> Result<()> {
        if !caller.may_read(&place.attr) {
            return Err(Error::code(libc::EACCES));
        }
        let mut visit = |view: &ViewDir, name: &[u8], attr: &Attr| match attr.is_file()
            && caller.may_read(attr)
        {
            true => visit(view.source(), name, attr)
                .or_else(|error| if error.errno() == libc::ENOENT { Ok(()) } else { Err(error) }),
            false => Ok(()),
        };
        if let Some(name) = &place.name {
            return visit(&place.view, name, &place.attr);
        }
        self.views
            .walk::<()>(&place.view, caller, |view, entry| {
                visit(view, &entry.name, &entry.attr).map(ControlFlow::Continue)
            })
            .map(drop)
    }

    /// Whether the path that the catalog gives for an inode must be the one that a user came by.
    pub(super) fn has_one_path(&self, ino: u64) -> bool {
        self.storage.catalog.attr(ino).is_ok_and(|attr| attr.is_dir() || attr.nlink == 1)
    }

    /// Whether the caller could reach a file by its path.
    pub(super) fn may_reach(&self, ino: u64, caller: &Caller) -> Result<bool> {
        let line = self.storage.catalog.ancestry(ino)?;
        Ok(line[..line.len() - 1].iter().all(|dir| caller.may_search(&dir.attr)))
    }
}
