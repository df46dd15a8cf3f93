//! An inode's attributes.

use std::time::SystemTime;

use super::sql::{Row, Tx, args};
use super::{Catalog, nanos, now, system_time};
use crate::{Error, Result};

/// What `stat` tells.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attr {
    pub ino: u64,
    /// The file type and permission bits.
    pub mode: u32,
    pub uid: u32,
    pub gid: u32,
    pub nlink: u32,
    pub rdev: u32,
    pub size: u64,
    pub atime: SystemTime,
    pub mtime: SystemTime,
    pub ctime: SystemTime,
    /// Whether size and times are those of writes that may yet fail to be committed.
    pub is_tentative: bool,
    pub(crate) version: u64,
    pub(crate) edition: u64,
}

/// The attributes to set.
#[derive(Clone, Debug, Default)]
pub struct Change {
    pub mode: Option<u32>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub size: Option<u64>,
    pub atime: Option<SystemTime>,
    pub mtime: Option<SystemTime>,
}

/// The columns that [`Attr::from_row`] takes, of `nodes n`.
macro_rules! attr_columns {
    () => {
        "n.ino, n.mode, n.uid, n.gid, n.nlink, n.rdev, n.size, n.atime, n.mtime, \
         n.ctime, n.version, n.edition"
    };
}
pub(super) use attr_columns;

impl Attr {
    pub(super) fn from_row(row: &mut Row) -> Self {
        Self {
            ino: row.number(),
            mode: row.number() as u32,
            uid: row.number() as u32,
            gid: row.number() as u32,
            nlink: row.number() as u32,
            rdev: row.number() as u32,
            size: row.number(),
            atime: system_time(row.signed()),
            mtime: system_time(row.signed()),
            ctime: system_time(row.signed()),
            is_tentative: false,
            version: row.number(),
            edition: row.number(),
        }
    }

    /// Whether this is a directory.
    pub fn is_dir(&self) -> bool {
        self.mode & libc::S_IFMT == libc::S_IFDIR
    }

    /// Whether this is a regular file.
    pub fn is_file(&self) -> bool {
        self.mode & libc::S_IFMT == libc::S_IFREG
    }
}

pub(super) fn attr(tx: &mut Tx<'_>, ino: u64) -> Result<Attr> {
    let row =
        tx.row(concat!("SELECT ", attr_columns!(), " FROM nodes n WHERE ino = ?1"), args![ino])?;
    row.map(|mut row| Attr::from_row(&mut row)).ok_or(Error::code(libc::ENOENT))
}

impl Catalog {
    pub fn attr(&self, ino: u64) -> Result<Attr> {
        self.read(|tx| attr(tx, ino))
    }

    /// Sets everything in `change` but the size.
    pub fn change(&self, ino: u64, change: &Change) -> Result<()> {
        self.write(|tx| {
            let old = attr(tx, ino)?;
            let mode = change.mode.map_or(old.mode, |mode| old.mode & libc::S_IFMT | mode & 0o7777);
            let (uid, gid) = (change.uid.unwrap_or(old.uid), change.gid.unwrap_or(old.gid));
            let (atime, mtime) =
                (change.atime.unwrap_or(old.atime), change.mtime.unwrap_or(old.mtime));
            tx.run(
                "UPDATE nodes SET mode = ?2, uid = ?3, gid = ?4, atime = ?5, mtime = ?6, ctime = ?7
                 WHERE ino = ?1",
                args![ino, mode, uid, gid, nanos(atime), nanos(mtime), now()],
            )?;
            Ok(())
        })
    }

    pub fn readlink(&self, ino: u64) -> Result<Vec<u8>> {
        let row = self.read(|tx| tx.row("SELECT target FROM nodes WHERE ino = ?1", args![ino]))?;
        row.ok_or(Error::code(libc::ENOENT))?.optional().ok_or(Error::code(libc::EINVAL))
    }
}
