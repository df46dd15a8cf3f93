//! Each kind of reply to the kernel, sent from a plain value or an errno.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use bytes::Bytes;
use fuser::{
    Errno, FileHandle, FopenFlags, Generation, ReplyAttr, ReplyCreate, ReplyData, ReplyDirectory,
    ReplyEmpty, ReplyEntry, ReplyIoctl, ReplyOpen, ReplyStatfs, ReplyWrite, ReplyXattr,
};

use crate::inode::Stat;
use crate::listing::Listed;

/// Inode numbers are never used twice.
const GENERATION: Generation = Generation(0);

const BLOCK_BYTES: u32 = 4096;

const LONGEST_NAME: u32 = 255;

/// What `statfs` says of a store that has no size.
const UNBOUNDED: u64 = 1 << 50;

/// A reply that the kernel waits for.
pub(crate) trait Answer: Send + 'static {
    /// What a request that succeeds gives.
    type Value;

    fn send(self, outcome: Result<Self::Value, Errno>);
}

/// Implements [`Answer`] for one of fuser's replies, which share no public trait.
macro_rules! answer {
    ($reply:ty, $value:ty, $ok:expr) => {
        impl Answer for $reply {
            type Value = $value;

            fn send(self, outcome: Result<$value, Errno>) {
                let ok: fn(Self, $value) = $ok;
                match outcome {
                    Ok(value) => ok(self, value),
                    Err(errno) => self.error(errno),
                }
            }
        }
    };
}

answer!(ReplyEmpty, (), |reply, ()| reply.ok());
answer!(ReplyIoctl, (), |reply, ()| reply.ioctl(0, &[]));
answer!(ReplyData, Bytes, |reply, data| reply.data(&data));
answer!(ReplyWrite, usize, |reply, len| reply.written(len as u32));
answer!(ReplyAttr, Stat, |reply, stat| reply.attr(&stat.ttl, &stat.attr));
answer!(ReplyEntry, Stat, |reply, stat| reply.entry(&stat.ttl, &stat.attr, GENERATION));
answer!(ReplyOpen, (FileHandle, FopenFlags), |reply, (fh, flags)| reply.opened(fh, flags));
answer!(ReplyCreate, (Stat, FileHandle, FopenFlags), |reply, (stat, fh, flags)| {
    reply.created(&stat.ttl, &stat.attr, GENERATION, fh, flags);
});
answer!(ReplyDirectory, Vec<Listed>, |mut reply, entries| {
    for Listed { offset, inode, kind, name } in entries {
        let is_full = reply.add(inode.into(), offset, kind, OsStr::from_bytes(&name));
        if is_full {
            break;
        }
    }
    reply.ok();
});
answer!(ReplyStatfs, Option<(u64, u64)>, |reply, space| {
    let (total, free) = space.unwrap_or((UNBOUNDED, UNBOUNDED));
    let [total, free] = [total, free].map(|bytes| bytes / u64::from(BLOCK_BYTES));
    reply.statfs(total, free, free, total, free, BLOCK_BYTES, LONGEST_NAME, BLOCK_BYTES);
});

/// The reply about extended attributes. A caller with no room asks only for their size.
pub(crate) struct XattrReply {
    pub reply: ReplyXattr,
    pub room: u32,
}

impl Answer for XattrReply {
    type Value = Vec<u8>;

    fn send(self, outcome: Result<Vec<u8>, Errno>) {
        match outcome {
            Ok(data) if self.room == 0 => self.reply.size(data.len() as u32),
            Ok(data) if data.len() > self.room as usize => self.reply.error(Errno::ERANGE),
            Ok(data) => self.reply.data(&data),
            Err(errno) => self.reply.error(errno),
        }
    }
}
