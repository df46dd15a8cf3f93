//! Extended attributes.

use super::sql::args;
use super::{Catalog, now};
use crate::{Error, Result};

/// A name and a value.
pub(super) type Xattr = (Vec<u8>, Vec<u8>);

/// A bound above the names that are `prefix` and then UTF-8.
pub(super) fn past(prefix: &str) -> Vec<u8> {
    [prefix.as_bytes(), &[0xff]].concat()
}

impl Catalog {
    /// Every extended attribute of an inode, by name.
    pub fn xattrs(&self, ino: u64) -> Result<Vec<Xattr>> {
        let rows = self.read(|tx| {
            tx.rows("SELECT name, data FROM xattrs WHERE ino = ?1 ORDER BY name", args![ino])
        })?;
        Ok(rows.map(|mut row| (row.bytes(), row.bytes())).collect())
    }

    /// Sets extended attributes together. One with no value is removed.
    pub fn set_xattrs(&self, ino: u64, changes: &[(&[u8], Option<&[u8]>)]) -> Result<()> {
        self.write(|tx| {
            if tx.run("UPDATE nodes SET ctime = ?2 WHERE ino = ?1", args![ino, now()])? == 0 {
                return Err(Error::code(libc::ENOENT));
            }
            for &(name, value) in changes {
                tx.run("DELETE FROM xattrs WHERE ino = ?1 AND name = ?2", args![ino, name])?;
                if value.is_some() {
                    tx.run("INSERT INTO xattrs VALUES (?1, ?2, ?3)", args![ino, name, value])?;
                }
            }
            Ok(())
        })
    }

    /// The inode, name and value of the extended attributes that start with `prefix`, on `ino` and
    /// the directories above it, farthest first.
    pub fn inherited_xattrs(&self, ino: u64, prefix: &str) -> Result<Vec<(u64, Xattr)>> {
        let rows = self.read(|tx| {
            tx.rows(
                "WITH RECURSIVE up (ino, depth) AS (
                     SELECT CAST(?1 AS BIGINT), CAST(0 AS BIGINT)
                     UNION SELECT e.parent, up.depth + 1 FROM up JOIN entries e ON e.ino = up.ino)
                 SELECT x.ino, x.name, x.data FROM up CROSS JOIN xattrs x
                 WHERE x.ino = up.ino AND x.name >= ?2 AND x.name < ?3
                 ORDER BY up.depth DESC, x.ino DESC",
                args![ino, prefix, &past(prefix)],
            )
        })?;
        Ok(rows.map(|mut row| (row.number(), (row.bytes(), row.bytes()))).collect())
    }
}
