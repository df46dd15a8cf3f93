//! The upkeep that nobody asks for: commits of open files, the trash, heartbeats and backups.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::{backup, gc};
use crate::catalog::Trash;
use crate::indexer::Indexer;
use crate::journal::OPERATOR;
use crate::read::Views;
use crate::storage::Storage;
use crate::write::Writer;
use crate::{Error, Result, threads};

const TICK: Duration = Duration::from_secs(1);

const BACKUP_EVERY: Duration = Duration::from_secs(15 * 60);

/// A backup is made early to let the trash go, but no more often than this, nor for more than a
/// twentieth of the time.
const EARLY_BACKUP_GAP: Duration = Duration::from_secs(5);

/// Emptying the trash stops for now when this many blobs could not be deleted.
const MOST_FAILURES: usize = 4;
const TRASH_AT_ONCE: usize = 256;

pub(super) struct Janitor {
    storage: Arc<Storage>,
    writer: Arc<Writer>,
    indexer: Arc<Indexer>,
    views: Arc<Views>,
    /// Lets one thread tidy at a time.
    tidying: Mutex<()>,
    /// The catalog's count of changes at the last backup, and when an early one may follow.
    backed_up: Mutex<(u64, Instant)>,
    stopped: Mutex<bool>,
    stopping: Condvar,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

impl Janitor {
    pub fn start(
        storage: Arc<Storage>,
        writer: Arc<Writer>,
        indexer: Arc<Indexer>,
        views: Arc<Views>,
    ) -> Result<Arc<Self>> {
        // What a killed daemon committed is in no backup yet.
        let crashed = !storage.catalog.dead_ranges(gc::PATIENCE)?.is_empty();
        let backed_up = Mutex::new((
            if crashed { u64::MAX } else { storage.catalog.changes() },
            Instant::now(),
        ));
        let (tidying, stopped, stopping, threads) = Default::default();
        let janitor = Arc::new(Self {
            storage,
            writer,
            indexer,
            views,
            tidying,
            backed_up,
            stopped,
            stopping,
            threads,
        });
        janitor.every("janitor", TICK, |janitor| {
            janitor.views.expire(false);
            janitor.writer.commit_open(false);
            janitor.tidy(false)
        })?;
        janitor.every("backup", BACKUP_EVERY, |janitor| match &janitor.storage.catalog {
            catalog if !catalog.is_shared() => janitor.back_up(false),
            // The keeper cannot tell whether other mounts have changed anything.
            catalog if catalog.is_keeper() => janitor.back_up(true),
            _ => Ok(()),
        })?;
        if janitor.storage.catalog.is_shared() {
            janitor.every("heartbeat", janitor.storage.catalog.heartbeat_period(), Self::beat)?;
        }
        Ok(janitor)
    }

    fn every(
        self: &Arc<Self>,
        name: &'static str,
        period: Duration,
        chore: fn(&Self) -> Result<()>,
    ) -> Result<()> {
        let janitor = self.clone();
        let work = move || {
            while janitor.sleep(period) {
                if let Err(error) = threads::guarded(|| chore(&janitor)) {
                    janitor.storage.journal.note(OPERATOR, error.about(name));
                }
            }
        };
        self.threads.lock().push(threads::spawn(name, work)?);
        Ok(())
    }

    fn beat(&self) -> Result<()> {
        let Storage { catalog, node, read_only, pins, .. } = &*self.storage;
        let mut leases = catalog.heartbeat(node, !read_only, || pins.all_oldest())?;
        // Those of files that were closed in an outage.
        leases.retain(|&ino| !self.writer.is_open(ino));
        leases.into_iter().try_for_each(|ino| catalog.return_lease(ino))
    }

    /// False when the volume is closing.
    fn sleep(&self, time: Duration) -> bool {
        let mut stopped = self.stopped.lock();
        self.stopping.wait_while_until(&mut stopped, |stopped| !*stopped, Instant::now() + time);
        !*stopped
    }

