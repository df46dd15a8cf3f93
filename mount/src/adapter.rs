//! The kernel's requests, translated.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use fuser::{
    BsdFileFlags, FileHandle, Filesystem, Generation, INodeNo, InitFlags, IoctlFlags, KernelConfig,
    LockOwner, OpenFlags, Owner, RenameFlags, ReplyAttr, ReplyCreate, ReplyData, ReplyDirectory,
    ReplyEmpty, ReplyEntry, ReplyIoctl, ReplyOpen, ReplyStatfs, ReplyWrite, ReplyXattr, Request,
    TimeOrNow, WriteFlags,
};
use liahfs_engine::{Caller, Change, Error, File, NewNode, Rename, Result, Volume};

use crate::dispatch::{Mount, caller};
use crate::handles::{Handle, Open};
use crate::inode::{Inode, Stat};
use crate::protocol::REQUEST_IOCTL;
use crate::tree::Tree;

const BLOCK_BYTES: u64 = 4096;

/// What `statfs` says of a store that has no size.
const UNBOUNDED: u64 = 1 << 50;

/// Inode numbers are never used twice.
const GENERATION: Generation = Generation(0);

/// A volume as a FUSE filesystem.
pub struct Adapter(Arc<Mount>);

/// Replies with the errno, or as `$ok` says.
macro_rules! reply {
    ($reply:ident, $result:expr, $value:pat => $ok:expr) => {
        match $result {
            Ok($value) => $ok,
            Err(errno) => $reply.error(errno),
        }
    };
}

impl Adapter {
    pub fn new(volume: Arc<Volume>) -> Self {
        Self(Arc::new(Mount::new(Tree::new(volume))))
    }

    /// A request that answers with a directory entry.
    fn entry(
        &self,
        req: &Request,
        dir: INodeNo,
        name: &OsStr,
        reply: ReplyEntry,
        work: impl FnOnce(&Tree, Inode, &[u8], &Caller) -> Result<Stat> + Send + 'static,
    ) {
        let (caller, dir, name) = (caller(req), dir.into(), name.as_bytes().to_vec());
        self.0.run(move |mount| {
            reply!(reply, mount.attempt(&caller, dir, || work(&mount.tree, dir, &name, &caller)), stat => reply.entry(&stat.ttl, &stat.attr, GENERATION));
        });
    }

    fn make(&self, req: &Request, dir: INodeNo, name: &OsStr, node: NewNode, reply: ReplyEntry) {
        self.entry(req, dir, name, reply, move |tree, dir, name, _| {
            Ok(tree.stored(&tree.volume.make(dir.stored()?, name, &node)?))
        });
    }

    /// A request on a name in an inode that answers with nothing.
    fn act(
        &self,
        req: &Request,
        ino: INodeNo,
        name: &OsStr,
        reply: ReplyEmpty,
        work: impl FnOnce(&Tree, Inode, &[u8], &Caller) -> Result<()> + Send + 'static,
    ) {
        let (caller, inode, name) = (caller(req), ino.into(), name.as_bytes().to_vec());
        self.0.run(move |mount| reply!(reply, mount.attempt(&caller, inode, || work(&mount.tree, inode, &name, &caller)), () => reply.ok()));
    }

    /// A request on an open ordinary file that answers with nothing. On another kind it does nothing.
    fn on_file(
        &self,
        ino: INodeNo,
        fh: FileHandle,
        reply: ReplyEmpty,
        work: impl FnOnce(&File) -> Result<()> + Send + 'static,
    ) {
        self.0.run(move |mount| reply!(reply, mount.attempt_on(fh, ino.into(), |handle| handle.file().map_or(Ok(()), work)), () => reply.ok()));
    }

    fn attr(
        &self,
        req: &Request,
        ino: INodeNo,
        reply: ReplyAttr,
        work: impl FnOnce(&Tree, Inode) -> Result<Stat> + Send + 'static,
    ) {
        let (caller, inode) = (caller(req), ino.into());
        self.0.run(move |mount| reply!(reply, mount.attempt(&caller, inode, || work(&mount.tree, inode)), stat => reply.attr(&stat.ttl, &stat.attr)));
    }

    /// A request for extended attributes, which with `size` 0 asks only for their size.
    fn sized(
        &self,
        req: &Request,
        ino: INodeNo,
        size: u32,
        reply: ReplyXattr,
        work: impl FnOnce(&Volume, Inode) -> Result<Vec<u8>> + Send + 'static,
    ) {
        let (caller, inode) = (caller(req), ino.into());
        self.0.run(move |mount| {
            match mount.attempt(&caller, inode, || work(&mount.tree.volume, inode)) {
                Ok(data) if size == 0 => reply.size(data.len() as u32),
                Ok(data) if data.len() > size as usize => reply.error(fuser::Errno::ERANGE),
                result => reply!(reply, result, data => reply.data(&data)),
            }
        });
    }
}

