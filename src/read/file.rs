//! A file in a view: its size from the first pass, and which opens share a pass.
//!
//! A command's `stat`, `open` and `read` calls share one pass. The same command run again must get
//! a pass of its own, or it would be no job and the index would never grow.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;

use super::dir::reason_left_out;
use super::output::Output;
use super::plan::{Plan, Standing, columns};
use super::registry::FileKey;
use super::splits::Slice;
use super::{ViewDir, Views};
use crate::caller::Caller;
use crate::catalog::{Attr, Entry};
use crate::settings::Settings;
use crate::storage::Pace;
use crate::{Error, Result};

/// A process that has read a file to its end shares the pass if it opens it again this soon, as
/// programs do that look at a file before they read it.
const SAME_COMMAND: Duration = Duration::from_secs(1);
const MOST_REREADS: u64 = 3;

/// A pass that nobody has read to its end is kept this long, for the tasks of a job that is starting.
const UNREAD_LIFE: Duration = Duration::from_secs(60);

/// One version of a file in a view.
pub struct ViewFile {
    id: u64,
    pub(super) key: Arc<FileKey>,
    name: Vec<u8>,
    source: Mutex<Attr>,
    /// The size, or why the file cannot be computed.
    size: OnceLock<Result<u64>>,
    /// Held while a pass runs.
    computing: Mutex<()>,
    latest: Mutex<Option<Arc<Shared>>>,
}

/// A pass, and how it has been read.
struct Shared {
    output: Output,
    plan: Mutex<Weak<Plan>>,
    served: AtomicU64,
    readers: Mutex<Readers>,
}

struct Readers {
    open: usize,
    /// The process that last opened it.
    process: Option<u32>,
    touched: Instant,
}

impl Shared {
    /// Whether the command that it was for has finished with it. `next` is a process that wants it.
    fn is_spent(&self, next: Option<u32>) -> bool {
        let (readers, served, size) =
            (self.readers.lock(), self.served.load(Relaxed), self.output.size());
        let Some(last) = readers.process.filter(|_| served >= size) else { return false };
        // The kernel tells of a close in its own time, which may be after the process has ended.
        let has_ended = || {
            last > 0
                && nix::sys::signal::kill(nix::unistd::Pid::from_raw(last as i32), None)
                    == Err(nix::Error::ESRCH)
        };
        let is_another = next.is_some_and(|next| next != last || served >= MOST_REREADS * size);
        (readers.open == 0 || has_ended())
            && (is_another || readers.touched.elapsed() > SAME_COMMAND)
    }
}

impl ViewFile {
    /// A number that no other view file of this mount has.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// The source's attributes with the view's size. A file that cannot be computed has a size that
    /// no view of it falls short of by much, so that no job takes it for empty or reads half of it.
    pub fn attr(&self) -> Attr {
        let source = self.source.lock().clone();
        let size = self.size.get().and_then(|size| size.clone().ok()).unwrap_or(source.size + 4);
        Attr { size, nlink: 1, ..source }
    }

    /// Drops the output if its time is up or if `now`. True when there is none left.
    pub(super) fn expire(&self, now: bool) -> bool {
        let mut latest = self.latest.lock();
        latest.take_if(|shared| {
            let is_idle =
                |readers: &Readers| readers.open == 0 && readers.touched.elapsed() > UNREAD_LIFE;
            now || shared.is_spent(None) || is_idle(&shared.readers.lock())
        });
        latest.is_none()
    }
}

/// An open view file: a snapshot.
pub struct ViewReader {
    views: Arc<Views>,
    file: Arc<ViewFile>,
    shared: Arc<Shared>,
    plan: Option<Arc<Plan>>,
    pace: Pace,
}

impl ViewReader {
    /// Reads `len` bytes, or fewer at the end of the file.
    pub fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        let range = offset..self.shared.output.size().min(offset.saturating_add(len as u64));
        if range.is_empty() {
            return Ok(Bytes::new());
        }
        self.shared.served.fetch_add(range.end - range.start, Relaxed);
        let is_sequential = self.pace.begin(&range).is_sequential;
        let read =
            self.shared.output.read(&self.views.storage, self.plan.as_ref(), range, is_sequential);
        read.map_err(|error| error.about(self.views.path(&self.file.key.view, &self.file.name)))
    }
}

