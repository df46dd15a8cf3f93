//! This machine's files as a side of a copy.

use std::ffi::{OsStr, OsString};
use std::fs::{self, DirBuilder, File, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use liahfs_engine::Result;
use nix::fcntl::AT_FDCWD;
use nix::sys::stat::{Mode, SFlag, UtimensatFlags, mknod, utimensat};
use nix::sys::time::TimeSpec;

use super::tree::{Content, Node, Tree};

pub(super) struct Host;

impl Content for File {
    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        Ok(self.read_at(buffer, offset)?)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        Ok(self.write_all_at(bytes, offset)?)
    }

    fn set_size(&self, size: u64) -> Result<()> {
        Ok(self.set_len(size)?)
    }

    fn commit(&self) -> Result<()> {
        // NFS and FUSE tell at every `close`, and dropping a `File` does not listen.
        Ok(nix::unistd::close(self.try_clone()?)?)
    }
}

impl Tree for Host {
    fn node(&self, path: &Path) -> Result<Node> {
        let found = fs::symlink_metadata(path)?;
        Ok(Node {
            identity: (found.dev(), found.ino()),
            mode: found.mode(),
            uid: found.uid(),
            gid: found.gid(),
            links: found.nlink(),
            rdev: found.rdev(),
            size: found.size(),
            atime: found.accessed()?,
            mtime: found.modified()?,
        })
    }

    fn names(&self, directory: &Path) -> Result<Vec<OsString>> {
        fs::read_dir(directory)?.map(|entry| Ok(entry?.file_name())).collect()
    }

    fn link_target(&self, path: &Path) -> Result<PathBuf> {
        Ok(fs::read_link(path)?)
    }

    fn attributes(&self, path: &Path) -> Result<Vec<(OsString, Vec<u8>)>> {
        let names = match xattr::list(path) {
            Err(error) if error.kind() == io::ErrorKind::Unsupported => return Ok(Vec::new()),
            names => names?,
        };
        names.map(|name| Ok((name.clone(), xattr::get(path, name)?.unwrap_or_default()))).collect()
    }

    fn open_to_read(&self, path: &Path) -> Result<Box<dyn Content>> {
        Ok(Box::new(File::options().read(true).custom_flags(libc::O_NOFOLLOW).open(path)?))
    }

    fn open_to_write(&self, path: &Path) -> Result<Box<dyn Content>> {
        Ok(Box::new(File::options().write(true).custom_flags(libc::O_NOFOLLOW).open(path)?))
    }

    fn make_directories(&self, path: &Path) -> Result<()> {
        Ok(fs::create_dir_all(path)?)
    }

    fn make(&self, path: &Path, like: &Node, link_target: Option<&Path>) -> Result<()> {
        let private = Mode::S_IRUSR | Mode::S_IWUSR;
        match (like.kind(), link_target) {
            (_, Some(target)) => std::os::unix::fs::symlink(target, path)?,
            (libc::S_IFDIR, _) => DirBuilder::new().mode(0o700).create(path)?,
            (libc::S_IFREG, _) => {
                File::options().write(true).create_new(true).mode(private.bits()).open(path)?;
            }
            (kind, _) => mknod(path, SFlag::from_bits_truncate(kind), private, like.rdev)?,
        }
        Ok(())
    }

    fn hard_link(&self, existing: &Path, new: &Path) -> Result<()> {
        Ok(fs::hard_link(existing, new)?)
    }

    fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        Ok(fs::rename(from, to)?)
    }

    fn remove(&self, path: &Path) -> Result<()> {
        Ok(fs::remove_file(path)?)
    }

    fn set_attribute(&self, path: &Path, name: &OsStr, value: &[u8]) -> Result<()> {
        Ok(xattr::set(path, name, value)?)
    }

    fn set_owner(&self, path: &Path, like: &Node) -> Result<()> {
        Ok(std::os::unix::fs::lchown(path, Some(like.uid), Some(like.gid))?)
    }

    fn set_mode_and_times(&self, path: &Path, like: &Node) -> Result<()> {
        if like.kind() != libc::S_IFLNK {
            fs::set_permissions(path, Permissions::from_mode(like.mode & 0o7777))?;
        }
        let (atime, mtime) = (time_spec(like.atime), time_spec(like.mtime));
        Ok(utimensat(AT_FDCWD, path, &atime, &mtime, UtimensatFlags::NoFollowSymlink)?)
    }
}

fn time_spec(time: SystemTime) -> TimeSpec {
    const NANOS: i128 = 1_000_000_000;
    let nanos = match time.duration_since(UNIX_EPOCH) {
        Ok(after) => after.as_nanos() as i128,
        Err(before) => -(before.duration().as_nanos() as i128),
    };
    TimeSpec::new(nanos.div_euclid(NANOS) as _, nanos.rem_euclid(NANOS) as _)
}
