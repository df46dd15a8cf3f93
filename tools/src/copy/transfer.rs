//! Copying one tree to another, in parallel. A path that fails is reported, and the rest goes on.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::thread;

use indicatif::ProgressBar;
use liahfs_engine::{Error, Result};

use super::tree::{Node, Tree};
use crate::output::{self, AtPath};

const CHUNK_BYTES: usize = 1 << 20;
const MAX_WORKERS: usize = 8;

/// What a transfer did.
pub(super) struct Totals {
    pub(super) files: u64,
    pub(super) bytes: u64,
    pub(super) failures: u64,
}

struct Item {
    from: PathBuf,
    to: PathBuf,
    node: Node,
    copied: AtomicBool,
}

/// What is left to do once the directories are made.
#[derive(Default)]
struct Plan {
    directories: Vec<Item>,
    files: Vec<Item>,
    /// Further names of a file, each with the index of that file.
    hard_links: Vec<(usize, Item)>,
    first_names: HashMap<(u64, u64), usize>,
}

impl Plan {
    fn add_file(&mut self, item: Item) {
        if item.node.links > 1 {
            match self.first_names.entry(item.node.identity) {
                Entry::Occupied(first) => return self.hard_links.push((*first.get(), item)),
                Entry::Vacant(first) => first.insert(self.files.len()),
            };
        }
        self.files.push(item);
    }
}

pub(super) struct Transfer<'a> {
    source: &'a dyn Tree,
    target: &'a dyn Tree,
    /// A directory of the source that is not copied: the store itself.
    pub(super) leave_out: Option<&'a Path>,
    /// A directory of the target that keeps its own mode and owner.
    pub(super) leave_as_is: Option<&'a Path>,
    bar: ProgressBar,
    files: AtomicU64,
    bytes: AtomicU64,
    failures: AtomicU64,
}

impl<'a> Transfer<'a> {
    pub(super) fn new(source: &'a dyn Tree, target: &'a dyn Tree) -> Self {
        Self {
            source,
            target,
            leave_out: None,
            leave_as_is: None,
            bar: output::byte_progress("copying", 0),
            files: AtomicU64::new(0),
            bytes: AtomicU64::new(0),
            failures: AtomicU64::new(0),
        }
    }

    pub(super) fn run(self, from: &Path, to: &Path) -> Totals {
        let plan = self.make_directories(from, to);
        self.bar.set_length(plan.files.iter().map(|file| file.node.size).sum());
        self.copy_files(&plan.files);
        for (first, item) in &plan.hard_links {
            let first = &plan.files[*first];
            if first.copied.load(Relaxed) {
                let link = |path: &Path| self.target.hard_link(&first.to, path);
                self.check(self.put(&item.to, link).at(&item.to));
            } else {
                self.check(self.copy_file(item));
            }
        }
        // Last, as filling a directory changes its time and its mode may forbid it.
        for item in plan.directories.iter().rev().filter(|item| self.leave_as_is != Some(&item.to))
        {
            self.check(self.settle(item, &item.to).at(&item.to));
        }
        let [files, bytes, failures] =
            [self.files, self.bytes, self.failures].map(AtomicU64::into_inner);
        Totals { files, bytes, failures }
    }

    fn check<T>(&self, outcome: Result<T>) -> Option<T> {
        let report = |error: &Error| {
            self.failures.fetch_add(1, Relaxed);
            self.bar.suspend(|| output::complain(error));
        };
        outcome.inspect_err(report).ok()
    }

    fn make_directories(&self, from: &Path, to: &Path) -> Plan {
        let mut plan = Plan::default();
        let mut pending = vec![(from.to_owned(), to.to_owned())];
        while let Some((from, to)) = pending.pop() {
            if self.leave_out == Some(&from) {
                output::complain(format_args!("{} is the store itself: left out", from.display()));
                continue;
            }
            let Some(node) = self.check(self.source.node(&from).at(&from)) else { continue };
            let item = Item { from, to, node, copied: AtomicBool::new(false) };
            if !node.is_directory() {
                plan.add_file(item);
            } else if self.check(self.make_directory(&item)).is_some() {
                let names = self.check(self.source.names(&item.from).at(&item.from));
                let mut names = names.unwrap_or_default();
                names.sort_unstable_by(|a, b| b.cmp(a));
                pending.extend(names.iter().map(|name| (item.from.join(name), item.to.join(name))));
                plan.directories.push(item);
            }
        }
        plan
    }

