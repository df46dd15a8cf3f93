//! The kernel's requests: each is unpacked and passed on to the tree or to a handle.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use fuser::{
    BsdFileFlags, FileHandle, Filesystem, INodeNo, InitFlags, IoctlFlags, KernelConfig, LockOwner,
    OpenFlags, Owner, RenameFlags, ReplyAttr, ReplyCreate, ReplyData, ReplyDirectory, ReplyEmpty,
    ReplyEntry, ReplyIoctl, ReplyOpen, ReplyStatfs, ReplyWrite, ReplyXattr, Request, TimeOrNow,
    WriteFlags,
};
use liahfs_engine::{Caller, Change, Error, File, NewNode, Result, Volume};

use crate::dispatch::{Mount, caller};
use crate::handles::{Handle, Open};
use crate::inode::Inode;
use crate::protocol::REQUEST_IOCTL;
use crate::replies::{Answer, XattrReply};
use crate::tree::Tree;

/// A volume as a FUSE filesystem.
pub struct Adapter(Arc<Mount>);

impl Adapter {
    pub fn new(volume: Arc<Volume>) -> Self {
        Self(Arc::new(Mount::new(Tree::new(volume))))
    }

    /// Answers a request on a name in an inode: an entry's, or an extended attribute's.
    fn named<A: Answer>(
        &self,
        req: &Request,
        ino: INodeNo,
        name: &OsStr,
        reply: A,
        work: impl FnOnce(&Tree, Inode, &[u8], &Caller) -> Result<A::Value> + Send + 'static,
    ) {
        let name = name.as_bytes().to_vec();
        self.0.answer(req, ino, reply, move |mount, inode, caller| {
            work(&mount.tree, inode, &name, caller)
        });
    }

    fn make(&self, req: &Request, dir: INodeNo, name: &OsStr, node: NewNode, reply: ReplyEntry) {
        self.named(req, dir, name, reply, move |tree, dir, name, _| tree.make(dir, name, &node));
    }
}

fn new_node(mode: u32, owner: Owner) -> NewNode {
    NewNode { mode, uid: owner.uid, gid: owner.gid, ..NewNode::default() }
}