    /// Gives space back. Unless it must be `thorough`, what is costly to find out may wait.
    pub fn tidy(&self, thorough: bool) -> Result<()> {
        if self.storage.read_only {
            return Ok(());
        }
        let _alone = self.tidying.lock();
        let discarded = std::mem::take(&mut *self.storage.discarded.lock());
        // What cannot be deleted is left for `gc`.
        let mut failures = discarded
            .iter()
            .filter_map(|blob| self.storage.store.delete(&blob.name()).err())
            .take(MOST_FAILURES)
            .collect();
        if thorough || self.storage.catalog.is_keeper() {
            while self.empty_trash(&mut failures)? {}
            self.indexer.save()?;
            self.indexer.trim(thorough)?;
            let may_back_up =
                thorough || self.backed_up.try_lock().is_some_and(|last| last.1 <= Instant::now());
            if may_back_up && self.storage.catalog.trash_awaits_backup()? {
                failures.extend(self.back_up(true).err());
            }
            self.empty_trash(&mut failures)?;
            gc::sweep(&self.storage)?;
        }
        self.indexer.save()?;
        failures.pop().map_or(Ok(()), Err)
    }

    /// Deletes what no reader needs. True if that put more in the trash.
    fn empty_trash(&self, failures: &mut Vec<Error>) -> Result<bool> {
        let Storage { catalog, store, pins, .. } = &*self.storage;
        catalog.date_trash()?;
        // Room for today's files counts for more than the backup's hold on yesterday's.
        let is_short =
            store.space().is_some_and(|space| space.free < 2 * Storage::reserve(space.total));
        let (mut after, mut more) = (0, false);
        loop {
            let mut rows = catalog.unheld_trash(after, TRASH_AT_ONCE, is_short)?;
            let Some(last) = rows.last() else { return Ok(more) };
            after = last.id;
            rows.retain(|row| pins.oldest(row.owner).is_none_or(|oldest| oldest >= row.version));
            let file = |row: &Trash| row.blob.filter(|blob| !blob.inline);
            if rows.iter().any(|row| file(row).is_some()) {
                // A power cut must not bring back a version whose blobs are gone.
                catalog.sync()?;
            }
            let mut delete = |name: String| {
                failures.len() < MOST_FAILURES
                    && store.delete(&name).map_err(|error| failures.push(error)).is_ok()
            };
            rows.retain(|row| file(row).is_none_or(|blob| delete(blob.name())));
            if !rows.is_empty() {
                catalog.empty_trash(&rows)?;
            }
            more |= rows.iter().any(|row| row.blob.is_none());
        }
    }

    /// Backs the catalog up if this mount has changed it, or `anyway`.
    fn back_up(&self, anyway: bool) -> Result<()> {
        let (mut last, changes, start) =
            (self.backed_up.lock(), self.storage.catalog.changes(), Instant::now());
        if (anyway || changes != last.0) && !self.storage.read_only {
            let result = backup::write(&self.storage);
            last.1 = Instant::now() + EARLY_BACKUP_GAP.max(start.elapsed() * 20);
            result?;
            last.0 = changes;
        }
        Ok(())
    }

    /// Does the last round of upkeep. Only failing to make the catalog durable is an error.
    pub fn stop(&self) -> Result<()> {
        *self.stopped.lock() = true;
        self.stopping.notify_all();
        self.threads.lock().drain(..).for_each(|thread| drop(thread.join()));
        let upkeep = [self.tidy(true), self.back_up(false)];
        upkeep
            .iter()
            .filter_map(|result| result.as_ref().err())
            .for_each(|error| tracing::warn!("upkeep at closing failed: {error}"));
        let is_tidy = upkeep.iter().all(Result::is_ok) && !self.writer.has_open_files();
        if let Err(error) = self.storage.catalog.leave(is_tidy) {
            tracing::warn!("cannot leave the volume: {error}");
        }
        self.storage.catalog.sync()
    }
}