    fn make_directory(&self, item: &Item) -> Result<()> {
        match self.target.node(&item.to) {
            Ok(there) if there.is_directory() => Ok(()),
            Ok(_) => Err(Error::new(libc::ENOTDIR, "is in the way of a directory")),
            Err(_) => self.target.make(&item.to, &item.node, None),
        }
        .at(&item.to)?;
        // Before the contents, so that settings such as `block_size` apply to them.
        self.copy_attributes(item, &item.to).at(&item.from)
    }

    /// The workers are threads of their own, as they wait for work that the engine does on rayon's.
    fn copy_files(&self, files: &[Item]) {
        let next = AtomicUsize::new(0);
        let work = || {
            while let Some(item) = files.get(next.fetch_add(1, Relaxed)) {
                item.copied.store(self.check(self.copy_file(item)).is_some(), Relaxed);
            }
        };
        let cores = thread::available_parallelism().map_or(1, usize::from);
        thread::scope(|scope| {
            for _ in 0..MAX_WORKERS.min(2 * cores) {
                scope.spawn(work);
            }
        });
    }

    fn copy_file(&self, item: &Item) -> Result<()> {
        let is_link = item.node.kind() == libc::S_IFLNK;
        let target = is_link.then(|| self.source.link_target(&item.from)).transpose();
        let target = target.at(&item.from)?;
        let make = |path: &Path| {
            self.target.make(path, &item.node, target.as_deref())?;
            self.fill(item, path).inspect_err(|_| drop(self.target.remove(path)))
        };
        self.put(&item.to, make).map_err(|error| {
            error.about(format_args!("{} to {}", item.from.display(), item.to.display()))
        })
    }

    /// Has `make` make a file at `path`. One that is there stays until the new one is whole.
    fn put(&self, path: &Path, make: impl Fn(&Path) -> Result<()>) -> Result<()> {
        match self.target.node(path) {
            Err(_) => make(path)?,
            Ok(there) if there.is_directory() => return Err(Error::code(libc::EISDIR)),
            Ok(_) => {
                let aside = path.with_file_name(format!(".liahfs-{:016x}", fastrand::u64(..)));
                make(&aside)?;
                self.target
                    .rename(&aside, path)
                    .inspect_err(|_| drop(self.target.remove(&aside)))?;
            }
        }
        self.files.fetch_add(1, Relaxed);
        Ok(())
    }

    fn fill(&self, item: &Item, path: &Path) -> Result<()> {
        self.copy_attributes(item, path)?;
        if item.node.kind() == libc::S_IFREG {
            self.copy_bytes(item, path)?;
        }
        self.settle(item, path)
    }

    fn copy_bytes(&self, item: &Item, path: &Path) -> Result<()> {
        let from = self.source.open_to_read(&item.from)?;
        let to = self.target.open_to_write(path)?;
        let mut buffer = vec![0; item.node.size.clamp(4096, CHUNK_BYTES as u64) as usize];
        let (mut offset, mut ends_in_hole) = (0, false);
        while let length @ 1.. = from.read(offset, &mut buffer)? {
            // Whole chunks of zeros stay holes.
            ends_in_hole = length == CHUNK_BYTES && buffer.iter().all(|&byte| byte == 0);
            if !ends_in_hole {
                to.write(offset, &buffer[..length])?;
            }
            offset += length as u64;
            self.bar.inc(length as u64);
        }
        if ends_in_hole {
            to.set_size(offset)?;
        }
        to.commit()?;
        self.bytes.fetch_add(offset, Relaxed);
        Ok(())
    }

    /// An attribute that the target refuses is a warning, as the bytes matter more.
    fn copy_attributes(&self, item: &Item, path: &Path) -> Result<()> {
        for (name, value) in self.source.attributes(&item.from)? {
            if let Err(error) = self.target.set_attribute(path, &name, &value) {
                self.warn(item, name.display(), &error);
            }
        }
        Ok(())
    }

    fn settle(&self, item: &Item, path: &Path) -> Result<()> {
        let (mut node, me) = (item.node, nix::unistd::geteuid());
        let warn = |error: &Error| self.warn(item, "the owner", error);
        let owned = me.is_root() && self.target.set_owner(path, &node).inspect_err(warn).is_ok();
        if !owned && !node.is_directory() && node.uid != me.as_raw() {
            node.mode &= !(libc::S_ISUID | libc::S_ISGID);
        }
        self.target.set_mode_and_times(path, &node)
    }

    fn warn(&self, item: &Item, what: impl std::fmt::Display, error: &Error) {
        let path = item.to.display();
        self.bar.suspend(|| output::complain(format_args!("{path}: {what} is not kept: {error}")));
    }
}