impl Drop for ViewReader {
    fn drop(&mut self) {
        let mut readers = self.shared.readers.lock();
        readers.open -= 1;
        readers.touched = Instant::now();
    }
}

impl Views {
    /// The view of a regular file, with its size known. None if the view leaves it out.
    pub(super) fn file(
        &self,
        view: &ViewDir,
        name: &[u8],
        source: Attr,
        caller: &Caller,
    ) -> Result<Option<Arc<ViewFile>>> {
        let settings = self.settings(view.dir, &source)?;
        let mut key = FileKey {
            view: view.clone(),
            ino: source.ino,
            edition: source.edition,
            settings: settings.text.clone(),
            uid: caller.uid,
            slice: None,
        };
        let known =
            self.registry.lock().find(&key).filter(|file| {
                caller.may_read(&source) && file.size.get().is_some_and(Result::is_ok)
            });
        if let Some(file) = known {
            *file.source.lock() = source;
            return Ok(Some(file));
        }
        let standing = match caller.may_read(&source) {
            true => self.standing(source.ino, settings, &columns(&view.clauses)),
            false => Err(Error::code(libc::EACCES)),
        };
        let member = match standing {
            Ok(Standing::Member(table, fields)) => Ok((table, fields)),
            Ok(other) => {
                reason_left_out(&other)
                    .into_iter()
                    .for_each(|reason| self.warn(view, name, &reason, caller));
                return Ok(None);
            }
            Err(error) => Err(error),
        };
        key.edition = member.as_ref().map_or(key.edition, |(table, _)| table.content.edition);
        let file = self.find_or_enter(key, name, source, member.is_ok());
        self.measure(&file, || {
            member.and_then(|(table, fields)| self.plan(*table, fields, &view.clauses))
        });
        Ok(Some(file))
    }

    /// The view of a split's slice of a file that the caller may read, with its size known.
    pub(super) fn slice_file(
        &self,
        view: &ViewDir,
        source: Entry,
        settings: Arc<Settings>,
        slice: Arc<Slice>,
        caller: &Caller,
    ) -> Arc<ViewFile> {
        let key = FileKey {
            view: view.clone(),
            ino: slice.ino,
            edition: slice.edition,
            settings: settings.text.clone(),
            uid: caller.uid,
            slice: Some(slice.clone()),
        };
        let file = self.find_or_enter(key, &source.name, source.attr.clone(), true);
        *file.source.lock() = source.attr;
        self.measure(&file, || self.plan_slice(view, settings, &slice));
        file
    }

    /// Runs a file's first pass, unless that has been done.
    fn measure(&self, file: &Arc<ViewFile>, plan: impl FnOnce() -> Result<Plan>) {
        let _one_pass = file.computing.lock();
        if file.size.get().is_none() {
            let size = plan()
                .and_then(|plan| self.compute(file, Arc::new(plan)))
                .map(|shared| shared.output.size());
            if let Err(error) =
                file.size.get_or_init(|| size.map_err(|error| self.blame(file, error)))
            {
                self.registry.lock().disown(file);
                error
                    .cause()
                    .into_iter()
                    .for_each(|cause| self.storage.journal.note(file.key.uid, cause));
            }
        }
    }

    fn blame(&self, file: &ViewFile, error: Error) -> Error {
        if error.cause().is_some() {
            error.about(self.path(&file.key.view, &file.name))
        } else {
            error
        }
    }

    fn find_or_enter(
        &self,
        key: FileKey,
        name: &[u8],
        source: Attr,
        is_sound: bool,
    ) -> Arc<ViewFile> {
        let mut registry = self.registry.lock();
        registry.find(&key).filter(|_| is_sound).unwrap_or_else(|| {
            let (id, key, name, source) =
                (registry.new_id(), Arc::new(key), name.to_vec(), Mutex::new(source));
            let file = Arc::new(ViewFile {
                id,
                key,
                name,
                source,
                size: OnceLock::new(),
                computing: Mutex::new(()),
                latest: Mutex::new(None),
            });
            registry.enter(&file, is_sound, self.storage.memory.limit);
            file
        })
    }

