//! The tree that a mount shows: the volume's own, with views, `pseudo/` and `.liah/` laid over it.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use liahfs_engine::{
    Attr, Caller, Error, NewNode, ROOT, Rename, ReplicaEntry, Result, SplitFile, ViewDir,
    ViewEntry, Volume,
};
use parking_lot::Mutex;

use crate::inode::{Fixed, Inode, Known, Stat};

/// Every change to an embedded volume passes through the kernel, so its cache is never stale.
const TRUSTED: Duration = Duration::from_secs(60);

pub(crate) const LIAH_FILES: [(&str, Fixed); 4] = [
    ("control", Fixed::Control),
    ("errors", Fixed::Errors),
    ("metrics", Fixed::Metrics),
    ("stats", Fixed::Stats),
];

pub(crate) struct Tree {
    pub volume: Arc<Volume>,
    /// By parent and name: the kernel wants a directory to have one name only.
    pub view_dirs: Known<(u64, Vec<u8>, ViewDir), ViewDir>,
    /// By id, each with its block.
    pub replicas: Known<u64, (u64, ReplicaEntry)>,
    /// By parent, name and identity.
    pub splits: Known<SplitKey, Arc<SplitFile>>,
    known_root: Mutex<Option<Attr>>,
    mounted: SystemTime,
}

type SplitKey = (u64, Vec<u8>, Vec<u64>);

pub(crate) fn block_name(id: u64) -> String {
    format!("blk_{id}")
}

fn block_id(name: &[u8]) -> Result<u64> {
    let id = str::from_utf8(name).ok().and_then(|name| name.strip_prefix("blk_")?.parse().ok());
    id.filter(|&id| block_name(id).as_bytes() == name).ok_or(Error::code(libc::ENOENT))
}

impl Tree {
    pub fn new(volume: Arc<Volume>) -> Self {
        Self {
            volume,
            view_dirs: Known::default(),
            replicas: Known::default(),
            splits: Known::default(),
            known_root: Mutex::default(),
            mounted: SystemTime::now(),
        }
    }

    pub fn stored(&self, attr: &Attr) -> Stat {
        Stat::new(
            Inode::Stored(attr.ino),
            attr,
            if self.volume.is_shared() || attr.is_tentative { Duration::ZERO } else { TRUSTED },
        )
    }

    /// Something that is not stored is looked up anew each time, and for each user.
    fn derived(inode: Inode, mut attr: Attr, mode: u32) -> Stat {
        (attr.mode, attr.nlink) =
            (mode, if mode & libc::S_IFMT == libc::S_IFDIR { attr.nlink.min(1) } else { 1 });
        Stat::new(inode, &attr, Duration::ZERO)
    }

    fn view(inode: Inode, attr: Attr) -> Stat {
        let mode = attr.mode & (libc::S_IFMT | 0o555);
        Self::derived(inode, attr, mode)
    }

    /// The way to `.liah/errors` leads through the root, and must stay open in an outage.
    fn root(&self) -> Result<Attr> {
        match self.volume.attr(ROOT) {
            Ok(attr) => Ok(self.known_root.lock().insert(attr).clone()),
            Err(error) => self.known_root.lock().clone().ok_or(error),
        }
    }

    pub fn stat(&self, inode: Inode) -> Result<Stat> {
        Ok(match inode {
            Inode::Stored(ROOT) => self.stored(&self.root()?),
            Inode::Stored(ino) => self
                .stored(&self.volume.attr(ino).map_err(|error| self.raced(error, libc::ENOENT))?),
            Inode::Fixed(fixed) => {
                let known = self.known_root.lock().clone();
                let mut attr = known.map_or_else(|| self.root(), Ok)?;
                (attr.size, attr.atime, attr.mtime, attr.ctime) =
                    (0, self.mounted, self.mounted, self.mounted);
                let mode = match fixed {
                    // Sticky, so that each user can remove their own empty block directories.
                    Fixed::Pseudo => libc::S_IFDIR | 0o1777,
                    Fixed::Liah => libc::S_IFDIR | 0o555,
                    _ => libc::S_IFREG | 0o444,
                };
                Self::derived(inode, attr, mode)
            }
            Inode::Block(block) => {
                let mut attr = self.volume.block_file(block)?;
                attr.size = 0;
                Self::derived(inode, attr, libc::S_IFDIR | 0o700)
            }
            Inode::Replica(number) => {
                let (block, replica) = self.replicas.get(number)?;
                // One that is open outlives its block.
                let mut attr = self.volume.block_file(block).or_else(|_| self.volume.attr(ROOT))?;
                (attr.size, attr.atime, attr.mtime, attr.ctime) =
                    (replica.size, replica.built, replica.built, replica.built);
                Self::derived(inode, attr, libc::S_IFREG | 0o600)
            }
            Inode::ViewDir(number) => {
                Self::view(inode, self.volume.attr(self.view_dirs.get(number)?.source())?)
            }
            Inode::ViewFile(id) => Self::view(inode, self.volume.view_file(id)?.attr()),
            Inode::Split(number) => Self::view(inode, self.splits.get(number)?.attr()),
        })
    }

