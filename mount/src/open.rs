//! Opening each kind of file, and what the kernel may cache of it.

use fuser::{FopenFlags, OpenAccMode, OpenFlags};
use liahfs_engine::{Caller, Error, NewNode, Result};

use crate::control::Conversation;
use crate::handles::Open;
use crate::inode::{Fixed, Inode, Stat};
use crate::measures;
use crate::tree::Tree;

impl Tree {
    pub fn open(
        &self,
        inode: Inode,
        flags: OpenFlags,
        caller: &Caller,
    ) -> Result<(Open, FopenFlags)> {
        let reads_only = flags.acc_mode() == OpenAccMode::O_RDONLY;
        let quiet = if reads_only { FopenFlags::FOPEN_NOFLUSH } else { FopenFlags::empty() };
        // These have no size until they are opened, and differ from user to user.
        let text = |text: String| (Open::Text(text.into()), quiet | FopenFlags::FOPEN_DIRECT_IO);
        Ok(match inode {
            Inode::Stored(ino) => {
                let file =
                    self.volume.open_file(ino).map_err(|error| self.raced(error, libc::ENOENT))?;
                let mut caching = self.caching(flags);
                if file.take_lost_writes() {
                    caching.remove(FopenFlags::FOPEN_KEEP_CACHE);
                }
                (Open::File(file), quiet | caching)
            }
            _ if !reads_only => return Err(Error::code(libc::EROFS)),
            // Not cached across opens: each job reads through the daemon, which is how it is
            // counted.
            Inode::ViewFile(id) => {
                (Open::View(self.volume.view_open(&self.volume.view_file(id)?, caller)?), quiet)
            }
            Inode::Split(number) => {
                (Open::Split(self.volume.split_open(&*self.splits.get(number)?, caller)?), quiet)
            }
            Inode::Replica(number) => {
                let (block, known) = self.replicas.get(number)?;
                match self.replica(block, known.name.as_bytes(), caller)? {
                    replica if replica.id == known.id => {
                        (Open::Replica(self.volume.open_replica(&replica)?), quiet)
                    }
                    _ => return Err(Error::code(libc::ESTALE)),
                }
            }
            Inode::Fixed(Fixed::Errors) => text(self.volume.errors(caller)),
            Inode::Fixed(Fixed::Stats) => text(measures::json(&self.volume.measures())),
            Inode::Fixed(Fixed::Metrics) => text(measures::prometheus(&self.volume.measures())),
            Inode::Fixed(Fixed::Control) => {
                (Open::Control(Conversation::default()), quiet | FopenFlags::FOPEN_DIRECT_IO)
            }
            _ => return Err(Error::code(libc::EISDIR)),
        })
    }

    pub fn create(
        &self,
        parent: Inode,
        name: &[u8],
        node: &NewNode,
        flags: OpenFlags,
    ) -> Result<(Stat, Open, FopenFlags)> {
        match self.volume.create(parent.stored()?, name, node) {
            Ok((attr, file)) => Ok((self.stored(&attr), Open::File(file), self.caching(flags))),
            Err(error) if flags.0 & libc::O_EXCL == 0 => Err(self.raced(error, libc::EEXIST)),
            Err(error) => Err(error),
        }
    }

    /// The kernel may keep an ordinary file's pages across opens, unless another node can change
    /// it.
    fn caching(&self, flags: OpenFlags) -> FopenFlags {
        let only_appends =
            flags.0 & libc::O_APPEND != 0 && flags.acc_mode() == OpenAccMode::O_WRONLY;
        match (self.volume.is_shared(), only_appends) {
            (false, _) => FopenFlags::FOPEN_KEEP_CACHE,
            // The kernel would cache the bytes where it thinks that the file ends.
            (true, true) => FopenFlags::FOPEN_DIRECT_IO,
            (true, false) => FopenFlags::empty(),
        }
    }
}
