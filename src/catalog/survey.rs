//! Many files at once, in a number of queries that does not grow with theirs.

use std::collections::HashMap;

use super::content::{ContentRows, ExtentRow, PieceRow};
use super::nodes::attr_columns;
use super::replicas::{Replica, select_replicas};
use super::sql::args;
use super::xattrs::{Xattr, past};
use super::{Catalog, Entry};
use crate::Result;

/// Everything below a directory that a view could show.
#[derive(Default)]
pub(crate) struct Subtree {
    /// By directory, in the order of a listing.
    pub entries: HashMap<u64, Vec<Entry>>,
    /// By inode.
    pub xattrs: HashMap<u64, Vec<Xattr>>,
}

/// One file's blocks, and where they and their replicas are.
pub(crate) struct Survey {
    pub content: ContentRows,
    /// By piece: the names of the machines, with commas between.
    pub hosts: HashMap<u64, String>,
    pub replicas: Vec<Replica>,
}

macro_rules! below {
    ($($rest:expr),*) => {
        concat!(
            "WITH RECURSIVE below (parent, place, name, ino) AS (
                 SELECT parent, place, name, ino FROM entries
                 WHERE parent = ?1 AND substr(name, 1, 1) NOT IN (?2, ?3)
                 UNION ALL SELECT e.parent, e.place, e.name, e.ino
                 FROM below b JOIN entries e ON e.parent = b.ino
                 WHERE substr(e.name, 1, 1) NOT IN (?2, ?3)) ",
            $($rest),*
        )
    };
}

impl Catalog {
    /// The tree below `dir` without the names that start with a `hidden` byte, and its extended
    /// attributes that start with `prefix`.
    pub fn subtree(&self, dir: u64, hidden: [u8; 2], prefix: &str) -> Result<Subtree> {
        let entries = below!(
            "SELECT b.parent, b.place, b.name, ",
            attr_columns!(),
            " FROM below b JOIN nodes n ON n.ino = b.ino ORDER BY b.place"
        );
        let xattrs = below!(
            "SELECT DISTINCT x.ino, x.name, x.data FROM below b JOIN xattrs x ON x.ino = b.ino
             WHERE x.name >= ?4 AND x.name < ?5 ORDER BY x.name"
        );
        self.read(|tx| {
            let mut tree = Subtree::default();
            for mut row in tx.rows(entries, args![dir, &hidden[..1], &hidden[1..]])? {
                tree.entries.entry(row.number()).or_default().push(Entry::from_row(row));
            }
            for mut row in
                tx.rows(xattrs, args![dir, &hidden[..1], &hidden[1..], prefix, &past(prefix)])?
            {
                tree.xattrs.entry(row.number()).or_default().push((row.bytes(), row.bytes()));
            }
            Ok(tree)
        })
    }

    /// The latest versions of those of the files that still exist. There is at least one in `inos`.
    pub fn survey(&self, inos: &[u64]) -> Result<HashMap<u64, Survey>> {
        let inos: Vec<_> = inos.iter().map(u64::to_string).collect();
        let of_files = |select: &str| format!("{select} WHERE ino IN ({})", inos.join(","));
        let nodes = of_files("SELECT ino, version, edition, size, shape, map_sum FROM nodes");
        let extents = of_files("SELECT ino, start, len, piece, skip FROM extents");
        let pieces = of_files("SELECT ino, id, len, blob, summary, hosts FROM pieces");
        let replicas = of_files(select_replicas!(""));
        self.read(|tx| {
            let mut files = HashMap::new();
            for mut row in tx.rows(&nodes, args![])? {
                let (ino, content) = (row.number(), ContentRows::without_extents(&mut row));
                files.insert(ino, Survey { content, hosts: HashMap::new(), replicas: Vec::new() });
            }
            for mut row in tx.rows(&extents, args![])? {
                let Some(file) = files.get_mut(&row.number()) else { continue };
                file.content.extents.push(ExtentRow::from_row(row));
            }
            for mut row in tx.rows(&pieces, args![])? {
                let Some(file) = files.get_mut(&row.number()) else { continue };
                let piece = PieceRow::from_row(&mut row)?;
                file.hosts.insert(piece.id, row.text());
                file.content.pieces.push(piece);
            }
            for replica in tx.rows(&replicas, args![])?.map(Replica::from_row) {
                let replica = replica?;
                files.entry(replica.ino).and_modify(|file| file.replicas.push(replica));
            }
            files.values_mut().for_each(|file| file.content.extents.sort_by_key(|row| row.start));
            Ok(files)
        })
    }

    /// The entries in `dir` that lead to `ino`.
    pub fn names_in(&self, dir: u64, ino: u64) -> Result<Vec<Entry>> {
        let sql = concat!(
            "SELECT e.place, e.name, ",
            attr_columns!(),
            " FROM entries e JOIN nodes n ON n.ino = e.ino WHERE e.ino = ?2 AND e.parent + 0 = ?1"
        );
        Ok(self.read(|tx| tx.rows(sql, args![dir, ino]))?.map(Entry::from_row).collect())
    }

    /// The edition since which a file has only been appended to.
    pub fn rewritten(&self, ino: u64) -> Result<u64> {
        self.read(|tx| tx.number("SELECT rewritten FROM nodes WHERE ino = ?1", args![ino]))
    }
}
