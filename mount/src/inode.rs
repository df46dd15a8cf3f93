//! Inode numbers: what each stands for, and the tables behind those that are made on lookup.

use std::collections::HashMap;
use std::hash::Hash;
use std::time::Duration;

use fuser::{FileAttr, FileType, INodeNo};
use liahfs_engine::{Attr, Error, Result};
use parking_lot::Mutex;

const KIND_SHIFT: u32 = 60;

/// The size of I/O that programs should use.
const IO_BYTES: u32 = 256 << 10;

/// What an inode number stands for. The kind is in its top bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Inode {
    /// An ordinary file or directory, by the volume's own number.
    Stored(u64),
    Fixed(Fixed),
    /// A block's directory under `pseudo/`.
    Block(u64),
    Replica(u64),
    ViewDir(u64),
    ViewFile(u64),
    Split(u64),
}

/// The entries that every mount has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fixed {
    Pseudo,
    Liah,
    Errors,
    Metrics,
    Stats,
    Control,
}

const FIXED: [Fixed; 6] =
    [Fixed::Pseudo, Fixed::Liah, Fixed::Errors, Fixed::Metrics, Fixed::Stats, Fixed::Control];

impl From<INodeNo> for Inode {
    fn from(INodeNo(number): INodeNo) -> Self {
        let id = number & ((1 << KIND_SHIFT) - 1);
        match number >> KIND_SHIFT {
            0 => Self::Stored(id),
            1 => Self::Fixed(FIXED[id as usize % FIXED.len()]),
            2 => Self::Block(id),
            3 => Self::Replica(id),
            4 => Self::ViewDir(id),
            5 => Self::ViewFile(id),
            _ => Self::Split(id),
        }
    }
}

impl From<Inode> for INodeNo {
    fn from(inode: Inode) -> Self {
        let (kind, id) = match inode {
            Inode::Stored(id) => (0, id),
            Inode::Fixed(fixed) => (1, fixed as u64),
            Inode::Block(id) => (2, id),
            Inode::Replica(id) => (3, id),
            Inode::ViewDir(id) => (4, id),
            Inode::ViewFile(id) => (5, id),
            Inode::Split(id) => (6, id),
        };
        Self(kind << KIND_SHIFT | id)
    }
}

impl Inode {
    /// The volume's number, for an operation that changes something.
    pub fn stored(self) -> Result<u64> {
        if let Self::Stored(ino) = self { Ok(ino) } else { Err(Error::code(libc::EROFS)) }
    }
}

/// Attributes for the kernel, and how long it may trust them and the name that led to them.
pub(crate) struct Stat {
    pub attr: FileAttr,
    pub ttl: Duration,
}

pub(crate) fn file_type(mode: u32) -> FileType {
    match mode & libc::S_IFMT {
        libc::S_IFDIR => FileType::Directory,
        libc::S_IFLNK => FileType::Symlink,
        libc::S_IFIFO => FileType::NamedPipe,
        libc::S_IFSOCK => FileType::Socket,
        libc::S_IFCHR => FileType::CharDevice,
        libc::S_IFBLK => FileType::BlockDevice,
        _ => FileType::RegularFile,
    }
}

impl Stat {
    pub fn new(inode: Inode, attr: &Attr, ttl: Duration) -> Self {
        let attr = FileAttr {
            ino: inode.into(),
            size: attr.size,
            // With fewer, `cp` and `tar` would look for holes.
            blocks: attr.size.div_ceil(512),
            atime: attr.atime,
            mtime: attr.mtime,
            ctime: attr.ctime,
            crtime: attr.ctime,
            kind: file_type(attr.mode),
            perm: (attr.mode & 0o7777) as u16,
            nlink: attr.nlink,
            uid: attr.uid,
            gid: attr.gid,
            rdev: attr.rdev,
            blksize: IO_BYTES,
            flags: 0,
        };
        Self { attr, ttl }
    }
}

/// Values that the kernel knows by number until it has forgotten each lookup of them.
pub(crate) struct Known<K, V>(Mutex<Tables<K, V>>);

struct Tables<K, V> {
    last: u64,
    numbers: HashMap<K, u64>,
    values: HashMap<u64, (K, V, u64)>,
}

impl<K, V> Default for Known<K, V> {
    fn default() -> Self {
        Self(Mutex::new(Tables { last: 0, numbers: HashMap::new(), values: HashMap::new() }))
    }
}

impl<K: Clone + Eq + Hash, V: Clone> Known<K, V> {
    /// Counts a lookup, and returns the key's number.
    pub fn remember(&self, key: K, value: V) -> u64 {
        let Tables { last, numbers, values } = &mut *self.0.lock();
        let number = *numbers.entry(key.clone()).or_insert_with(|| {
            *last += 1;
            *last
        });
        values.entry(number).or_insert((key, value, 0)).2 += 1;
        number
    }

    pub fn get(&self, number: u64) -> Result<V> {
        self.0
            .lock()
            .values
            .get(&number)
            .map(|(_, value, _)| value.clone())
            .ok_or(Error::code(libc::ESTALE))
    }

    pub fn forget(&self, number: u64, lookups: u64) {
        let Tables { numbers, values, .. } = &mut *self.0.lock();
        let Some((key, _, count)) = values.get_mut(&number) else { return };
        *count = count.saturating_sub(lookups);
        if *count == 0 {
            numbers.remove(key);
            values.remove(&number);
        }
    }
}
