//! The kernel's mount table, and paths resolved without touching views.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Component, Path, PathBuf};
use std::{fs, io};

use liahfs_engine::{Error, Result};

const TABLE: &str = "/proc/self/mountinfo";

/// As many symbolic links as the kernel follows in one path.
const MAX_LINKS: usize = 40;

/// One line of the mount table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct MountEntry {
    /// `major:minor`.
    pub(crate) device: String,
    /// The directory of the filesystem that shows at `point`: `/` unless this is a bind mount.
    pub(crate) root: PathBuf,
    pub(crate) point: PathBuf,
    pub(crate) kind: String,
    pub(crate) source: OsString,
}

impl MountEntry {
    fn parse(line: &[u8]) -> Option<Self> {
        let mut fields = line.split(|&byte| byte == b' ');
        let device = String::from_utf8_lossy(fields.nth(2)?).into_owned();
        let root = unescape(fields.next()?).into();
        let point = unescape(fields.next()?).into();
        fields.find(|field| *field == b"-")?;
        let kind = String::from_utf8_lossy(fields.next()?).into_owned();
        Some(Self { device, root, point, kind, source: unescape(fields.next()?) })
    }

    pub(crate) fn is_liahfs(&self) -> bool {
        self.kind == "fuse.liahfs"
    }

    /// Whether the daemon is gone. The kernel never answers `statfs` from a cache.
    pub(crate) fn is_dead(&self) -> bool {
        nix::sys::statfs::statfs(&self.point).is_err_and(|errno| is_disconnected(errno as i32))
    }
}

/// Whether an errno says that a FUSE daemon has gone away.
pub(crate) fn is_disconnected(errno: i32) -> bool {
    matches!(errno, libc::ENOTCONN | libc::ECONNABORTED)
}

/// Decodes the table's `\040` spelling of spaces, tabs, line ends and backslashes.
fn unescape(field: &[u8]) -> OsString {
    let mut parts = field.split(|&byte| byte == b'\\');
    let mut bytes = parts.next().unwrap_or_default().to_vec();
    for part in parts {
        let (digits, rest) = part.split_at(part.len().min(3));
        bytes.extend(u8::from_str_radix(&String::from_utf8_lossy(digits), 8));
        bytes.extend(rest);
    }
    OsString::from_vec(bytes)
}

/// The mounts that this process sees, oldest first.
pub(crate) struct Mounts(Vec<MountEntry>);

impl Mounts {
    pub(crate) fn read() -> Result<Self> {
        let table = fs::read(TABLE).map_err(|error| Error::from(error).about(TABLE))?;
        Ok(Self(table.split(|&byte| byte == b'\n').filter_map(MountEntry::parse).collect()))
    }

    pub(crate) fn liahfs(&self) -> impl Iterator<Item = &MountEntry> {
        self.0.iter().filter(|entry| entry.is_liahfs())
    }

    /// The mount that holds a resolved path.
    pub(crate) fn holding(&self, path: &Path) -> Option<&MountEntry> {
        let above = self.0.iter().filter(|entry| path.starts_with(&entry.point));
        above.max_by_key(|entry| entry.point.as_os_str().len())
    }

    /// The topmost mount at a resolved path.
    pub(crate) fn at(&self, path: &Path) -> Option<&MountEntry> {
        self.0.iter().rfind(|entry| entry.point == path)
    }

    /// Makes a path absolute and free of links, `.` and `..`. It need not exist.
    ///
    /// Nothing is looked up below a name in a liahfs mount that may be a view: looking up a view
    /// file runs its filter.
    pub(crate) fn resolve(&self, path: &Path) -> Result<PathBuf> {
        let about = |error: io::Error| Error::from(error).about(path.display());
        let mut path = std::path::absolute(path).map_err(about)?;
        for _ in 0..=MAX_LINKS {
            let (next, followed) = self.follow_first_link(&path);
            if !followed {
                return Ok(next);
            }
            path = next;
        }
        Err(about(io::Error::from_raw_os_error(libc::ELOOP)))
    }

    fn follow_first_link(&self, path: &Path) -> (PathBuf, bool) {
        let mut done = PathBuf::new();
        let mut components = path.components();
        while let Some(component) = components.next() {
            if component == Component::ParentDir {
                done.pop();
                continue;
            }
            done.push(component);
            if !self.may_be_in_view(&done)
                && let Ok(target) = fs::read_link(&done)
            {
                done.pop();
                return (done.join(target).join(components.as_path()), true);
            }
        }
        (done, false)
    }

    fn may_be_in_view(&self, path: &Path) -> bool {
        let mount = self.holding(path).filter(|entry| entry.is_liahfs());
        let inside = mount.and_then(|entry| path.strip_prefix(&entry.point).ok());
        inside.is_some_and(|inside| inside.iter().any(|name| name.as_bytes().starts_with(b"@")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_a_line_with_optional_fields_and_escapes() {
        let line =
            br"61 25 0:52 /sub /mnt/my\040data rw shared:3 master:1 - fuse.liahfs /s\134t rw";
        let entry = MountEntry::parse(line).unwrap();
        assert_eq!(entry.device, "0:52");
        assert_eq!(entry.root, Path::new("/sub"));
        assert_eq!(entry.point, Path::new("/mnt/my data"));
        assert_eq!(entry.source, r"/s\t");
        assert!(entry.is_liahfs());
    }
}
