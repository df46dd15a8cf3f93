//! The running mounts of a volume: their ids, heartbeats, write leases and holds on the trash.

use std::ops::Range;
use std::sync::atomic::Ordering;

use super::sql::{Tx, args};
use super::{Catalog, SECOND, now};
use crate::{Error, Result};

/// A mount that has not been heard from for this long is dead.
const LIFETIME: i64 = 60 * SECOND;

/// How far the clocks of two nodes may differ.
pub(super) const CLOCK_SKEW: i64 = 2 * SECOND;

const IDS_AT_ONCE: u64 = 1024;

pub(super) fn alive_since() -> i64 {
    now() - LIFETIME
}

fn take_ids(tx: &mut Tx<'_>, count: u64) -> Result<Range<u64>> {
    let end = tx.number(
        "UPDATE meta SET number = number + ?2 WHERE name = ?1 RETURNING number",
        args!["next_id", count],
    )?;
    Ok(end - count..end)
}

impl Catalog {
    pub(super) fn mount_id(&self) -> u64 {
        self.mount.load(Ordering::Relaxed)
    }

    /// Enters this mount. On an embedded catalog, whose lock the caller holds, all others are dead.
    pub fn join(&self, node: &str) -> Result<()> {
        let id = self.write_live(|tx| {
            if !self.is_shared() {
                tx.run("DELETE FROM mounts", args![])?;
            }
            let id = take_ids(tx, 1)?.start;
            tx.run("INSERT INTO mounts VALUES (?1, ?2, ?3)", args![id, now(), node])?;
            Ok(id)
        })?;
        self.mount.store(id, Ordering::Relaxed);
        Ok(())
    }

    /// Removes this mount. Unless it is `tidy`, its ids stay on record for the next sweep.
    pub fn leave(&self, tidy: bool) -> Result<()> {
        let id = self.mount_id();
        self.write_live(|tx| {
            if tidy {
                tx.run("DELETE FROM ranges WHERE mount = ?1", args![id])?;
            }
            tx.run("DELETE FROM leases WHERE mount = ?1", args![id])?;
            tx.run("DELETE FROM holds WHERE holder = ?1", args![id])?;
            tx.run("DELETE FROM mounts WHERE id = ?1", args![id]).map(drop)
        })
    }

    /// Says that this mount is alive, and which trash it needs. `oldest_read` gives the oldest
    /// version of an owner that is being read here.
    pub fn heartbeat(&self, node: &str, oldest_read: impl Fn(u64) -> Option<u64>) -> Result<()> {
        let (id, seen) = (self.mount_id(), now());
        let owners = self
            .read(|tx| tx.rows("SELECT DISTINCT owner FROM trash", args![]))?
            .map(|mut row| row.number());
        let holds: Vec<_> = owners.filter_map(|owner| Some((owner, oldest_read(owner)?))).collect();
        self.write_live(|tx| {
            tx.run(
                "INSERT INTO mounts VALUES (?1, ?2, ?3) ON CONFLICT (id) DO UPDATE SET seen = ?2",
                args![id, seen, node],
            )?;
            tx.run("DELETE FROM holds WHERE holder = ?1", args![id])?;
            for &(owner, version) in &holds {
                tx.run(
                    "INSERT INTO holds VALUES (?1, ?2, ?3, ?4)",
                    args![owner, id, version, seen + LIFETIME],
                )?;
            }
            Ok(())
        })
    }

    /// An id that no inode, piece or blob has had.
    pub fn new_id(&self) -> Result<u64> {
        let mut ids = self.ids.lock();
        if ids.is_empty() {
            *ids = self.write_live(|tx| {
                let ids = take_ids(tx, IDS_AT_ONCE)?;
                tx.run(
                    "INSERT INTO ranges VALUES (?1, ?2, ?3)",
                    args![ids.start, IDS_AT_ONCE, self.mount_id()],
                )?;
                Ok(ids)
            })?;
            // Blobs are named by id, so the range must outlive any blob that is written under it.
            self.sync().inspect_err(|_| *ids = 0..0)?;
        }
        Ok(ids.next().expect("the range is not empty"))
    }

    /// The ids of this mount, and of others that were heard from within `patience` nanoseconds.
    /// Any of them may be about to be committed.
    pub fn live_ranges(&self, patience: i64) -> Result<Vec<Range<u64>>> {
        self.ranges("SELECT start, len FROM ranges WHERE mount IN (SELECT id FROM mounts WHERE seen > ?1 OR id = ?2)", patience)
    }

    /// The ids of the other mounts that have not left tidily.
    pub fn dead_ranges(&self, patience: i64) -> Result<Vec<Range<u64>>> {
        self.ranges("SELECT start, len FROM ranges WHERE mount NOT IN (SELECT id FROM mounts WHERE seen > ?1 OR id = ?2)", patience)
    }

    fn ranges(&self, sql: &str, patience: i64) -> Result<Vec<Range<u64>>> {
        let rows = self.read(|tx| tx.rows(sql, args![now() - patience, self.mount_id()]))?;
        Ok(rows
            .map(|mut row| (row.number(), row.number()))
            .map(|(start, len)| start..start + len)
            .collect())
    }

    /// The first id that no mount has been given.
    pub fn next_id(&self) -> Result<u64> {
        self.read(|tx| tx.number("SELECT number FROM meta WHERE name = ?1", args!["next_id"]))
    }

    /// Forgets ranges whose leftovers have been swept up.
    pub fn forget_ranges(&self, ranges: &[Range<u64>]) -> Result<()> {
        self.write_live(|tx| {
            ranges.iter().try_for_each(|ids| {
                tx.run("DELETE FROM ranges WHERE start = ?1", args![ids.start]).map(drop)
            })
        })
    }

    /// Takes the right to write a file, until the next commit or [`Self::return_lease`].
    pub fn take_lease(&self, ino: u64) -> Result<()> {
        self.write_live(|tx| {
            self.end_lease(tx, ino)?;
            tx.run("INSERT INTO leases VALUES (?1, ?2)", args![ino, self.mount_id()]).map(drop)
        })
    }

    pub fn return_lease(&self, ino: u64) -> Result<()> {
        self.write_live(|tx| {
            tx.run("DELETE FROM leases WHERE ino = ?1 AND mount = ?2", args![ino, self.mount_id()])
                .map(drop)
        })
    }

    /// Ends the lease on a file, unless another mount that is alive has it.
    pub(super) fn end_lease(&self, tx: &mut Tx<'_>, ino: u64) -> Result<()> {
        if !self.is_shared() {
            return Ok(());
        }
        let sql = "SELECT m.node FROM leases l JOIN mounts m ON m.id = l.mount WHERE l.ino = ?1 AND m.id <> ?2 AND m.seen > ?3";
        if let Some(mut holder) = tx.row(sql, args![ino, self.mount_id(), alive_since()])? {
            return Err(Error::new(
                libc::EBUSY,
                format!(
                    "node {} is writing the file; try again when it has closed it",
                    holder.text()
                ),
            ));
        }
        tx.run("DELETE FROM leases WHERE ino = ?1", args![ino]).map(drop)
    }
}
