//! A volume as a side of a copy.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use liahfs_engine::{Attr, Change, Error, File, NewNode, ROOT, Rename, Result, Volume};
use nix::unistd::{getegid, geteuid};

use super::tree::{Content, Node, Tree};

const NAMES_AT_ONCE: usize = 1024;

pub(super) struct Stored<'a>(&'a Volume);

impl<'a> Stored<'a> {
    pub(super) fn new(volume: &'a Volume) -> Self {
        Self(volume)
    }

    fn inode(&self, path: &Path) -> Result<u64> {
        let step = |directory, name: &OsStr| Ok(self.0.lookup(directory, name.as_bytes())?.ino);
        path.iter().skip(1).try_fold(ROOT, step)
    }

    /// The directory that holds a path, and the path's name in it.
    fn entry<'p>(&self, path: &'p Path) -> Result<(u64, &'p [u8])> {
        let (parent, name) =
            path.parent().zip(path.file_name()).ok_or(Error::code(libc::EEXIST))?;
        Ok((self.inode(parent)?, name.as_bytes()))
    }

    fn change(&self, path: &Path, change: Change) -> Result<()> {
        self.0.change(self.inode(path)?, &change).map(drop)
    }

    fn find_or_make_directory(&self, parent: u64, name: &[u8]) -> Result<Attr> {
        match self.0.lookup(parent, name) {
            Ok(attr) if attr.is_dir() => Ok(attr),
            Ok(_) => Err(Error::code(libc::ENOTDIR)),
            Err(_) => self.0.make(parent, name, &new_node(libc::S_IFDIR | 0o755)),
        }
    }
}

fn new_node(mode: u32) -> NewNode {
    NewNode { mode, uid: geteuid().as_raw(), gid: getegid().as_raw(), ..NewNode::default() }
}

impl Content for File {
    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let bytes = File::read(self, offset, buffer.len())?;
        buffer[..bytes.len()].copy_from_slice(&bytes);
        Ok(bytes.len())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        File::write(self, offset, bytes)
    }

    fn set_size(&self, size: u64) -> Result<()> {
        File::set_size(self, size)
    }

    fn commit(&self) -> Result<()> {
        self.flush()
    }
}

impl Tree for Stored<'_> {
    fn node(&self, path: &Path) -> Result<Node> {
        let attr = self.0.attr(self.inode(path)?)?;
        Ok(Node {
            identity: (0, attr.ino),
            mode: attr.mode,
            uid: attr.uid,
            gid: attr.gid,
            links: attr.nlink.into(),
            rdev: attr.rdev.into(),
            size: attr.size,
            atime: attr.atime,
            mtime: attr.mtime,
        })
    }

    fn names(&self, directory: &Path) -> Result<Vec<OsString>> {
        let inode = self.inode(directory)?;
        let (mut names, mut cursor) = (Vec::new(), 0);
        loop {
            let entries = self.0.list(inode, cursor, NAMES_AT_ONCE)?;
            let Some(last) = entries.last() else { return Ok(names) };
            cursor = last.cursor;
            names.extend(entries.into_iter().map(|entry| OsString::from_vec(entry.name)));
        }
    }

    fn link_target(&self, path: &Path) -> Result<PathBuf> {
        Ok(OsString::from_vec(self.0.readlink(self.inode(path)?)?).into())
    }

    fn attributes(&self, path: &Path) -> Result<Vec<(OsString, Vec<u8>)>> {
        let inode = self.inode(path)?;
        let with_value = |name: Vec<u8>| {
            let value = self.0.xattr(inode, &name)?;
            Ok((OsString::from_vec(name), value))
        };
        self.0.xattrs(inode)?.into_iter().map(with_value).collect()
    }

    fn open_to_read(&self, path: &Path) -> Result<Box<dyn Content>> {
        Ok(Box::new(self.0.open_file(self.inode(path)?)?))
    }

    fn open_to_write(&self, path: &Path) -> Result<Box<dyn Content>> {
        self.open_to_read(path)
    }

    fn make_directories(&self, path: &Path) -> Result<()> {
        let step =
            |parent, name: &OsStr| Ok(self.find_or_make_directory(parent, name.as_bytes())?.ino);
        path.iter().skip(1).try_fold(ROOT, step).map(drop)
    }

    fn make(&self, path: &Path, like: &Node, link_target: Option<&Path>) -> Result<()> {
        let (directory, name) = self.entry(path)?;
        let mut node = new_node(like.kind() | if link_target.is_some() { 0o777 } else { 0o700 });
        node.rdev = like.rdev.try_into().map_err(|_| Error::code(libc::EOVERFLOW))?;
        node.target = link_target.map(|target| target.as_os_str().as_bytes().to_vec());
        self.0.make(directory, name, &node).map(drop)
    }

    fn hard_link(&self, existing: &Path, new: &Path) -> Result<()> {
        let (directory, name) = self.entry(new)?;
        self.0.link(self.inode(existing)?, directory, name).map(drop)
    }

    fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        self.0.rename(self.entry(from)?, self.entry(to)?, Rename::Replace)
    }

    fn remove(&self, path: &Path) -> Result<()> {
        let (directory, name) = self.entry(path)?;
        self.0.unlink(directory, name)
    }

    fn set_attribute(&self, path: &Path, name: &OsStr, value: &[u8]) -> Result<()> {
        self.0.set_xattr(self.inode(path)?, name.as_bytes(), value)
    }

    fn set_owner(&self, path: &Path, like: &Node) -> Result<()> {
        self.change(path, Change { uid: Some(like.uid), gid: Some(like.gid), ..Change::default() })
    }

    fn set_mode_and_times(&self, path: &Path, like: &Node) -> Result<()> {
        let mode = (like.kind() != libc::S_IFLNK).then_some(like.mode & 0o7777);
        let (atime, mtime) = (Some(like.atime), Some(like.mtime));
        self.change(path, Change { mode, atime, mtime, ..Change::default() })
    }
}
