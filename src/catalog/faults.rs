//! The rules that hold between the catalog's tables, as `fsck` checks them.

use super::Catalog;
use super::sql::args;
use crate::Result;

/// What is wrong with each inode that a query finds. 61440 masks the file type, and 16384 is a
/// directory.
const RULES: &[(&str, &str)] = &[
    (
        "has a name but does not exist",
        "SELECT ino FROM entries e WHERE NOT EXISTS (SELECT 1 FROM nodes n WHERE n.ino = e.ino)",
    ),
    (
        "has a name in something that is no directory",
        "SELECT ino FROM entries e WHERE NOT EXISTS (SELECT 1 FROM nodes n
         WHERE n.ino = e.parent AND n.mode & 61440 = 16384 AND n.nlink > 0)",
    ),
    (
        "has a wrong link count",
        "SELECT ino FROM nodes n WHERE mode & 61440 <> 16384
         AND nlink <> (SELECT COUNT(*) FROM entries e WHERE e.ino = n.ino)",
    ),
    (
        "has no name and is not in the trash",
        "SELECT ino FROM nodes n WHERE nlink = 0
         AND NOT EXISTS (SELECT 1 FROM trash t WHERE t.id = n.ino)",
    ),
    (
        "has a piece that holds none of its bytes",
        "SELECT DISTINCT ino
         FROM (SELECT ino, id FROM pieces EXCEPT SELECT ino, piece FROM extents) unused",
    ),
    (
        "has a replica of a block that does not exist",
        "SELECT DISTINCT ino FROM replicas r
         WHERE NOT EXISTS (SELECT 1 FROM pieces p WHERE p.id = r.piece)",
    ),
];

impl Catalog {
    /// The catalog's inconsistencies, in words.
    pub fn faults(&self) -> Result<Vec<String>> {
        let own = self.engine.faults()?;
        self.read_at_length(|tx| {
            let mut faults: Vec<_> =
                own.iter().map(|fault| format!("the catalog: {fault}")).collect();
            for (fault, sql) in RULES {
                faults.extend(
                    tx.rows(sql, args![])?
                        .map(|mut row| format!("the catalog: inode {} {fault}", row.number())),
                );
            }
            Ok(faults)
        })
    }
}
