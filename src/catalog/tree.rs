//! Directories and the names in them.

use super::nodes::{Attr, attr, attr_columns};
use super::sql::{Row, Tx, args};
use super::{Catalog, ROOT, now, trash};
use crate::{Error, Result};

/// One name in a directory.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Entry {
    /// Where a listing goes on after this entry. It is at least 2.
    pub cursor: u64,
    pub name: Vec<u8>,
    pub attr: Attr,
}

/// A file, directory, link or special file to make.
#[derive(Clone, Debug, Default)]
pub struct NewNode {
    /// The file type and permission bits.
    pub mode: u32,
    pub uid: u32,
    pub gid: u32,
    pub rdev: u32,
    /// What a symbolic link points to.
    pub target: Option<Vec<u8>>,
}

/// What a rename does when the new name is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rename {
    Replace,
    NoReplace,
    Exchange,
}

impl Entry {
    pub(super) fn from_row(mut row: Row) -> Self {
        Self { cursor: row.number(), name: row.bytes(), attr: Attr::from_row(&mut row) }
    }
}

fn find(tx: &mut Tx<'_>, dir: u64, name: &[u8]) -> Result<Option<Attr>> {
    let sql = concat!(
        "SELECT ",
        attr_columns!(),
        " FROM entries e JOIN nodes n ON n.ino = e.ino WHERE e.parent = ?1 AND e.name = ?2"
    );
    Ok(tx.row(sql, args![dir, name])?.map(|mut row| Attr::from_row(&mut row)))
}

fn existing(tx: &mut Tx<'_>, dir: u64, name: &[u8]) -> Result<Attr> {
    find(tx, dir, name)?.ok_or(Error::code(libc::ENOENT))
}

/// The directory, if it still has a name.
fn living_dir(tx: &mut Tx<'_>, dir: u64) -> Result<Attr> {
    match attr(tx, dir)? {
        dir if !dir.is_dir() => Err(Error::code(libc::ENOTDIR)),
        dir if dir.nlink == 0 => Err(Error::code(libc::ENOENT)),
        dir => Ok(dir),
    }
}

/// Records that a directory's entries changed, and that it gained `subdirs` directories.
fn touch_dir(tx: &mut Tx<'_>, dir: u64, subdirs: i64) -> Result<()> {
    tx.run(
        "UPDATE nodes SET mtime = ?2, ctime = ?2, nlink = nlink + ?3 WHERE ino = ?1",
        args![dir, now(), subdirs],
    )
    .map(drop)
}

fn add_entry(tx: &mut Tx<'_>, dir: u64, name: &[u8], ino: u64, place: u64) -> Result<()> {
    match tx.run(
        "INSERT INTO entries VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO NOTHING",
        args![dir, name, ino, place],
    )? {
        0 => Err(Error::code(libc::EEXIST)),
        _ => Ok(()),
    }
}

fn remove_entry(tx: &mut Tx<'_>, dir: u64, name: &[u8], node: &Attr) -> Result<()> {
    tx.run("DELETE FROM entries WHERE parent = ?1 AND name = ?2", args![dir, name])?;
    touch_dir(tx, dir, -i64::from(node.is_dir()))
}

/// Takes one name from `node`, which must be an empty directory if `as_dir`, and else none.
fn lose_name(tx: &mut Tx<'_>, node: &Attr, as_dir: bool) -> Result<()> {
    if node.is_dir() != as_dir {
        return Err(Error::code(if as_dir { libc::ENOTDIR } else { libc::EISDIR }));
    }
    if as_dir
        && tx.row("SELECT ino FROM entries WHERE parent = ?1 LIMIT 1", args![node.ino])?.is_some()
    {
        return Err(Error::code(libc::ENOTEMPTY));
    }
    let nlink = if as_dir { 0 } else { node.nlink - 1 };
    tx.run(
        "UPDATE nodes SET nlink = ?2, ctime = ?3 WHERE ino = ?1",
        args![node.ino, nlink, now()],
    )?;
    if nlink == 0 { trash::add_node(tx, node.ino) } else { Ok(()) }
}

