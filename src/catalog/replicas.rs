//! The replica registry.

use super::sql::{Row, Tx, args};
use super::{Catalog, trash};
use crate::blobs::BlobRef;
use crate::{Result, codec};

/// A copy of a block, sorted on one of its columns.
#[derive(Clone, Debug)]
pub(crate) struct Replica {
    pub piece: u64,
    /// The place of the sorted column in the block.
    pub column: u32,
    pub ino: u64,
    /// Whether `index_on_write` made it, so that it is never evicted.
    pub pinned: bool,
    /// Eviction takes the lowest first.
    pub worth: i64,
    pub uses: u64,
    pub built: i64,
    pub blob: BlobRef,
    /// The column's name as users know it.
    pub label: String,
    /// The node that built it.
    pub node: String,
    /// How it is sorted and which columns it has.
    pub info: Vec<u8>,
}

/// The stored bytes of the volume's blocks and of its adaptive replicas.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Totals {
    pub blocks: u64,
    pub replicas: u64,
}

macro_rules! select_replicas {
    ($rest:literal) => {
        concat!(
            "SELECT piece, col, ino, pinned, worth, uses, built, blob, label, node, info",
            " FROM replicas ",
            $rest
        )
    };
}

pub(super) use select_replicas;

impl Replica {
    pub(super) fn from_row(mut row: Row) -> Result<Self> {
        Ok(Self {
            piece: row.number(),
            column: row.number() as u32,
            ino: row.number(),
            pinned: row.number() != 0,
            worth: row.signed(),
            uses: row.number(),
            built: row.signed(),
            blob: row.decoded()?,
            label: row.text(),
            node: row.text(),
            info: row.bytes(),
        })
    }
}

/// False if the block has a replica on that column already.
pub(super) fn insert(tx: &mut Tx<'_>, replica: &Replica) -> Result<bool> {
    let Replica { piece, column, ino, pinned, worth, uses, built, blob, label, node, info } =
        replica;
    let inserted = tx.run(
        "INSERT INTO replicas VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13)
         ON CONFLICT DO NOTHING",
        args![
            *piece,
            *column,
            *ino,
            blob.id,
            blob.stored(),
            *pinned,
            *worth,
            *uses,
            *built,
            &codec::encode(blob),
            &**label,
            &**node,
            info
        ],
    )?;
    Ok(inserted > 0)
}

fn retire(tx: &mut Tx<'_>, replica: &Replica) -> Result<bool> {
    let sql = "DELETE FROM replicas WHERE piece = ?1 AND col = ?2 AND id = ?3";
    let found = tx.run(sql, args![replica.piece, replica.column, replica.blob.id])? > 0;
    if found {
        trash::add_blob(tx, &replica.blob, replica.blob.id, 1, 0)?;
    }
    Ok(found)
}

pub(super) fn retire_all(tx: &mut Tx<'_>, piece: u64) -> Result<()> {
    for row in tx.rows(select_replicas!("WHERE piece = ?1"), args![piece])? {
        retire(tx, &Replica::from_row(row)?)?;
    }
    Ok(())
}

impl Catalog {
    pub fn replicas_of_file(&self, ino: u64) -> Result<Vec<Replica>> {
        let sql = select_replicas!("WHERE ino = ?1 ORDER BY piece, col");
        self.read(|tx| tx.rows(sql, args![ino]))?.map(Replica::from_row).collect()
    }

    pub fn replicas_of_block(&self, piece: u64) -> Result<Vec<Replica>> {
        let sql = select_replicas!("WHERE piece = ?1 ORDER BY col");
        self.read(|tx| tx.rows(sql, args![piece]))?.map(Replica::from_row).collect()
    }

    /// The adaptive replicas that are worth least.
    pub fn least_worth(&self, limit: usize) -> Result<Vec<Replica>> {
        let sql = select_replicas!("WHERE pinned = 0 ORDER BY worth LIMIT ?1");
        self.read(|tx| tx.rows(sql, args![limit]))?.map(Replica::from_row).collect()
    }

    /// The next blocks after `after` that have a replica, of files that have a name.
    pub fn indexed_blocks(&self, after: u64, limit: usize) -> Result<Vec<u64>> {
        let sql = "SELECT DISTINCT r.piece FROM replicas r JOIN nodes n ON n.ino = r.ino
                   WHERE r.piece > ?1 AND n.nlink > 0 ORDER BY r.piece LIMIT ?2";
        Ok(self.read(|tx| tx.rows(sql, args![after, limit]))?.map(|mut row| row.number()).collect())
    }

    /// Registers a replica, in place of `old` if given. False if its block is gone, or if another
    /// builder was first.
    pub fn publish(&self, replica: &Replica, old: Option<&Replica>) -> Result<bool> {
        self.write_blobs(&[replica.blob.id], |tx| {
            if tx.row("SELECT id FROM pieces WHERE id = ?1", args![replica.piece])?.is_none() {
                return Ok(false);
            }
            if let Some(old) = old {
                retire(tx, old)?;
            }
            insert(tx, replica)
        })
    }

    /// Returns how many of them were still there.
    pub fn drop_replicas(&self, replicas: &[Replica]) -> Result<u64> {
        if replicas.is_empty() {
            return Ok(0);
        }
        self.write(|tx| replicas.iter().map(|replica| retire(tx, replica).map(u64::from)).sum())
    }

    pub fn totals(&self) -> Result<Totals> {
        self.read_at_length(|tx| {
            Ok(Totals {
                blocks: tx.number(
                    "SELECT CAST(SUM(stored) AS BIGINT) FROM pieces WHERE summary IS NOT NULL",
                    args![],
                )?,
                replicas: tx.number(
                    "SELECT CAST(SUM(stored) AS BIGINT) FROM replicas WHERE pinned = 0",
                    args![],
                )?,
            })
        })
    }
}
