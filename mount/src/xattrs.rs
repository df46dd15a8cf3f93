//! Extended attributes: which are kept, and who sees and changes them.

use liahfs_engine::{Caller, Error, Result};

use crate::inode::Inode;
use crate::tree::Tree;

/// ACLs and security labels are refused rather than stored and not enforced.
fn is_kept(name: &[u8]) -> bool {
    name.starts_with(b"user.") || name.starts_with(b"trusted.")
}

impl Tree {
    pub fn xattr(&self, inode: Inode, name: &[u8]) -> Result<Vec<u8>> {
        match inode {
            Inode::Stored(ino) if is_kept(name) => self.volume.xattr(ino, name),
            _ => Err(Error::code(libc::ENODATA)),
        }
    }

    /// The names that the caller may see, each ended by a zero byte.
    pub fn xattr_names(&self, inode: Inode, is_root: bool) -> Result<Vec<u8>> {
        let Inode::Stored(ino) = inode else { return Ok(Vec::new()) };
        let mut names = self.volume.xattrs(ino)?;
        names.retain(|name| is_root || name.starts_with(b"user."));
        Ok(names.into_iter().flat_map(|name| name.into_iter().chain([0])).collect())
    }

    pub fn set_xattr(
        &self,
        inode: Inode,
        name: &[u8],
        value: &[u8],
        flags: i32,
        caller: &Caller,
    ) -> Result<()> {
        let ino = inode.stored()?;
        self.volume.check_may_assign(ino, name, caller)?;
        let exists = self.volume.xattrs(ino)?.iter().any(|own| own == name);
        match flags {
            _ if !is_kept(name) => Err(Error::code(libc::EOPNOTSUPP)),
            libc::XATTR_CREATE if exists => Err(Error::code(libc::EEXIST)),
            libc::XATTR_REPLACE if !exists => Err(Error::code(libc::ENODATA)),
            _ => self.volume.set_xattr(ino, name, value),
        }
    }

    pub fn remove_xattr(&self, inode: Inode, name: &[u8], caller: &Caller) -> Result<()> {
        let ino = inode.stored()?;
        self.volume.check_may_assign(ino, name, caller)?;
        self.volume.remove_xattr(ino, name)
    }
}
