//! `import` and `export`: copying in and out with no mount.

mod host;
mod stored;
mod transfer;
mod tree;

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use clap::Args;
use liahfs_engine::{Error, Result};

use self::host::Host;
use self::stored::Stored;
use self::transfer::{Totals, Transfer};
use self::tree::Tree;
use crate::output::{self, AtPath, count, size};
use crate::store::{StoreArgs, Use};

/// Copy files into a store that is not mounted
///
/// Works like `cp -a`: SRC goes into DEST if that is a directory, and becomes DEST if not; SRC/.
/// stands for a directory's contents. Modes, times, links, extended attributes and, for root,
/// owners are kept. Returns once everything is encoded. Needs no FUSE.
#[derive(Args)]
#[command(after_help = "\
Examples:
  liahfs import ~/store visits
  liahfs import ~/store visits.csv /logs/2024/visits.csv")]
pub(crate) struct Import {
    #[command(flatten)]
    store: StoreArgs,
    /// A file or directory on this machine
    src: PathBuf,
    /// A path in the volume; missing directories above it are made
    #[arg(default_value = "/")]
    dest: PathBuf,
}

impl Import {
    pub(crate) fn run(self) -> Result<()> {
        let from = fs::canonicalize(&self.src).at(&self.src)?;
        let store = self.store.store()?;
        refuse_inside(&from, store.directory())?;
        let totals = self.store.with(Use::ChangeOrCreate, |volume| {
            let stored = Stored::new(volume);
            let to = place(&stored, &self.src, &self.dest, from_root(&self.dest))?;
            let mut transfer = Transfer::new(&Host, &stored);
            transfer.leave_out = store.directory();
            let totals = transfer.run(&from, &to);
            let _spinner = output::spinner("encoding");
            volume.wait().map(|()| totals)
        })?;
        report("imported", &totals)
    }
}

/// Copy files out of a store that is not mounted
///
/// Works like `cp -a`: SRC goes into DEST if that is a directory, and becomes DEST if not; / and
/// SRC/. stand for a directory's contents. Modes, times, links, extended attributes and, for root,
/// owners are kept. A damaged file is named and the rest is still copied. Needs no FUSE.
#[derive(Args)]
#[command(after_help = "\
Examples:
  liahfs export ~/store / everything
  liahfs export ~/store /visits/part-0.csv .")]
pub(crate) struct Export {
    #[command(flatten)]
    store: StoreArgs,
    /// A file or directory in the volume
    src: PathBuf,
    /// A path on this machine; missing directories above it are made
    dest: PathBuf,
}

impl Export {
    pub(crate) fn run(self) -> Result<()> {
        let dest = fs::canonicalize(&self.dest).or_else(|_| std::path::absolute(&self.dest));
        let dest = dest.at(&self.dest)?;
        refuse_inside(&dest, self.store.store()?.directory())?;
        let totals = self.store.with(Use::Read, |volume| {
            let (stored, from) = (Stored::new(volume), from_root(&self.src));
            stored.node(&from).map_err(only_stored_paths).at(&from)?;
            let to = place(&Host, &self.src, &self.dest, dest)?;
            let mut transfer = Transfer::new(&stored, &Host);
            // The mode and owner of a volume's root are not for a home directory, or for /tmp.
            transfer.leave_as_is = (from.parent().is_none() && to.exists()).then_some(&to);
            Ok(transfer.run(&from, &to))
        })?;
        report("exported", &totals)
    }
}

fn only_stored_paths(error: Error) -> Error {
    if !matches!(error.errno(), libc::ENOENT | libc::ENOTDIR) {
        return error;
    }
    let advice = "SRC is a path in the volume, with no view or symbolic link on the way";
    Error::new(error.errno(), format!("{error}; {advice}"))
}

fn refuse_inside(path: &Path, store: Option<&Path>) -> Result<()> {
    if store.is_some_and(|store| path.starts_with(store)) {
        return Err(Error::invalid("is in the store itself: choose a path outside it")).at(path);
    }
    Ok(())
}

/// A path in a volume, from its root and free of `.` and `..`.
fn from_root(path: &Path) -> PathBuf {
    let mut clean = PathBuf::from("/");
    for component in path.components() {
        match component {
            Component::Normal(name) => clean.push(name),
            Component::ParentDir => _ = clean.pop(),
            _ => {}
        }
    }
    clean
}

/// The path that the copy of `src` gets, with the directories above it made.
///
/// `dest` is `to` as typed: with a `/` at its end it is a directory, whether it exists or not.
fn place(tree: &dyn Tree, src: &Path, dest: &Path, mut to: PathBuf) -> Result<PathBuf> {
    let ends_with = |path: &Path, end: &[u8]| path.as_os_str().as_bytes().ends_with(end);
    if ends_with(dest, b"/") || tree.node(&to).is_ok_and(|node| node.is_directory()) {
        to.extend(src.file_name().filter(|_| !ends_with(src, b"/.")));
    }
    if let Some(parent) = to.parent() {
        tree.make_directories(parent).at(parent)?;
    }
    Ok(to)
}

fn report(done: &str, totals: &Totals) -> Result<()> {
    let files = count(totals.files, "file");
    let printed = output::say(format_args!("{done} {files}, {}", size(totals.bytes)));
    match totals.failures {
        0 => printed,
        failures => Err(Error::io(format!("{} could not be copied", count(failures, "path")))),
    }
}
