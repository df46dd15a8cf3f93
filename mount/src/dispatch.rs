//! Running a request: on which thread, and the one place where its error is noted and replied.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use fuser::{Errno, FileHandle, INodeNo, Request};
use liahfs_engine::{Caller, Result, guarded};

use crate::handles::{Handle, Handles};
use crate::inode::Inode;
use crate::replies::Answer;
use crate::tree::Tree;

/// The threads that take requests from the kernel.
pub(crate) const THREADS: usize = 8;

/// Any request may be slow, so some of the threads only pass requests on to new ones. A slow view
/// then holds up nobody else.
const MOST_INLINE: usize = THREADS - 2;

pub(crate) struct Mount {
    pub tree: Tree,
    pub handles: Handles,
    inline: AtomicUsize,
}

/// A place among the requests that run on the kernel's threads.
pub(crate) struct Inline<'a>(&'a AtomicUsize);

impl Drop for Inline<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

pub(crate) fn caller(request: &Request) -> Caller {
    Caller::new(
        request.uid().unwrap_or(u32::MAX - 1),
        request.gid().unwrap_or(u32::MAX - 1),
        request.pid(),
    )
}

impl Mount {
    pub fn new(tree: Tree) -> Self {
        Self { tree, handles: Handles::default(), inline: AtomicUsize::new(0) }
    }

    /// Answers a request on an inode with what `work` gives.
    pub fn answer<A: Answer>(
        self: &Arc<Self>,
        request: &Request,
        ino: INodeNo,
        reply: A,
        work: impl FnOnce(&Self, Inode, &Caller) -> Result<A::Value> + Send + 'static,
    ) {
        let (caller, inode) = (caller(request), ino.into());
        self.run(move |mount| {
            reply.send(mount.attempt(&caller, inode, || work(mount, inode, &caller)));
        });
    }

    /// Answers a request on an open file with what `work` gives.
    pub fn answer_on<A: Answer>(
        self: &Arc<Self>,
        number: FileHandle,
        ino: INodeNo,
        reply: A,
        work: impl FnOnce(&Handle) -> Result<A::Value> + Send + 'static,
    ) {
        self.run(move |mount| reply.send(mount.attempt_on(number, ino.into(), work)));
    }

    pub fn try_inline(&self) -> Option<Inline<'_>> {
        let (before, place) = (self.inline.fetch_add(1, Ordering::Relaxed), Inline(&self.inline));
        (before < MOST_INLINE).then_some(place)
    }

    /// If no thread can be started the work is dropped, and with it its reply, which answers `EIO`.
    pub fn run(self: &Arc<Self>, work: impl FnOnce(&Self) + Send + 'static) {
        if let Some(_place) = self.try_inline() {
            return work(self);
        }
        let mount = self.clone();
        if let Err(error) =
            thread::Builder::new().name("request".into()).spawn(move || work(&mount))
        {
            tracing::warn!("cannot start a thread for a request: {error}");
        }
    }

    /// Runs `work` on `inode`, turning a failure or a panic into an errno and a line in
    /// `.liah/errors`.
    pub fn attempt<T>(
        &self,
        caller: &Caller,
        inode: Inode,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T, Errno> {
        guarded(work).map_err(|error| {
            let _ = guarded(|| {
                self.tree.volume.note_error(caller, inode.stored().ok(), &error);
                Ok(())
            });
            Errno::from_i32(error.errno())
        })
    }

    /// [`Self::attempt`] in the name of whoever opened a handle.
    pub fn attempt_on<T>(
        &self,
        number: FileHandle,
        inode: Inode,
        work: impl FnOnce(&Handle) -> Result<T>,
    ) -> Result<T, Errno> {
        let handle = self.handles.get(number).map_err(|_| Errno::EBADF)?;
        self.attempt(&handle.caller, inode, || work(&handle))
    }
}

#[cfg(test)]
mod tests {
    use liahfs_engine::{Options, ROOT, Volume};

    use super::*;

    #[test]
    fn a_panic_is_eio_with_a_cause_and_the_mount_goes_on() {
        let store = tempfile::tempdir().unwrap();
        let volume = Volume::open(store.path().to_str().unwrap(), &Options::default()).unwrap();
        let (mount, caller) = (Mount::new(Tree::new(volume.clone())), Caller::new(7, 7, 0));
        let root = Inode::Stored(ROOT);
        let failed = mount.attempt(&caller, root, || -> Result<()> { panic!("out of step") });
        assert_eq!(failed.unwrap_err().code(), libc::EIO);
        assert!(volume.errors(&caller).contains("out of step"));
        assert!(mount.attempt(&caller, root, || mount.tree.stat(root)).is_ok());
    }
}