/// Points an existing entry at `node` instead of `old`.
fn repoint(tx: &mut Tx<'_>, dir: u64, name: &[u8], old: &Attr, node: &Attr) -> Result<()> {
    tx.run(
        "UPDATE entries SET ino = ?3 WHERE parent = ?1 AND name = ?2",
        args![dir, name, node.ino],
    )?;
    touch_dir(tx, dir, i64::from(node.is_dir()) - i64::from(old.is_dir()))
}

/// Checks that `node` can move into `dir`, and records that it does.
fn move_into(tx: &mut Tx<'_>, node: &Attr, dir: u64) -> Result<()> {
    if node.is_dir() && ancestry(tx, dir)?.iter().any(|above| above.attr.ino == node.ino) {
        return Err(Error::code(libc::EINVAL));
    }
    tx.run("UPDATE nodes SET ctime = ?2 WHERE ino = ?1", args![node.ino, now()]).map(drop)
}

fn ancestry(tx: &mut Tx<'_>, mut ino: u64) -> Result<Vec<Entry>> {
    let mut line = Vec::new();
    while ino != ROOT {
        let sql = concat!(
            "SELECT e.parent, e.place, e.name, ",
            attr_columns!(),
            " FROM entries e JOIN nodes n ON n.ino = e.ino
              WHERE e.ino = ?1 ORDER BY e.place LIMIT 1"
        );
        let mut row = tx.row(sql, args![ino])?.ok_or(Error::code(libc::ENOENT))?;
        ino = row.number();
        line.push(Entry::from_row(row));
    }
    line.push(Entry { cursor: 0, name: Vec::new(), attr: attr(tx, ROOT)? });
    line.reverse();
    Ok(line)
}

impl Catalog {
    pub fn lookup(&self, dir: u64, name: &[u8]) -> Result<Attr> {
        self.read(|tx| existing(tx, dir, name))
    }

    pub fn list(&self, dir: u64, after: u64, limit: usize) -> Result<Vec<Entry>> {
        let sql = concat!(
            "SELECT e.place, e.name, ",
            attr_columns!(),
            " FROM entries e JOIN nodes n ON n.ino = e.ino
              WHERE e.parent = ?1 AND e.place > ?2 ORDER BY e.place LIMIT ?3"
        );
        Ok(self.read(|tx| tx.rows(sql, args![dir, after, limit]))?.map(Entry::from_row).collect())
    }

    /// Every entry of a directory, fetched a page at a time.
    pub fn entries(&self, dir: u64) -> impl Iterator<Item = Result<Entry>> {
        let (mut page, mut after, mut limit) = (Vec::new().into_iter(), Some(0), 8);
        std::iter::from_fn(move || {
            if page.len() == 0 {
                match self.list(dir, after.take()?, limit) {
                    Ok(entries) => {
                        after = entries
                            .last()
                            .map(|last| last.cursor)
                            .filter(|_| entries.len() == limit);
                        page = entries.into_iter();
                        limit = 512;
                    }
                    Err(error) => return Some(Err(error)),
                }
            }
            page.next().map(Ok)
        })
    }

    /// The entries from the root down to `ino`, by its oldest name.
    pub fn ancestry(&self, ino: u64) -> Result<Vec<Entry>> {
        self.read(|tx| ancestry(tx, ino))
    }

    /// The path of `ino` from the root, for messages.
    pub fn path(&self, ino: u64) -> String {
        let Ok(line) = self.ancestry(ino) else { return format!("inode {ino}") };
        let names: Vec<_> =
            line[1..].iter().map(|entry| String::from_utf8_lossy(&entry.name)).collect();
        format!("/{}", names.join("/"))
    }

    /// The path of `name` in the directory `dir`, or with no name that of the directory.
    pub fn path_in(&self, dir: u64, name: Option<&[u8]>) -> String {
        let path = self.path(dir);
        match name {
            Some(name) => {
                format!("{}/{}", path.trim_end_matches('/'), String::from_utf8_lossy(name))
            }
            None => path,
        }
    }

