//! The tree that a mount shows: the volume's own, with views, `pseudo/` and `.liah/` laid over it.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use fuser::{FileType, ReplyDirectory};
use liahfs_engine::{
    Attr, Caller, Entry, Error, ROOT, ReplicaEntry, Result, SplitFile, ViewDir, ViewEntry, Volume,
};
use parking_lot::Mutex;

use crate::inode::{Fixed, Inode, Known, Stat, file_type};

/// Every change to an embedded volume passes through the kernel, so its cache is never stale.
const TRUSTED: Duration = Duration::from_secs(60);

/// A listing's first offsets are `.`, `..` and, at the root, `pseudo`.
const FIXED_OFFSETS: u64 = 3;

const MOST_ENTRIES: usize = 256;

const LIAH_FILES: [(&str, Fixed); 4] = [
    ("control", Fixed::Control),
    ("errors", Fixed::Errors),
    ("metrics", Fixed::Metrics),
    ("stats", Fixed::Stats),
];

pub(crate) struct Tree {
    pub volume: Arc<Volume>,
    /// By parent and name: the kernel wants a directory to have one name only.
    view_dirs: Known<(u64, Vec<u8>, ViewDir), ViewDir>,
    /// By id, each with its block.
    pub replicas: Known<u64, (u64, ReplicaEntry)>,
    /// By parent, name and identity.
    pub splits: Known<SplitKey, Arc<SplitFile>>,
    known_root: Mutex<Option<Attr>>,
    mounted: SystemTime,
}

type SplitKey = (u64, Vec<u8>, Vec<u64>);

fn block_id(name: &[u8]) -> Result<u64> {
    let id = str::from_utf8(name).ok().and_then(|name| name.strip_prefix("blk_")?.parse().ok());
    id.filter(|id| format!("blk_{id}").as_bytes() == name).ok_or(Error::code(libc::ENOENT))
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

    /// Adds the entries after `offset` until the reply is full.
    pub fn list(
        &self,
        dir: Inode,
        offset: u64,
        caller: &Caller,
        reply: &mut ReplyDirectory,
    ) -> Result<()> {
        let mut entries: Vec<(u64, Inode, FileType, Vec<u8>)> = Vec::new();
        if offset < FIXED_OFFSETS {
            let parent = if let Inode::Stored(ino) = dir {
                Inode::Stored(self.volume.parent(ino)?)
            } else {
                dir
            };
            entries.extend([
                (1, dir, FileType::Directory, b".".to_vec()),
                (2, parent, FileType::Directory, b"..".to_vec()),
            ]);
            entries.extend((dir == Inode::Stored(ROOT)).then(|| {
                (3, Inode::Fixed(Fixed::Pseudo), FileType::Directory, b"pseudo".to_vec())
            }));
        }
        let (after, limit) = (
            offset.saturating_sub(FIXED_OFFSETS),
            (reply.remaining_capacity() / 32).clamp(1, MOST_ENTRIES),
        );
        let own = |Entry { cursor, name, attr, .. }: Entry| {
            (cursor, Inode::Stored(attr.ino), file_type(attr.mode), name)
        };
        let found: Vec<_> = match dir {
            Inode::Stored(ino) => {
                self.volume.list(ino, after, limit)?.into_iter().map(own).collect()
            }
            Inode::ViewDir(number) => self
                .volume
                .view_list(&self.view_dirs.get(number)?, after, limit, caller)?
                .into_iter()
                .map(own)
                .collect(),
            Inode::Fixed(Fixed::Pseudo) => {
                let blocks = self.volume.indexed_blocks(after, limit)?.into_iter();
                blocks
                    .map(|id| {
                        (id, Inode::Block(id), FileType::Directory, format!("blk_{id}").into())
                    })
                    .collect()
            }
            Inode::Block(block) => {
                let mut replicas = self.volume.replicas(block, caller)?;
                replicas.sort_by_key(|replica| replica.id);
                replicas
                    .into_iter()
                    .map(|replica| {
                        (
                            replica.id,
                            Inode::Replica(replica.id),
                            FileType::RegularFile,
                            replica.name.into(),
                        )
                    })
                    .collect()
            }
            Inode::Fixed(Fixed::Liah) => (1..)
                .zip(LIAH_FILES)
                .map(|(at, (name, file))| {
                    (at, Inode::Fixed(file), FileType::RegularFile, name.into())
                })
                .collect(),
            _ => return Err(Error::code(libc::ENOTDIR)),
        };
        entries.extend(
            found
                .into_iter()
                .map(|(cursor, inode, kind, name)| (cursor + FIXED_OFFSETS, inode, kind, name)),
        );
        let mut unseen = entries.iter().filter(|(next, ..)| *next > offset);
        unseen.any(|(next, inode, kind, name)| {
            reply.add((*inode).into(), *next, *kind, OsStr::from_bytes(name))
        });
        Ok(())
    }
}
