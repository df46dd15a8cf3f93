//! What the indexer has learnt from jobs.

use super::sql::args;
use super::{Catalog, meta};
use crate::Result;

/// What a replica has been good for since that was last recorded.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Usage {
    pub worth: i64,
    pub uses: u64,
}

impl Catalog {
    /// The number of jobs that the volume has seen.
    pub fn clock(&self) -> Result<u64> {
        self.read(|tx| meta::number(tx, "clock"))
    }

    /// What is known of each filtered column of a directory, by label.
    pub fn lessons(&self, dir: u64) -> Result<Vec<(String, Vec<u8>)>> {
        let rows =
            self.read(|tx| tx.rows("SELECT label, data FROM lessons WHERE dir = ?1", args![dir]))?;
        Ok(rows.map(|mut row| (row.text(), row.bytes())).collect())
    }

    /// Records lessons by directory and label, and usage by block and column. Moves the job clock
    /// on to `clock`, and returns where it stands, which other mounts may have moved further.
    pub fn learn(
        &self,
        clock: u64,
        lessons: &[(u64, String, Vec<u8>)],
        usage: &[((u64, u32), Usage)],
    ) -> Result<u64> {
        self.write(|tx| {
            for (dir, label, data) in lessons {
                let sql = "INSERT INTO lessons VALUES (?1, ?2, ?3)
                           ON CONFLICT (dir, label) DO UPDATE SET data = excluded.data";
                tx.run(sql, args![*dir, &**label, data])?;
            }
            for &((piece, column), Usage { worth, uses }) in usage {
                let sql = "UPDATE replicas SET worth = ?3, uses = uses + ?4
                           WHERE piece = ?1 AND col = ?2";
                tx.run(sql, args![piece, column, worth, uses])?;
            }
            meta::raise(tx, "clock", clock)?;
            meta::number(tx, "clock")
        })
    }
}
