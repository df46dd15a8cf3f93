//! Who is asking, and what they may see.
//!
//! The kernel checks permissions on ordinary paths. Views, reports and `pseudo/` reach files by
//! other ways, and check here.

use std::sync::OnceLock;

use crate::catalog::Attr;

const READ: u32 = 4;
const SEARCH: u32 = 1;

/// The process behind a request.
#[derive(Clone, Debug)]
pub struct Caller {
    pub(crate) uid: u32,
    gid: u32,
    thread: u32,
    status: OnceLock<String>,
}

impl Caller {
    /// `thread` is the kernel's id of the calling thread.
    pub fn new(uid: u32, gid: u32, thread: u32) -> Self {
        Self { uid, gid, thread, status: OnceLock::new() }
    }

    /// The numbers on one line of the thread's status in `/proc`.
    fn status(&self, key: &'static str) -> impl Iterator<Item = u32> {
        let status = self.status.get_or_init(|| {
            std::fs::read_to_string(format!("/proc/{}/status", self.thread)).unwrap_or_default()
        });
        let line = status.lines().find_map(|line| line.strip_prefix(key)).unwrap_or_default();
        line.split_whitespace().filter_map(|number| number.parse().ok())
    }

    pub(crate) fn process(&self) -> u32 {
        self.status("Tgid:").next().unwrap_or(self.thread)
    }

    /// Whether the caller is root or the owner.
    pub(crate) fn owns(&self, attr: &Attr) -> bool {
        self.uid == 0 || self.uid == attr.uid
    }

    fn may(&self, attr: &Attr, access: u32) -> bool {
        let shift = match () {
            () if self.uid == 0 => return true,
            () if self.uid == attr.uid => 6,
            () if self.gid == attr.gid || self.status("Groups:").any(|gid| gid == attr.gid) => 3,
            () => 0,
        };
        attr.mode >> shift & access == access
    }

    pub(crate) fn may_search(&self, dir: &Attr) -> bool {
        self.may(dir, SEARCH)
    }

    /// Whether the caller may read a file, or list a directory and reach what is in it.
    pub(crate) fn may_read(&self, attr: &Attr) -> bool {
        self.may(attr, if attr.is_dir() { READ | SEARCH } else { READ })
    }
}