impl Filesystem for Adapter {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        let memory = self.0.tree.volume.memory();
        // A kernel that lacks one of these, or allows less, is only slower.
        let _ = config.add_capabilities(InitFlags::FUSE_PARALLEL_DIROPS);
        let _ = config.add_capabilities(InitFlags::FUSE_CACHE_SYMLINKS);
        // Each request that waits holds a buffer of this size.
        let _ = config.set_max_write((memory >> 9).clamp(128 << 10, 1 << 20) as u32);
        let _ = config.set_max_background((memory >> 24).clamp(4, 64) as u16);
        Ok(())
    }

    fn lookup(&self, req: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.named(req, parent, name, reply, Tree::lookup);
    }

    fn forget(&self, _: &Request, ino: INodeNo, lookups: u64) {
        self.0.tree.forget(ino.into(), lookups);
    }

    fn getattr(&self, req: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        self.0.answer(req, ino, reply, |mount, inode, _| mount.tree.stat(inode));
    }

    fn setattr(
        &self,
        req: &Request,
        ino: INodeNo,
        mode: Option<u32>,
        uid: Option<u32>,
        gid: Option<u32>,
        size: Option<u64>,
        atime: Option<TimeOrNow>,
        mtime: Option<TimeOrNow>,
        _ctime: Option<SystemTime>,
        _: Option<FileHandle>,
        _crtime: Option<SystemTime>,
        _chgtime: Option<SystemTime>,
        _bkuptime: Option<SystemTime>,
        _: Option<BsdFileFlags>,
        _kill_suid_gid: bool,
        reply: ReplyAttr,
    ) {
        let now = SystemTime::now();
        let time = |time| if let TimeOrNow::SpecificTime(time) = time { time } else { now };
        let change =
            Change { mode, uid, gid, size, atime: atime.map(time), mtime: mtime.map(time) };
        self.0.answer(req, ino, reply, move |Mount { tree, .. }, inode, _| {
            Ok(tree.stored(&tree.volume.change(inode.stored()?, &change)?))
        });
    }

    fn readlink(&self, req: &Request, ino: INodeNo, reply: ReplyData) {
        self.0.answer(req, ino, reply, |mount, inode, _| {
            Ok(mount.tree.volume.readlink(inode.stored()?)?.into())
        });
    }

    fn mknod(
        &self,
        req: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _umask: u32,
        rdev: u32,
        owner: Owner,
        reply: ReplyEntry,
    ) {
        self.make(req, parent, name, NewNode { rdev, ..new_node(mode, owner) }, reply);
    }

    fn mkdir(
        &self,
        req: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _umask: u32,
        owner: Owner,
        reply: ReplyEntry,
    ) {
        self.make(req, parent, name, new_node(libc::S_IFDIR | mode, owner), reply);
    }

    fn symlink(
        &self,
        req: &Request,
        parent: INodeNo,
        name: &OsStr,
        target: &Path,
        owner: Owner,
        reply: ReplyEntry,
    ) {
        let target = Some(target.as_os_str().as_bytes().to_vec());
        let node = NewNode { target, ..new_node(libc::S_IFLNK | 0o777, owner) };
        self.make(req, parent, name, node, reply);
    }

    fn link(&self, req: &Request, ino: INodeNo, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.named(req, parent, name, reply, move |tree, dir, name, _| {
            tree.link(ino.into(), dir, name)
        });
    }

    fn unlink(&self, req: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.named(req, parent, name, reply, Tree::unlink);
    }

    fn rmdir(&self, req: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.named(req, parent, name, reply, Tree::rmdir);
    }

    fn rename(
        &self,
        req: &Request,
        parent: INodeNo,
        name: &OsStr,
        new_parent: INodeNo,
        new_name: &OsStr,
        flags: RenameFlags,
        _: Option<Owner>,
        reply: ReplyEmpty,
    ) {
        let new_name = new_name.as_bytes().to_vec();
        self.named(req, parent, name, reply, move |tree, dir, name, _| {
            tree.rename((dir, name), (new_parent.into(), &new_name), flags.bits())
        });
    }

    fn open(
        &self,
        req: &Request,
        ino: INodeNo,
        flags: OpenFlags,
        _kill_suid_gid: bool,
        reply: ReplyOpen,
    ) {
        self.0.answer(req, ino, reply, move |mount, inode, caller| {
            let (open, caching) = mount.tree.open(inode, flags, caller)?;
            Ok((mount.handles.add(open, caller), caching))
        });
    }

    fn create(
        &self,
        req: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _umask: u32,
        flags: i32,
        _kill_suid_gid: bool,
        owner: Owner,
        reply: ReplyCreate,
    ) {
        let (name, node) = (name.as_bytes().to_vec(), new_node(mode, owner));
        self.0.answer(req, parent, reply, move |mount, dir, caller| {
            let (stat, open, caching) = mount.tree.create(dir, &name, &node, OpenFlags(flags))?;
            Ok((stat, mount.handles.add(open, caller), caching))
        });
    }

    fn read(
        &self,
        _: &Request,
        ino: INodeNo,
        fh: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        self.0.answer_on(fh, ino, reply, move |handle| handle.read(offset, size as usize));
    }

    fn write(
        &self,
        _: &Request,
        ino: INodeNo,
        fh: FileHandle,
        offset: u64,
        data: &[u8],
        how: WriteFlags,
        flags: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        // Where another node can append too, the kernel's idea of the file's end may be out of
        // date.
        let appends = flags.0 & libc::O_APPEND != 0
            && !how.contains(WriteFlags::FUSE_WRITE_CACHE)
            && self.0.tree.volume.is_shared();
        let offset = (!appends).then_some(offset);
        // Only a write that moves to another thread needs a copy of its bytes.
        if let Some(_place) = self.0.try_inline() {
            return reply
                .send(self.0.attempt_on(fh, ino.into(), |handle| handle.write(offset, data)));
        }
        let data = data.to_vec();
        self.0.answer_on(fh, ino, reply, move |handle| handle.write(offset, &data));
    }

    fn flush(&self, _: &Request, ino: INodeNo, fh: FileHandle, _: LockOwner, reply: ReplyEmpty) {
        self.0.answer_on(fh, ino, reply, |handle| handle.if_file(File::flush));
    }

    fn fsync(&self, _: &Request, ino: INodeNo, fh: FileHandle, _datasync: bool, reply: ReplyEmpty) {
        self.0.answer_on(fh, ino, reply, |handle| handle.if_file(File::sync));
    }

    fn fallocate(
        &self,
        _: &Request,
        ino: INodeNo,
        fh: FileHandle,
        offset: u64,
        length: u64,
        mode: i32,
        reply: ReplyEmpty,
    ) {
        self.0.answer_on(fh, ino, reply, move |handle| handle.allocate(offset, length, mode));
    }

    fn release(
        &self,
        req: &Request,
        ino: INodeNo,
        fh: FileHandle,
        _: OpenFlags,
        _: Option<LockOwner>,
        _flush: bool,
        reply: ReplyEmpty,
    ) {
        let handle = self.0.handles.remove(fh);
        self.0.answer(req, ino, reply, move |_, _, _| {
            drop(handle);
            Ok(())
        });
    }

    fn readdir(
        &self,
        req: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        reply: ReplyDirectory,
    ) {
        let room = reply.remaining_capacity();
        self.0.answer(req, ino, reply, move |mount, dir, caller| {
            mount.tree.list(dir, offset, room, caller)
        });
    }

    fn fsyncdir(
        &self,
        req: &Request,
        ino: INodeNo,
        _: FileHandle,
        _datasync: bool,
        reply: ReplyEmpty,
    ) {
        self.0.answer(req, ino, reply, |mount, _, _| mount.tree.volume.sync());
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        self.0.run(|mount| reply.send(Ok(mount.tree.volume.space())));
    }

    fn setxattr(
        &self,
        req: &Request,
        ino: INodeNo,
        name: &OsStr,
        value: &[u8],
        flags: i32,
        _position: u32,
        reply: ReplyEmpty,
    ) {
        let value = value.to_vec();
        self.named(req, ino, name, reply, move |tree, inode, name, caller| {
            tree.set_xattr(inode, name, &value, flags, caller)
        });
    }

    fn removexattr(&self, req: &Request, ino: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.named(req, ino, name, reply, Tree::remove_xattr);
    }

    fn getxattr(&self, req: &Request, ino: INodeNo, name: &OsStr, size: u32, reply: ReplyXattr) {
        let reply = XattrReply { reply, room: size };
        self.named(req, ino, name, reply, |tree, inode, name, _| tree.xattr(inode, name));
    }

    fn listxattr(&self, req: &Request, ino: INodeNo, size: u32, reply: ReplyXattr) {
        let (reply, is_root) = (XattrReply { reply, room: size }, req.uid() == Some(0));
        self.0
            .answer(req, ino, reply, move |mount, inode, _| mount.tree.xattr_names(inode, is_root));
    }

    fn ioctl(
        &self,
        req: &Request,
        ino: INodeNo,
        fh: FileHandle,
        _: IoctlFlags,
        command: u32,
        data: &[u8],
        _out_size: u32,
        reply: ReplyIoctl,
    ) {
        let (mount, caller) = (&self.0, caller(req));
        let ask = || match mount.handles.get(fh).as_deref() {
            Ok(Handle { open: Open::Control(conversation), .. }) if command == REQUEST_IOCTL => {
                conversation.ask(&mount.tree.volume, data, &caller)
            }
            _ => Err(Error::code(libc::ENOTTY)),
        };
        reply.send(mount.attempt(&caller, ino.into(), ask));
    }
}
