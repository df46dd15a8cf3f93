//! The ids of inodes, pieces and blobs, which mounts take in ranges. A range stays on record until
//! the blobs that a dead mount left under it are swept up.

use std::ops::Range;

use super::sql::{Tx, args};
use super::{Catalog, meta};
use crate::{Error, Result};

const IDS_AT_ONCE: u64 = 1024;

/// The mounts that were heard from since `?1`, and the mount `?2`.
macro_rules! live {
    () => {
        "(SELECT id FROM mounts WHERE seen > ?1 OR id = ?2)"
    };
}

pub(super) fn take_ids(tx: &mut Tx<'_>, count: u64) -> Result<Range<u64>> {
    let end = tx.number(
        "UPDATE meta SET number = number + ?2 WHERE name = ?1 RETURNING number",
        args!["next_id", count],
    )?;
    Ok(end - count..end)
}

impl Catalog {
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
        self.ranges(concat!("SELECT start, len FROM ranges WHERE mount IN ", live!()), patience)
    }

    /// The ids of the other mounts that have not left tidily.
    pub fn dead_ranges(&self, patience: i64) -> Result<Vec<Range<u64>>> {
        self.ranges(concat!("SELECT start, len FROM ranges WHERE mount NOT IN ", live!()), patience)
    }

    fn ranges(&self, sql: &str, patience: i64) -> Result<Vec<Range<u64>>> {
        self.read(|tx| self.ranges_in(tx, sql, patience))
    }

    fn ranges_in(&self, tx: &mut Tx<'_>, sql: &str, patience: i64) -> Result<Vec<Range<u64>>> {
        let since = self.time(tx)? - patience;
        let rows = tx.rows(sql, args![since, self.mount_id()])?;
        Ok(rows
            .map(|mut row| (row.number(), row.number()))
            .map(|(start, len)| start..start + len)
            .collect())
    }

    /// Takes the dead ranges from their mounts and returns them. A mount that comes back after all
    /// can then commit no blob under them.
    pub fn revoke_ranges(&self, patience: i64) -> Result<Vec<Range<u64>>> {
        let sql = concat!(
            "UPDATE ranges SET mount = 0 WHERE mount NOT IN ",
            live!(),
            " RETURNING start, len"
        );
        self.write_live(|tx| self.ranges_in(tx, sql, patience))
    }

    /// A write that enters the new blobs `ids`. `ESTALE` if they may have been swept up.
    pub(super) fn write_blobs<T>(
        &self,
        ids: &[u64],
        mut work: impl FnMut(&mut Tx<'_>) -> Result<T>,
    ) -> Result<T> {
        let sql =
            "SELECT start, len, mount FROM ranges WHERE start <= ?1 ORDER BY start DESC LIMIT 1";
        let mut is_revoked = false;
        let result = self.write(|tx| {
            let mut own = 0..0;
            for id in ids.iter().filter(|_| self.is_shared()) {
                if !own.contains(id)
                    && let Some(mut row) = tx.row(sql, args![*id])?
                {
                    let (start, len, mount) = (row.number(), row.number(), row.number());
                    own = start..if mount == self.mount_id() { start + len } else { start };
                }
                is_revoked = !own.contains(id);
                if is_revoked {
                    let cause =
                        "this node was cut off for so long that its uncommitted data was deleted";
                    return Err(Error::new(libc::ESTALE, cause));
                }
            }
            work(tx)
        });
        if is_revoked {
            *self.ids.lock() = 0..0;
        }
        result
    }

    /// The first id that no mount has been given.
    pub fn next_id(&self) -> Result<u64> {
        self.read(|tx| meta::number(tx, "next_id"))
    }

    /// Forgets ranges whose leftovers have been swept up, and the mounts that have been silent
    /// for `patience` nanoseconds.
    pub fn forget_ranges(&self, ranges: &[Range<u64>], patience: i64) -> Result<()> {
        self.write_live(|tx| {
            let silent = "DELETE FROM mounts WHERE seen < ?1 AND id <> ?2";
            let since = self.time(tx)? - patience;
            tx.run(silent, args![since, self.mount_id()])?;
            tx.run("DELETE FROM holds WHERE holder NOT IN (SELECT id FROM mounts)", args![])?;
            tx.run("DELETE FROM leases WHERE mount NOT IN (SELECT id FROM mounts)", args![])?;
            ranges.iter().try_for_each(|ids| {
                tx.run("DELETE FROM ranges WHERE start = ?1", args![ids.start]).map(drop)
            })
        })
    }
}
