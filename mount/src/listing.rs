//! Directory listings, with offsets that stay the same while entries come and go.

use fuser::FileType;
use liahfs_engine::{Caller, Entry, Error, ROOT, ReplicaEntry, Result};

use crate::inode::{Fixed, Inode, file_type};
use crate::tree::{LIAH_FILES, Tree, block_name};

/// A listing's first offsets are `.`, `..` and, at the root, `pseudo`.
const FIXED_OFFSETS: u64 = 3;

/// What an entry with a short name takes of a reply.
const LEAST_ENTRY_BYTES: usize = 32;

const MOST_ENTRIES: usize = 256;

pub(crate) struct Listed {
    /// Where the listing goes on after this entry.
    pub offset: u64,
    pub inode: Inode,
    pub kind: FileType,
    pub name: Vec<u8>,
}

impl Listed {
    fn dir(offset: u64, inode: Inode, name: impl Into<Vec<u8>>) -> Self {
        Self { offset, inode, kind: FileType::Directory, name: name.into() }
    }

    fn file(offset: u64, inode: Inode, name: impl Into<Vec<u8>>) -> Self {
        Self { offset, inode, kind: FileType::RegularFile, name: name.into() }
    }

    fn stored(Entry { cursor, name, attr, .. }: Entry) -> Self {
        Self { offset: cursor, inode: Inode::Stored(attr.ino), kind: file_type(attr.mode), name }
    }

    fn block(id: u64) -> Self {
        Self::dir(id, Inode::Block(id), block_name(id))
    }

    fn replica(replica: ReplicaEntry) -> Self {
        Self::file(replica.id, Inode::Replica(replica.id), replica.name)
    }
}

impl Tree {
    /// The entries after `offset`: about as many as fit in `room` bytes.
    pub fn list(
        &self,
        dir: Inode,
        offset: u64,
        room: usize,
        caller: &Caller,
    ) -> Result<Vec<Listed>> {
        let mut entries =
            if offset < FIXED_OFFSETS { self.fixed_entries(dir)? } else { Vec::new() };
        let limit = (room / LEAST_ENTRY_BYTES).clamp(1, MOST_ENTRIES);
        for child in self.children(dir, offset.saturating_sub(FIXED_OFFSETS), limit, caller)? {
            entries.push(Listed { offset: child.offset + FIXED_OFFSETS, ..child });
        }
        entries.retain(|entry| entry.offset > offset);
        Ok(entries)
    }

    fn fixed_entries(&self, dir: Inode) -> Result<Vec<Listed>> {
        let parent = match dir {
            Inode::Stored(ino) => Inode::Stored(self.volume.parent(ino)?),
            _ => dir,
        };
        let mut entries = vec![Listed::dir(1, dir, "."), Listed::dir(2, parent, "..")];
        if dir == Inode::Stored(ROOT) {
            entries.push(Listed::dir(3, Inode::Fixed(Fixed::Pseudo), "pseudo"));
        }
        Ok(entries)
    }

    /// A directory's own entries, with offsets from 1. One that is always short gives all of them.
    fn children(
        &self,
        dir: Inode,
        after: u64,
        limit: usize,
        caller: &Caller,
    ) -> Result<Vec<Listed>> {
        let volume = &self.volume;
        Ok(match dir {
            Inode::Stored(ino) => {
                volume.list(ino, after, limit)?.into_iter().map(Listed::stored).collect()
            }
            Inode::ViewDir(number) => {
                let entries =
                    volume.view_list(&self.view_dirs.get(number)?, after, limit, caller)?;
                entries.into_iter().map(Listed::stored).collect()
            }
            Inode::Fixed(Fixed::Pseudo) => {
                volume.indexed_blocks(after, limit)?.into_iter().map(Listed::block).collect()
            }
            Inode::Block(block) => {
                let mut replicas = volume.replicas(block, caller)?;
                replicas.sort_by_key(|replica| replica.id);
                replicas.into_iter().map(Listed::replica).collect()
            }
            Inode::Fixed(Fixed::Liah) => (1..)
                .zip(LIAH_FILES)
                .map(|(offset, (name, file))| Listed::file(offset, Inode::Fixed(file), name))
                .collect(),
            _ => return Err(Error::code(libc::ENOTDIR)),
        })
    }
}
