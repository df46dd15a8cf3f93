//! What nothing refers to any more, kept until its last reader on any mount is done.

use std::collections::HashSet;

use super::Catalog;
use super::content::retire_piece;
use super::dump::backed_up;
use super::sql::{Row, Tx, args};
use super::time::database_time;
use crate::blobs::BlobRef;
use crate::{Result, codec};

/// A blob, or with no blob a file that has lost its last name.
#[derive(Clone, Debug)]
pub(crate) struct Trash {
    pub id: u64,
    /// It is needed by whoever reads a version of `owner` before `version`.
    pub owner: u64,
    pub version: u64,
    pub blob: Option<BlobRef>,
}

impl Trash {
    fn from_row(mut row: Row) -> Result<Self> {
        let (id, owner, version) = (row.number(), row.number(), row.number());
        Ok(Self {
            id,
            owner,
            version,
            blob: row.optional().map(|blob| codec::decode(&blob)).transpose()?,
        })
    }
}

pub(super) fn add_blob(
    tx: &mut Tx<'_>,
    blob: &BlobRef,
    owner: u64,
    version: u64,
    backup: u64,
) -> Result<()> {
    tx.run(
        "INSERT INTO trash VALUES (?1, ?2, ?3, 0, ?4, ?5)",
        args![blob.id, owner, version, &codec::encode(blob), backup],
    )
    .map(drop)
}

pub(super) fn add_node(tx: &mut Tx<'_>, ino: u64) -> Result<()> {
    tx.run("INSERT INTO trash VALUES (?1, ?1, ?2, 0, NULL, 0)", args![ino, i64::MAX]).map(drop)
}

fn delete_node(tx: &mut Tx<'_>, ino: u64) -> Result<()> {
    for mut piece in tx.rows("SELECT id FROM pieces WHERE ino = ?1", args![ino])? {
        retire_piece(tx, ino, piece.number(), i64::MAX as u64)?;
    }
    for sql in [
        "DELETE FROM extents WHERE ino = ?1",
        "DELETE FROM xattrs WHERE ino = ?1",
        "DELETE FROM lessons WHERE dir = ?1",
        "DELETE FROM nodes WHERE ino = ?1",
    ] {
        tx.run(sql, args![ino])?;
    }
    Ok(())
}

impl Catalog {
    /// Dates the new rows. A mount whose heartbeat is later than that has said whether it needs
    /// them.
    pub fn date_trash(&self) -> Result<()> {
        let find = "SELECT id FROM trash WHERE since = 0 LIMIT 1";
        if !self.is_shared() || self.read(|tx| tx.row(find, args![]))?.is_none() {
            return Ok(());
        }
        self.write_live(|tx| {
            let since = database_time(tx)?;
            tx.run("UPDATE trash SET since = ?1 WHERE since = 0", args![since]).map(drop)
        })
    }

    /// The next rows after id `after` that every other mount has seen and none of them holds.
    /// Unless space `is_short`, the newest backup must not need them either.
    pub fn unheld_trash(&self, after: u64, limit: usize, is_short: bool) -> Result<Vec<Trash>> {
        let slowest = "SELECT MIN(seen) FROM mounts WHERE id <> ?1 AND expires > ?2";
        let sql = "SELECT id, owner, version, blob FROM trash t
                   WHERE id > ?1 AND backup <= ?6 AND (?2 = 0 OR since > 0 AND since < ?2)
                   AND NOT EXISTS (SELECT 1 FROM holds h JOIN mounts m ON m.id = h.holder
                       WHERE h.owner = t.owner AND h.version < t.version
                       AND m.id <> ?3 AND m.expires > ?4)
                   ORDER BY id LIMIT ?5";
        let rows = self.read(|tx| {
            let (id, horizon) = (self.mount_id(), self.horizon(tx)?);
            let seen = tx.number(slowest, args![id, horizon])?;
            let backed_up = if is_short { i64::MAX as u64 } else { backed_up(tx)? };
            tx.rows(sql, args![after, seen, id, horizon, limit, backed_up])
        })?;
        rows.map(Trash::from_row).collect()
    }

    /// Whether a new backup would let some of the trash go.
    pub fn trash_awaits_backup(&self) -> Result<bool> {
        self.read(|tx| {
            let newest = backed_up(tx)?;
            Ok(tx.row("SELECT id FROM trash WHERE backup > ?1 LIMIT 1", args![newest])?.is_some())
        })
    }

    /// Forgets rows whose blobs are deleted from the store. A file's pieces take its place in the
    /// trash.
    pub fn empty_trash(&self, rows: &[Trash]) -> Result<()> {
        self.write(|tx| {
            for row in rows {
                tx.run("DELETE FROM trash WHERE id = ?1", args![row.id])?;
                match row.blob {
                    Some(blob) if blob.inline => {
                        tx.run("DELETE FROM small_blobs WHERE id = ?1", args![row.id])?;
                    }
                    Some(_) => {}
                    None => delete_node(tx, row.id)?,
                }
            }
            Ok(())
        })?;
        self.engine.shrink()
    }

    /// The ids of all blobs that a piece, a replica or the trash refers to.
    pub fn referenced_blobs(&self) -> Result<HashSet<u64>> {
        let sql = "SELECT blob FROM pieces UNION ALL SELECT blob FROM replicas
                   UNION ALL SELECT blob FROM trash WHERE blob IS NOT NULL";
        self.read_at_length(|tx| tx.rows(sql, args![]))?
            .map(|mut row| Ok(row.decoded::<BlobRef>()?.id))
            .collect()
    }
}
