//! What a copy needs from each of its two sides.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use liahfs_engine::Result;

/// What `lstat` tells.
#[derive(Clone, Copy)]
pub(super) struct Node {
    /// Equal for the hard links of one file.
    pub(super) identity: (u64, u64),
    pub(super) mode: u32,
    pub(super) uid: u32,
    pub(super) gid: u32,
    pub(super) links: u64,
    pub(super) rdev: u64,
    pub(super) size: u64,
    pub(super) atime: SystemTime,
    pub(super) mtime: SystemTime,
}

impl Node {
    pub(super) fn kind(&self) -> u32 {
        self.mode & libc::S_IFMT
    }

    pub(super) fn is_directory(&self) -> bool {
        self.kind() == libc::S_IFDIR
    }
}

/// An open file.
pub(super) trait Content {
    /// Fills the start of `buffer`, and returns how much; 0 at the end of the file.
    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<usize>;
    fn write(&self, offset: u64, bytes: &[u8]) -> Result<()>;
    fn set_size(&self, size: u64) -> Result<()>;
    /// Reports any error that writing has put off.
    fn commit(&self) -> Result<()>;
}

/// A tree of files. Paths are absolute, and a link at a path's end is never followed.
pub(super) trait Tree: Sync {
    fn node(&self, path: &Path) -> Result<Node>;
    fn names(&self, directory: &Path) -> Result<Vec<OsString>>;
    fn link_target(&self, path: &Path) -> Result<PathBuf>;
    fn attributes(&self, path: &Path) -> Result<Vec<(OsString, Vec<u8>)>>;
    fn open_to_read(&self, path: &Path) -> Result<Box<dyn Content>>;
    fn open_to_write(&self, path: &Path) -> Result<Box<dyn Content>>;

    /// Like `mkdir -p`.
    fn make_directories(&self, path: &Path) -> Result<()>;
    /// Makes an empty node of the kind of `like`, which only its maker may use for now.
    fn make(&self, path: &Path, like: &Node, link_target: Option<&Path>) -> Result<()>;
    fn hard_link(&self, existing: &Path, new: &Path) -> Result<()>;
    fn rename(&self, from: &Path, to: &Path) -> Result<()>;
    fn remove(&self, path: &Path) -> Result<()>;
    fn set_attribute(&self, path: &Path, name: &OsStr, value: &[u8]) -> Result<()>;
    fn set_owner(&self, path: &Path, like: &Node) -> Result<()>;
    fn set_mode_and_times(&self, path: &Path, like: &Node) -> Result<()>;
}
