//! Ordinary files and directories, by inode number. The caller checks permissions.

use super::Volume;
use crate::catalog::{Attr, Change, Entry, NewNode, ROOT, Rename};
use crate::write::File;
use crate::{Error, Result, query};

const LONGEST_NAME: usize = 255;

/// Names at the root that a mount shows itself.
const RESERVED: [&[u8]; 2] = [b"pseudo", b".liah"];

fn check_length(name: &[u8]) -> Result<()> {
    if name.len() > LONGEST_NAME { Err(Error::code(libc::ENAMETOOLONG)) } else { Ok(()) }
}

impl Volume {
    /// Checks that a name can be made, and that the catalog has room to grow.
    fn check_new_name(&self, dir: u64, name: &[u8]) -> Result<()> {
        self.storage.check_writable()?;
        check_length(name)?;
        let shown = String::from_utf8_lossy(name);
        if matches!(name, b"" | b"." | b"..") || name.contains(&b'/') || name.contains(&0) {
            return Err(Error::invalid(format!("{shown:?} is not a file name")));
        }
        if dir == ROOT && RESERVED.contains(&name) {
            return Err(Error::new(
                libc::EEXIST,
                format!("the name {shown} is reserved at the root of a volume"),
            ));
        }
        match query::parse(name)? {
            Some(_) => Err(Error::invalid(format!(
                "{shown} is the name of a view, so no file can have it"
            ))),
            None => Ok(()),
        }
    }

    pub fn attr(&self, ino: u64) -> Result<Attr> {
        self.writer.attr(ino, || self.storage.catalog.attr(ino))
    }

    pub fn lookup(&self, dir: u64, name: &[u8]) -> Result<Attr> {
        check_length(name)?;
        let attr = self.storage.catalog.lookup(dir, name)?;
        // Again, with the writes in flight: their file may have been committed and closed just now.
        if attr.is_file() { self.attr(attr.ino) } else { Ok(attr) }
    }

    /// Up to `limit` entries after the cursor `after`, which is 0 to start.
    pub fn list(&self, dir: u64, after: u64, limit: usize) -> Result<Vec<Entry>> {
        self.storage.catalog.list(dir, after, limit)
    }

    /// The directory that holds a directory. The root holds itself.
    pub fn parent(&self, dir: u64) -> Result<u64> {
        Ok(self
            .storage
            .catalog
            .ancestry(dir)?
            .iter()
            .rev()
            .nth(1)
            .map_or(ROOT, |entry| entry.attr.ino))
    }

    pub fn readlink(&self, ino: u64) -> Result<Vec<u8>> {
        self.storage.catalog.readlink(ino)
    }

    pub fn make(&self, dir: u64, name: &[u8], node: &NewNode) -> Result<Attr> {
        self.check_new_name(dir, name)?;
        self.storage.check_room(0)?;
        self.storage.catalog.make(dir, name, node)
    }

    /// Makes a regular file and opens it.
    pub fn create(&self, dir: u64, name: &[u8], node: &NewNode) -> Result<(Attr, File)> {
        let attr = self.make(
            dir,
            name,
            &NewNode { mode: libc::S_IFREG | node.mode & 0o7777, ..node.clone() },
        )?;
        let file = self.writer.open_new(&attr);
        Ok((attr, file))
    }

    pub fn open_file(&self, ino: u64) -> Result<File> {
        self.writer.open(ino)
    }

    /// Gives a file another name.
    pub fn link(&self, ino: u64, dir: u64, name: &[u8]) -> Result<Attr> {
        self.check_new_name(dir, name)?;
        self.storage.catalog.link(ino, dir, name)?;
        self.attr(ino)
    }

    pub fn unlink(&self, dir: u64, name: &[u8]) -> Result<()> {
        self.storage.check_writable()?;
        self.storage.catalog.remove(dir, name, false).map(|node| self.hold(&node))
    }

    pub fn rmdir(&self, dir: u64, name: &[u8]) -> Result<()> {
        self.storage.check_writable()?;
        self.storage.catalog.remove(dir, name, true).map(|node| self.hold(&node))
    }

    /// Moves a name in one step. Each is a directory and a name in it.
    pub fn rename(&self, from: (u64, &[u8]), to: (u64, &[u8]), how: Rename) -> Result<()> {
        if from.0 == ROOT && RESERVED.contains(&from.1) {
            return Err(Error::code(libc::EPERM));
        }
        self.check_new_name(to.0, to.1)?;
        self.storage
            .catalog
            .rename(from, to, how)
            .map(|replaced| replaced.iter().for_each(|node| self.hold(node)))
    }

    /// Keeps a node that has lost a name until [`Volume::forget`]. A regular file has its handles
    /// for that.
    fn hold(&self, node: &Attr) {
        if !node.is_file() {
            self.nameless.lock().insert(node.ino, self.storage.pins.pin(node.ino, 0));
        }
    }

    /// Says that nothing has an inode open any more.
    pub fn forget(&self, ino: u64) {
        self.nameless.lock().remove(&ino);
    }

    pub fn change(&self, ino: u64, change: &Change) -> Result<Attr> {
        self.storage.check_writable()?;
        if let Some(size) = change.size {
            let file = self.writer.reopen(ino).map_or_else(|| self.writer.open(ino), Ok)?;
            file.set_size(size)?;
            file.flush()?;
        }
        let set = || self.storage.catalog.change(ino, change);
        match change.mtime.and_then(|_| self.writer.reopen(ino)) {
            Some(file) => file.set_mtime(set)?,
            None => set()?,
        }
        self.attr(ino)
    }
}
