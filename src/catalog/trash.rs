//! What nothing refers to any more, kept until its last reader on any mount is done.

use std::collections::HashSet;

use super::content::retire_piece;
use super::mounts::{CLOCK_SKEW, alive_since};
use super::sql::{Row, Tx, args};
use super::{Catalog, now};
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

pub(super) fn add_blob(tx: &mut Tx<'_>, blob: &BlobRef, owner: u64, version: u64) -> Result<()> {
    tx.run(
        "INSERT INTO trash VALUES (?1, ?2, ?3, ?4, ?5)",
        args![blob.id, owner, version, now(), &codec::encode(blob)],
    )
    .map(drop)
}

pub(super) fn add_node(tx: &mut Tx<'_>, ino: u64) -> Result<()> {
    tx.run("INSERT INTO trash VALUES (?1, ?1, ?2, ?3, NULL)", args![ino, i64::MAX, now()]).map(drop)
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
    /// The next rows after id `after` that every other mount has seen and none of them holds.
    pub fn unheld_trash(&self, after: u64, limit: usize) -> Result<Vec<Trash>> {
        let sql = "SELECT id, owner, version, blob FROM trash t WHERE id > ?1
                   AND NOT EXISTS (SELECT 1 FROM mounts m WHERE m.id <> ?2 AND m.seen > ?3 AND m.seen < t.since + ?4)
                   AND NOT EXISTS (SELECT 1 FROM holds h
                       WHERE h.owner = t.owner AND h.version < t.version AND h.holder <> ?2 AND h.expires > ?5)
                   ORDER BY id LIMIT ?6";
        let alive = if self.is_shared() { alive_since() } else { i64::MAX };
        self.read(|tx| {
            tx.rows(sql, args![after, self.mount_id(), alive, CLOCK_SKEW, now(), limit])
        })?
        .map(Trash::from_row)
        .collect()
    }

    /// Forgets rows whose blobs are deleted from the store. A file's pieces take its place in the trash.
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
        let sql = "SELECT blob FROM pieces UNION ALL SELECT blob FROM replicas UNION ALL SELECT blob FROM trash WHERE blob IS NOT NULL";
        self.read(|tx| tx.rows(sql, args![]))?
            .map(|mut row| Ok(row.decoded::<BlobRef>()?.id))
            .collect()
    }
}