    fn compute(&self, file: &Arc<ViewFile>, plan: Arc<Plan>) -> Result<Arc<Shared>> {
        let output = self.pass(&plan, file.key.view.root, &file.key.view.clauses)?;
        let readers = Mutex::new(Readers { open: 0, process: None, touched: Instant::now() });
        let shared = Arc::new(Shared {
            output,
            plan: Mutex::new(Arc::downgrade(&plan)),
            served: AtomicU64::new(0),
            readers,
        });
        *file.latest.lock() = Some(shared.clone());
        let mut registry = self.registry.lock();
        registry.watch(file);
        if shared.output.cuts.is_some() {
            registry.keep_plan(plan);
        }
        Ok(shared)
    }

    /// Plans a file again. `ESTALE`, on which the kernel looks the name up again, if it has changed.
    fn replan(&self, file: &ViewFile) -> Result<Arc<Plan>> {
        let FileKey { view, ino, edition, settings, slice, .. } = &*file.key;
        let stale = |error: Error| {
            if error.errno() == libc::ENOENT { Error::code(libc::ESTALE) } else { error }
        };
        let source = self.storage.catalog.attr(*ino).map_err(stale)?;
        if let Some(slice) = slice {
            let now = Some(self.settings(view.dir, &source)?).filter(|now| now.text == *settings);
            return self
                .plan_slice(view, now.ok_or(Error::code(libc::ESTALE))?, slice)
                .map(Arc::new);
        }
        match self.standing_in(view, &source)? {
            Standing::Member(table, fields)
                if table.content.edition == *edition && table.settings.text == *settings =>
            {
                Ok(Arc::new(self.plan(*table, fields, &view.clauses)?))
            }
            _ => Err(Error::code(libc::ESTALE)),
        }
    }

    pub fn open(self: &Arc<Self>, file: &Arc<ViewFile>, caller: &Caller) -> Result<ViewReader> {
        let process = caller.process();
        let _one_pass = file.computing.lock();
        let size = file.size.get().cloned().unwrap_or(Err(Error::code(libc::ESTALE)))?;
        let (shared, plan) =
            self.pass_for(file, process).map_err(|error| self.blame(file, error))?;
        if shared.output.size() != size {
            self.registry.lock().disown(file);
            return Err(
                self.blame(file, Error::internal("the view's size changed between two passes"))
            );
        }
        let mut readers = shared.readers.lock();
        *readers =
            Readers { open: readers.open + 1, process: Some(process), touched: Instant::now() };
        drop(readers);
        Ok(ViewReader {
            views: self.clone(),
            file: file.clone(),
            shared,
            plan,
            pace: Pace::default(),
        })
    }

    /// The pass that a process reads, with its plan if reading needs that.
    fn pass_for(
        &self,
        file: &Arc<ViewFile>,
        process: u32,
    ) -> Result<(Arc<Shared>, Option<Arc<Plan>>)> {
        let mut latest = file.latest.lock();
        latest.take_if(|shared| shared.is_spent(Some(process)));
        let unspent = latest.clone();
        drop(latest);
        if let Some(shared) = unspent.clone().filter(|shared| shared.output.cuts.is_none()) {
            return Ok((shared, None));
        }
        let plan = unspent
            .as_ref()
            .and_then(|shared| shared.plan.lock().upgrade())
            .map_or_else(|| self.replan(file), Ok)?;
        let shared = unspent
            .filter(|shared| shared.output.cuts == Some(plan.cuts()))
            .map_or_else(|| self.compute(file, plan.clone()), Ok)?;
        *shared.plan.lock() = Arc::downgrade(&plan);
        let plan = shared.output.cuts.map(|_| plan);
        Ok((shared, plan))
    }
}