fn new_node(mode: u32, owner: Owner) -> NewNode {
    NewNode { mode, uid: owner.uid, gid: owner.gid, ..NewNode::default() }
}

/// ACLs and security labels are refused rather than stored and not enforced.
fn is_kept(xattr: &[u8]) -> bool {
    xattr.starts_with(b"user.") || xattr.starts_with(b"trusted.")
}

impl Filesystem for Adapter {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        // A kernel that lacks one of these, or allows less, is only slower.
        let _ = config.add_capabilities(InitFlags::FUSE_PARALLEL_DIROPS);
        let _ = config.add_capabilities(InitFlags::FUSE_CACHE_SYMLINKS);
        // Each request that waits holds a buffer of this size.
        let largest = (self.0.tree.volume.memory() >> 9).clamp(128 << 10, 1 << 20) as u32;
        let _ = config.set_max_write(largest);
        let _ = config.set_max_background((self.0.tree.volume.memory() >> 24).clamp(4, 64) as u16);
        Ok(())
    }

    fn lookup(&self, req: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.entry(req, parent, name, reply, Tree::lookup);
    }

    fn forget(&self, _: &Request, ino: INodeNo, lookups: u64) {
        self.0.tree.forget(ino.into(), lookups);
    }

    fn getattr(&self, req: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        self.attr(req, ino, reply, Tree::stat);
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
        self.attr(req, ino, reply, move |tree, inode| {
            Ok(tree.stored(&tree.volume.change(inode.stored()?, &change)?))
        });
    }

    fn readlink(&self, req: &Request, ino: INodeNo, reply: ReplyData) {
        let (caller, inode) = (caller(req), Inode::from(ino));
        self.0.run(move |mount| reply!(reply, mount.attempt(&caller, inode, || mount.tree.volume.readlink(inode.stored()?)), target => reply.data(&target)));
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
        self.make(
            req,
            parent,
            name,
            NewNode { target, ..new_node(libc::S_IFLNK | 0o777, owner) },
            reply,
        );
    }

    fn link(&self, req: &Request, ino: INodeNo, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.entry(req, parent, name, reply, move |tree, dir, name, _| {
            let ino = Inode::from(ino).stored().map_err(|_| Error::code(libc::EXDEV))?;
            Ok(tree.stored(&tree.volume.link(ino, dir.stored()?, name)?))
        });
    }

    fn unlink(&self, req: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.act(req, parent, name, reply, Tree::unlink);
    }

    fn rmdir(&self, req: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.act(req, parent, name, reply, Tree::rmdir);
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
        self.act(req, parent, name, reply, move |tree, dir, name, _| {
            let how = match flags.bits() {
                0 => Rename::Replace,
                libc::RENAME_NOREPLACE => Rename::NoReplace,
                libc::RENAME_EXCHANGE => Rename::Exchange,
                _ => return Err(Error::code(libc::EINVAL)),
            };
            tree.volume.rename(
                (dir.stored()?, name),
                (Inode::from(new_parent).stored()?, &new_name),
                how,
            )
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
        let (caller, inode) = (caller(req), ino.into());
        self.0.run(move |mount| {
            let opened = mount.attempt(&caller, inode, || mount.tree.open(inode, flags, &caller));
            reply!(reply, opened, (open, flags) => reply.opened(mount.handles.add(open, &caller), flags));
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
        let (caller, dir, name) = (caller(req), Inode::from(parent), name.as_bytes().to_vec());
        self.0.run(move |mount| {
            let create = || match mount.tree.volume.create(dir.stored()?, &name, &new_node(mode, owner)) {
                Err(error) if flags & libc::O_EXCL == 0 => Err(mount.tree.raced(error, libc::EEXIST)),
                made => made,
            };
            let made = mount.attempt(&caller, dir, create);
            reply!(reply, made, (attr, file) => {
                let (stat, fh) = (mount.tree.stored(&attr), mount.handles.add(Open::File(file), &caller));
                reply.created(&stat.ttl, &stat.attr, GENERATION, fh, mount.tree.caching(OpenFlags(flags)));
            });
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
        self.0.run(move |mount| reply!(reply, mount.attempt_on(fh, ino.into(), |handle| handle.read(offset, size as usize)), data => reply.data(&data)));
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
        // Where another node can append too, the kernel's idea of the file's end may be out of date.
        let appends = flags.0 & libc::O_APPEND != 0
            && !how.contains(WriteFlags::FUSE_WRITE_CACHE)
            && self.0.tree.volume.is_shared();
        let write = move |mount: &Mount, data: &[u8]| {
            let work = |handle: &Handle| match handle.file().ok_or(Error::code(libc::EBADF))? {
                file if appends => file.append(data),
                file => file.write(offset, data),
            };
            reply!(reply, mount.attempt_on(fh, ino.into(), work), () => reply.written(data.len() as u32));
        };
        if let Some(_place) = self.0.try_inline() {
            return write(&self.0, data);
        }
        let data = data.to_vec();
        self.0.run(move |mount| write(mount, &data));
    }

    fn flush(&self, _: &Request, ino: INodeNo, fh: FileHandle, _: LockOwner, reply: ReplyEmpty) {
        self.on_file(ino, fh, reply, File::flush);
    }

    fn fsync(&self, _: &Request, ino: INodeNo, fh: FileHandle, _datasync: bool, reply: ReplyEmpty) {
        self.on_file(ino, fh, reply, File::sync);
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
        self.on_file(ino, fh, reply, move |file| match mode & !libc::FALLOC_FL_KEEP_SIZE {
            kind @ (0 | libc::FALLOC_FL_PUNCH_HOLE | libc::FALLOC_FL_ZERO_RANGE) => {
                file.allocate(offset, length, mode == kind, kind != 0)
            }
            _ => Err(Error::code(libc::EOPNOTSUPP)),
        });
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
        let (caller, handle) = (caller(req), self.0.handles.remove(fh));
        self.0.run(move |mount| reply!(reply, mount.attempt(&caller, ino.into(), || { drop(handle); Ok(()) }), () => reply.ok()));
    }

    fn readdir(
        &self,
        req: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        mut reply: ReplyDirectory,
    ) {
        let (caller, dir) = (caller(req), ino.into());
        self.0.run(move |mount| reply!(reply, mount.attempt(&caller, dir, || mount.tree.list(dir, offset, &caller, &mut reply)), () => reply.ok()));
    }

    fn fsyncdir(
        &self,
        req: &Request,
        ino: INodeNo,
        _: FileHandle,
        _datasync: bool,
        reply: ReplyEmpty,
    ) {
        self.act(req, ino, OsStr::new(""), reply, |tree, _, _, _| tree.volume.sync());
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        self.0.run(|mount| {
            let (total, free) = mount.tree.volume.space().unwrap_or((UNBOUNDED, UNBOUNDED));
            let (blocks, free) = (total / BLOCK_BYTES, free / BLOCK_BYTES);
            reply.statfs(
                blocks,
                free,
                free,
                blocks,
                free,
                BLOCK_BYTES as u32,
                255,
                BLOCK_BYTES as u32,
            );
        });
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
        self.act(req, ino, name, reply, move |Tree { volume, .. }, inode, name, caller| {
            let ino = inode.stored()?;
            volume.check_may_assign(ino, name, caller)?;
            match (flags, volume.xattrs(ino)?.iter().any(|own| own == name)) {
                _ if !is_kept(name) => Err(Error::code(libc::EOPNOTSUPP)),
                (libc::XATTR_CREATE, true) => Err(Error::code(libc::EEXIST)),
                (libc::XATTR_REPLACE, false) => Err(Error::code(libc::ENODATA)),
                _ => volume.set_xattr(ino, name, &value),
            }
        });
    }

    fn removexattr(&self, req: &Request, ino: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.act(req, ino, name, reply, |Tree { volume, .. }, inode, name, caller| {
            volume.check_may_assign(inode.stored()?, name, caller)?;
            volume.remove_xattr(inode.stored()?, name)
        });
    }

    fn getxattr(&self, req: &Request, ino: INodeNo, name: &OsStr, size: u32, reply: ReplyXattr) {
        let name = name.as_bytes().to_vec();
        self.sized(req, ino, size, reply, move |volume, inode| match inode {
            Inode::Stored(ino) if is_kept(&name) => volume.xattr(ino, &name),
            _ => Err(Error::code(libc::ENODATA)),
        });
    }

    fn listxattr(&self, req: &Request, ino: INodeNo, size: u32, reply: ReplyXattr) {
        let is_root = req.uid() == Some(0);
        self.sized(req, ino, size, reply, move |volume, inode| {
            let names = inode.stored().map_or(Ok(Vec::new()), |ino| volume.xattrs(ino))?;
            Ok(names
                .into_iter()
                .filter(|name| is_root || name.starts_with(b"user."))
                .flat_map(|name| name.into_iter().chain([0]))
                .collect())
        });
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
        reply!(reply, mount.attempt(&caller, ino.into(), ask), () => reply.ioctl(0, &[]));
    }
}