    pub fn lookup(&self, parent: Inode, name: &[u8], caller: &Caller) -> Result<Stat> {
        let view_dir = |view: ViewDir, attr| {
            let key = (fuser::INodeNo::from(parent).0, name.to_vec(), view.clone());
            Self::view(Inode::ViewDir(self.view_dirs.remember(key, view)), attr)
        };
        match (parent, name) {
            (Inode::Stored(ROOT), b"pseudo") => self.stat(Inode::Fixed(Fixed::Pseudo)),
            (Inode::Stored(ROOT), b".liah") => self.stat(Inode::Fixed(Fixed::Liah)),
            (Inode::Stored(dir), _) => match self.volume.view(dir, name, caller)? {
                Some(view) => Ok(view_dir(view, self.volume.attr(dir)?)),
                None => Ok(self.stored(&self.volume.lookup(dir, name)?)),
            },
            (Inode::ViewDir(number), _) => {
                Ok(match self.volume.view_lookup(&self.view_dirs.get(number)?, name, caller)? {
                    ViewEntry::Dir(view, attr) => view_dir(view, attr),
                    ViewEntry::File(file) => Self::view(Inode::ViewFile(file.id()), file.attr()),
                    ViewEntry::Split(split) => {
                        let (key, attr) = ((number, name.to_vec(), split.identity()), split.attr());
                        Self::view(Inode::Split(self.splits.remember(key, Arc::new(split))), attr)
                    }
                })
            }
            (Inode::Fixed(Fixed::Liah), _) => {
                let (_, file) = LIAH_FILES
                    .iter()
                    .find(|(own, _)| own.as_bytes() == name)
                    .ok_or(Error::code(libc::ENOENT))?;
                self.stat(Inode::Fixed(*file))
            }
            (Inode::Fixed(Fixed::Pseudo), _) => self.stat(Inode::Block(block_id(name)?)),
            (Inode::Block(block), _) => {
                let replica = self.replica(block, name, caller)?;
                let number = self.replicas.remember(replica.id, (block, replica));
                self.stat(Inode::Replica(number)).inspect_err(|_| self.replicas.forget(number, 1))
            }
            _ => Err(Error::code(libc::ENOTDIR)),
        }
    }

    pub fn forget(&self, inode: Inode, lookups: u64) {
        match inode {
            Inode::Stored(ino) => self.volume.forget(ino),
            Inode::ViewDir(number) => self.view_dirs.forget(number, lookups),
            Inode::Replica(number) => self.replicas.forget(number, lookups),
            Inode::Split(number) => self.splits.forget(number, lookups),
            _ => {}
        }
    }

    pub fn replica(&self, block: u64, name: &[u8], caller: &Caller) -> Result<ReplicaEntry> {
        let found = self
            .volume
            .replicas(block, caller)?
            .into_iter()
            .find(|replica| replica.name.as_bytes() == name);
        found.ok_or(Error::code(libc::ENOENT))
    }

    pub fn make(&self, parent: Inode, name: &[u8], node: &NewNode) -> Result<Stat> {
        Ok(self.stored(&self.volume.make(parent.stored()?, name, node)?))
    }

    pub fn link(&self, inode: Inode, parent: Inode, name: &[u8]) -> Result<Stat> {
        let ino = inode.stored().map_err(|_| Error::code(libc::EXDEV))?;
        Ok(self.stored(&self.volume.link(ino, parent.stored()?, name)?))
    }

    pub fn rename(&self, from: (Inode, &[u8]), to: (Inode, &[u8]), flags: u32) -> Result<()> {
        let how = match flags {
            0 => Rename::Replace,
            libc::RENAME_NOREPLACE => Rename::NoReplace,
            libc::RENAME_EXCHANGE => Rename::Exchange,
            _ => return Err(Error::code(libc::EINVAL)),
        };
        self.volume.rename((from.0.stored()?, from.1), (to.0.stored()?, to.1), how)
    }

    pub fn unlink(&self, parent: Inode, name: &[u8], caller: &Caller) -> Result<()> {
        match parent {
            Inode::Block(block) => self.volume.drop_replica(&self.replica(block, name, caller)?),
            _ => self.volume.unlink(parent.stored()?, name),
        }
    }

    pub fn rmdir(&self, parent: Inode, name: &[u8], caller: &Caller) -> Result<()> {
        match (parent, name) {
            (Inode::Stored(ROOT), b"pseudo" | b".liah") => Err(Error::code(libc::EPERM)),
            // A block's directory leaves the listing with its last replica.
            (Inode::Fixed(Fixed::Pseudo), _)
                if self.volume.replicas(block_id(name)?, caller)?.is_empty() =>
            {
                Ok(())
            }
            (Inode::Fixed(Fixed::Pseudo), _) => Err(Error::code(libc::ENOTEMPTY)),
            _ => self.volume.rmdir(parent.stored()?, name),
        }
    }

    /// Turns `errno`, if it can only mean that another node acted after the kernel's lookup, into
    /// `ESTALE`, on which the kernel looks the name up again.
    pub fn raced(&self, error: Error, errno: i32) -> Error {
        if self.volume.is_shared() && error.errno() == errno {
            Error::code(libc::ESTALE)
        } else {
            error
        }
    }
}
