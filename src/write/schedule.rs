//! When files are sealed: once they are quiet, or at once when someone needs that.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::Writer;
use crate::journal::OPERATOR;
use crate::text::Field;
use crate::{Result, threads};

/// A file is sealed this long after its last commit, or sooner when it has much loose text.
const QUIET: Duration = Duration::from_secs(2);
const QUIET_WHEN_LARGE: Duration = Duration::from_millis(200);
const LARGE_BYTES: u64 = 4 << 20;

/// A file that is never quiet is sealed this often.
const LONGEST_DELAY: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct Schedule {
    state: Mutex<State>,
    changed: Condvar,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

#[derive(Default)]
struct State {
    files: HashMap<u64, Waiting>,
    order: BTreeSet<(Instant, u64)>,
    running: HashSet<u64>,
    closed: bool,
    /// When a program last opened or committed any file.
    last_use: Option<Instant>,
}

#[derive(Clone, Copy)]
struct Waiting {
    due: Instant,
    /// When the file was first added.
    added: Instant,
    /// Whether it also waits for the whole mount to be quiet. Sealing a small file takes as long as
    /// writing it, which would halve the speed of a large copy.
    yields: bool,
}

impl State {
    fn add(&mut self, ino: u64, delay: Duration) {
        let now = Instant::now();
        let added = self.remove(ino).unwrap_or(now);
        let due = (now + delay).min(added + LONGEST_DELAY);
        self.files.insert(
            ino,
            Waiting { due, added, yields: delay == QUIET && due < added + LONGEST_DELAY },
        );
        self.order.insert((due, ino));
    }

    fn remove(&mut self, ino: u64) -> Option<Instant> {
        let Waiting { due, added, .. } = self.files.remove(&ino)?;
        self.order.remove(&(due, ino));
        Some(added)
    }

    fn should_yield(&self, ino: u64) -> bool {
        self.files[&ino].yields
            && self.last_use.is_some_and(|last| last.elapsed() < QUIET_WHEN_LARGE)
    }
}

impl Schedule {
    /// Has a file sealed that was just committed with `unsealed` bytes outside blocks.
    pub fn add(&self, ino: u64, unsealed: u64) {
        let mut state = self.state.lock();
        state.last_use = Some(Instant::now());
        state.add(ino, if unsealed >= LARGE_BYTES { QUIET_WHEN_LARGE } else { QUIET });
        if state.order.first().is_some_and(|(_, first)| *first == ino) {
            self.changed.notify_all();
        }
    }

    /// Notes that a program has opened a file.
    pub fn note_use(&self) {
        self.state.lock().last_use = Some(Instant::now());
    }

    /// Waits for a file to be due, and takes it. None when the volume is closing.
    fn next(&self) -> Option<u64> {
        let mut state = self.state.lock();
        while !state.closed {
            match state.order.iter().find(|(_, ino)| !state.running.contains(ino)).copied() {
                Some((due, ino)) if due <= Instant::now() && state.should_yield(ino) => {
                    state.add(ino, QUIET)
                }
                Some((due, ino)) if due <= Instant::now() => {
                    state.remove(ino);
                    state.running.insert(ino);
                    return Some(ino);
                }
                Some((due, _)) => _ = self.changed.wait_until(&mut state, due),
                None => self.changed.wait(&mut state),
            }
        }
        None
    }
}

impl Writer {
    pub(super) fn start_sealer(self: &Arc<Self>) -> Result<()> {
        self.seal_soon(self.storage.catalog.unsealed()?);
        for _ in 0..threads::cores().min(4) {
            let writer = self.clone();
            let work = move || {
                while let Some(ino) = writer.schedule.next() {
                    writer.seal_taken(ino, &[]);
                }
            };
            self.schedule.threads.lock().push(threads::spawn("sealer", work)?);
        }
        Ok(())
    }

    /// Seals a file that the caller has entered as running.
    fn seal_taken(self: &Arc<Self>, ino: u64, wanted: &[Field]) {
        let stop = || self.schedule.state.lock().closed;
        let result = threads::guarded(|| match self.storage.catalog.attr(ino)?.nlink {
            0 => Ok(()),
            _ => self.open_quietly(ino)?.seal(wanted, &stop),
        });
        let mut state = self.schedule.state.lock();
        match result {
            // The file is gone, or another node is writing it and will seal it.
            Err(error) if ![libc::ENOENT, libc::EBUSY, libc::ESTALE].contains(&error.errno()) => {
                if !error.is_damage() {
                    state.add(ino, LONGEST_DELAY);
                }
                self.storage
                    .journal
                    .note(OPERATOR, error.about(format_args!("inode {ino} stays unsealed")));
            }
            _ => {}
        }
        state.running.remove(&ino);
        self.schedule.changed.notify_all();
    }

    /// Has files sealed without waiting for quiet.
    pub fn seal_soon(&self, files: Vec<u64>) {
        let mut state = self.schedule.state.lock();
        files.into_iter().for_each(|ino| state.add(ino, Duration::ZERO));
        self.schedule.changed.notify_all();
    }

    /// Seals a file on the calling thread, as far as that can be done. Each of `wanted` gets a
    /// column in every block that is known to have it.
    pub fn seal_now(self: &Arc<Self>, ino: u64, wanted: &[Field]) {
        if self.storage.read_only {
            return;
        }
        let mut state = self.schedule.state.lock();
        self.schedule.changed.wait_while(&mut state, |state| state.running.contains(&ino));
        state.remove(ino);
        state.running.insert(ino);
        drop(state);
        self.seal_taken(ino, wanted);
    }

    /// Commits all writes, and returns when the sealer has been through every file that it had.
    pub fn wait(self: &Arc<Self>) {
        self.commit_open(true);
        let files: Vec<u64> = self.schedule.state.lock().files.keys().copied().collect();
        self.seal_soon(files);
        let (mut state, start) = (self.schedule.state.lock(), Instant::now());
        let is_busy = |state: &mut State| {
            !state.running.is_empty() || state.order.first().is_some_and(|(due, _)| *due <= start)
        };
        self.schedule.changed.wait_while(&mut state, |state| is_busy(state) && !state.closed);
    }

    /// Commits all writes and stops the sealer. What it has left is sealed by the next mount.
    pub fn stop(self: &Arc<Self>) {
        self.commit_open(true);
        self.schedule.state.lock().closed = true;
        self.schedule.changed.notify_all();
        self.schedule.threads.lock().drain(..).for_each(|thread| drop(thread.join()));
    }

    /// The files that wait for the sealer or are in its hands.
    pub fn unsealed(&self) -> u64 {
        let state = self.schedule.state.lock();
        (state.files.len() + state.running.len()) as u64
    }
}