    pub fn make(&self, dir: u64, name: &[u8], node: &NewNode) -> Result<Attr> {
        let ino = self.new_id()?;
        let is_dir = node.mode & libc::S_IFMT == libc::S_IFDIR;
        self.write(|tx| {
            let parent = living_dir(tx, dir)?;
            let (mode, gid) = match parent.mode & libc::S_ISGID {
                0 => (node.mode, node.gid),
                inherited => (if is_dir { node.mode | inherited } else { node.mode }, parent.gid),
            };
            let (nlink, size) = (1 + u32::from(is_dir), node.target.as_ref().map_or(0, Vec::len));
            add_entry(tx, dir, name, ino, ino)?;
            tx.run(
                "INSERT INTO nodes
                 VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?8, ?8, 0, 0, 0, ?9, NULL, 0, 0)",
                args![
                    ino,
                    mode,
                    node.uid,
                    gid,
                    nlink,
                    node.rdev,
                    size,
                    now(),
                    node.target.as_ref()
                ],
            )?;
            touch_dir(tx, dir, is_dir.into())?;
            attr(tx, ino)
        })
    }

    pub fn link(&self, ino: u64, dir: u64, name: &[u8]) -> Result<()> {
        let place = self.new_id()?;
        self.write(|tx| {
            living_dir(tx, dir)?;
            match attr(tx, ino)? {
                node if node.is_dir() => return Err(Error::code(libc::EPERM)),
                node if node.nlink == 0 => return Err(Error::code(libc::ENOENT)),
                _ => add_entry(tx, dir, name, ino, place)?,
            }
            tx.run(
                "UPDATE nodes SET nlink = nlink + 1, ctime = ?2 WHERE ino = ?1",
                args![ino, now()],
            )?;
            touch_dir(tx, dir, 0)
        })
    }

    /// Removes the name of an empty directory if `as_dir`, and else of anything but a directory.
    pub fn remove(&self, dir: u64, name: &[u8], as_dir: bool) -> Result<Attr> {
        self.write(|tx| {
            let node = existing(tx, dir, name)?;
            lose_name(tx, &node, as_dir)?;
            remove_entry(tx, dir, name, &node).map(|()| node)
        })
    }

    /// Returns what had the new name before, if that lost it.
    pub fn rename(
        &self,
        (dir, name): (u64, &[u8]),
        (new_dir, new_name): (u64, &[u8]),
        how: Rename,
    ) -> Result<Option<Attr>> {
        let place = self.new_id()?;
        self.write(|tx| {
            let node = existing(tx, dir, name)?;
            living_dir(tx, new_dir)?;
            move_into(tx, &node, new_dir)?;
            let taken = find(tx, new_dir, new_name)?;
            match (taken.clone(), how) {
                (None, Rename::Exchange) => Err(Error::code(libc::ENOENT)),
                (Some(_), Rename::NoReplace) => Err(Error::code(libc::EEXIST)),
                (Some(old), _) if old.ino == node.ino => Ok(()),
                (Some(old), Rename::Exchange) => {
                    move_into(tx, &old, dir)?;
                    repoint(tx, dir, name, &node, &old)?;
                    repoint(tx, new_dir, new_name, &old, &node)
                }
                (Some(old), Rename::Replace) => {
                    lose_name(tx, &old, node.is_dir())?;
                    remove_entry(tx, dir, name, &node)?;
                    repoint(tx, new_dir, new_name, &old, &node)
                }
                // Within a directory the entry keeps its place, so a running listing meets it once.
                (None, _) if dir == new_dir => {
                    tx.run(
                        "UPDATE entries SET name = ?3 WHERE parent = ?1 AND name = ?2",
                        args![dir, name, new_name],
                    )?;
                    touch_dir(tx, dir, 0)
                }
                (None, _) => {
                    remove_entry(tx, dir, name, &node)?;
                    add_entry(tx, new_dir, new_name, node.ino, place)?;
                    touch_dir(tx, new_dir, node.is_dir().into())
                }
            }?;
            Ok(taken.filter(|old| how == Rename::Replace && old.ino != node.ino))
        })
    }
}
