//! The block map: which pieces hold a file's bytes.

use std::ops::Range;

use super::dump::{backups, first_backup_without};
use super::nodes::attr;
use super::replicas::{self, Replica};
use super::sql::{Row, Tx, args};
use super::{Catalog, trash};
use crate::blobs::{BlobRef, NewBlob};
use crate::{Error, Result, codec};

/// `len` bytes of a file at `start`, which are those of a piece at `skip`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ExtentRow {
    pub start: u64,
    pub len: u64,
    pub piece: u64,
    pub skip: u64,
}

/// An immutable run of bytes that belongs to one file.
#[derive(Clone, Debug)]
pub(crate) struct PieceRow {
    pub id: u64,
    pub len: u64,
    pub blob: BlobRef,
    /// What a block holds; none for a raw piece.
    pub summary: Option<Vec<u8>>,
}

impl ExtentRow {
    pub(super) fn from_row(mut row: Row) -> Self {
        Self { start: row.number(), len: row.number(), piece: row.number(), skip: row.number() }
    }
}

/// A checksum of a file's size and extents; 0 for an empty file. The databases have none of their
/// own.
pub(crate) fn map_sum(size: u64, extents: &[ExtentRow]) -> u32 {
    let numbers = extents.iter().flat_map(|row| [row.start, row.len, row.piece, row.skip]);
    let numbers = numbers.chain((size > 0).then_some(size));
    crc32fast::hash(&numbers.flat_map(u64::to_le_bytes).collect::<Vec<_>>())
}

impl PieceRow {
    pub(super) fn from_row(row: &mut Row) -> Result<Self> {
        Ok(Self {
            id: row.number(),
            len: row.number(),
            blob: row.decoded()?,
            summary: row.optional(),
        })
    }
}

/// One version of a file.
pub(crate) struct ContentRows {
    pub version: u64,
    pub edition: u64,
    pub size: u64,
    /// What was detected of the file, if its bytes have not changed since.
    pub shape: Option<Vec<u8>>,
    pub map_sum: u32,
    pub extents: Vec<ExtentRow>,
    pub pieces: Vec<PieceRow>,
}

impl ContentRows {
    pub(super) fn without_extents(node: &mut Row) -> Self {
        let (version, edition, size) = (node.number(), node.number(), node.number());
        let (shape, map_sum) = (node.optional(), node.number() as u32);
        Self { version, edition, size, shape, map_sum, extents: vec![], pieces: vec![] }
    }
}

/// The step from one version of a file to the next.
pub(crate) struct Commit<'a> {
    pub ino: u64,
    /// The version that the step starts from.
    pub version: u64,
    pub edition: u64,
    pub size: u64,
    pub map_sum: u32,
    pub mtime: Option<i64>,
    pub ctime: Option<i64>,
    pub shape: Option<&'a [u8]>,
    /// Whether the sealer has work left.
    pub unsealed: bool,
    /// Whether bytes that the file had are changed or gone.
    pub rewrites: bool,
    /// Whether the bytes stay the same.
    pub seals: bool,
    /// Whether the writer has more to come, and so goes on keeping other mounts out.
    pub keeps_lease: bool,
    /// The extents that start in this range give way to `extents`.
    pub replaced: Range<u64>,
    pub extents: &'a [ExtentRow],
    pub new_pieces: Vec<(PieceRow, NewBlob)>,
    pub new_replicas: Vec<Replica>,
    pub dead_pieces: Vec<u64>,
}

impl Commit<'_> {
    /// Moves the file on to its next version, unless it has left the one that the step starts from.
    fn advance_node(&self, tx: &mut Tx<'_>) -> Result<()> {
        let changed = tx.run(
            "UPDATE nodes SET version = ?2, edition = ?3, size = ?4, mtime = COALESCE(?5, mtime),
                 ctime = CASE WHEN ?6 > ctime THEN ?6 ELSE ctime END, shape = ?7, unsealed = ?8,
                 rewritten = CASE WHEN ?10 = 1 THEN ?3 ELSE rewritten END, map_sum = ?11
             WHERE ino = ?1 AND version = ?9",
            args![
                self.ino,
                self.version + 1,
                self.edition,
                self.size,
                self.mtime,
                self.ctime.unwrap_or(i64::MIN),
                self.shape,
                self.unsealed,
                self.version,
                self.rewrites,
                self.map_sum
            ],
        )?;
        if changed == 0 {
            attr(tx, self.ino)?;
            let cause = "another node changed the file meanwhile; open it again";
            return Err(Error::new(libc::ESTALE, cause));
        }
        Ok(())
    }

    fn replace_extents(&self, tx: &mut Tx<'_>) -> Result<()> {
        let Range { start, end } = self.replaced;
        if start < end {
            let sql = "DELETE FROM extents WHERE ino = ?1 AND start >= ?2 AND start < ?3";
            tx.run(sql, args![self.ino, start, end])?;
        }
        for &ExtentRow { start, len, piece, skip } in self.extents {
            let sql = "INSERT INTO extents VALUES (?1, ?2, ?3, ?4, ?5)";
            tx.run(sql, args![self.ino, start, len, piece, skip])?;
        }
        Ok(())
    }

    fn insert_pieces(&self, tx: &mut Tx<'_>) -> Result<()> {
        let born = if self.new_pieces.is_empty() { 0 } else { backups(tx)? };
        for (piece, blob) in &self.new_pieces {
            tx.run(
                "INSERT INTO pieces VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)",
                args![
                    piece.id,
                    self.ino,
                    piece.len,
                    piece.blob.stored(),
                    &codec::encode(&piece.blob),
                    piece.summary.as_ref(),
                    &*blob.hosts,
                    born
                ],
            )?;
            keep_small_blob(tx, blob)?;
        }
        Ok(())
    }
}

fn keep_small_blob(tx: &mut Tx<'_>, blob: &NewBlob) -> Result<()> {
    let Some(data) = &blob.inline else { return Ok(()) };
    tx.run("INSERT INTO small_blobs VALUES (?1, ?2)", args![blob.at.id, &data[..]]).map(drop)
}

/// Moves a piece and its replicas to the trash. Readers of versions before `version` need it.
pub(super) fn retire_piece(tx: &mut Tx<'_>, ino: u64, piece: u64, version: u64) -> Result<()> {
    let Some(mut row) =
        tx.row("DELETE FROM pieces WHERE id = ?1 RETURNING blob, born", args![piece])?
    else {
        return Ok(());
    };
    let blob: BlobRef = row.decoded()?;
    // An inline blob is in the backups itself.
    let backup = if blob.inline { 0 } else { first_backup_without(tx, row.number())? };
    trash::add_blob(tx, &blob, ino, version, backup)?;
    replicas::retire_all(tx, piece)
}

impl Catalog {
    pub fn content(&self, ino: u64) -> Result<ContentRows> {
        self.read(|tx| {
            let node = tx.row(
                "SELECT version, edition, size, shape, map_sum FROM nodes WHERE ino = ?1",
                args![ino],
            )?;
            let mut node = node.ok_or(Error::code(libc::ENOENT))?;
            let extents = tx.rows(
                "SELECT start, len, piece, skip FROM extents WHERE ino = ?1 ORDER BY start",
                args![ino],
            )?;
            let pieces =
                tx.rows("SELECT id, len, blob, summary FROM pieces WHERE ino = ?1", args![ino])?;
            Ok(ContentRows {
                extents: extents.map(ExtentRow::from_row).collect(),
                pieces: pieces
                    .map(|mut row| PieceRow::from_row(&mut row))
                    .collect::<Result<_>>()?,
                ..ContentRows::without_extents(&mut node)
            })
        })
    }

    /// Makes the next version of a file, unless another mount has made one or is writing.
    pub fn commit(&self, commit: &Commit<'_>) -> Result<()> {
        let (ino, next) = (commit.ino, commit.version + 1);
        let ids: Vec<_> = commit
            .new_pieces
            .iter()
            .map(|(piece, _)| piece.blob.id)
            .chain(commit.new_replicas.iter().map(|replica| replica.blob.id))
            .collect();
        self.write_blobs(&ids, |tx| {
            if self.is_shared() {
                self.check_lease(tx, ino, commit.seals)?;
            }
            if self.is_shared() && !commit.keeps_lease {
                tx.run("DELETE FROM leases WHERE ino = ?1", args![ino])?;
            }
            commit.advance_node(tx)?;
            commit.replace_extents(tx)?;
            commit.insert_pieces(tx)?;
            for replica in &commit.new_replicas {
                replicas::insert(tx, replica)?;
            }
            commit.dead_pieces.iter().try_for_each(|&piece| retire_piece(tx, ino, piece, next))
        })
    }

    /// A piece, and the file that it belongs to.
    pub fn piece(&self, id: u64) -> Result<Option<(u64, PieceRow)>> {
        let row = self.read(|tx| {
            tx.row("SELECT ino, id, len, blob, summary FROM pieces WHERE id = ?1", args![id])
        })?;
        row.map(|mut row| Ok((row.number(), PieceRow::from_row(&mut row)?))).transpose()
    }

    /// Gives a piece a sound blob for its damaged one. False if the piece has moved on.
    pub fn replace_blob(&self, piece: u64, old: &BlobRef, new: &NewBlob) -> Result<bool> {
        self.write_blobs(&[new.at.id], |tx| {
            let changed = tx.run(
                "UPDATE pieces SET blob = ?3, stored = ?4, hosts = ?5 WHERE id = ?1 AND blob = ?2",
                args![
                    piece,
                    &codec::encode(old),
                    &codec::encode(&new.at),
                    new.at.stored(),
                    &*new.hosts
                ],
            )?;
            if changed > 0 {
                keep_small_blob(tx, new)?;
                trash::add_blob(tx, old, old.id, 0, 0)?;
            }
            Ok(changed > 0)
        })
    }

    pub fn small_blob(&self, id: u64) -> Result<Vec<u8>> {
        let row =
            self.read(|tx| tx.row("SELECT data FROM small_blobs WHERE id = ?1", args![id]))?;
        row.map(|mut row| row.bytes())
            .ok_or_else(|| Error::damaged(format!("blob {id} is missing from the catalog")))
    }

    /// The files that the sealer has work on.
    pub fn unsealed(&self) -> Result<Vec<u64>> {
        let rows = self.read(|tx| tx.rows("SELECT ino FROM nodes WHERE unsealed = 1", args![]))?;
        Ok(rows.map(|mut row| row.number()).collect())
    }

    /// Gives the sealer every file at or below `ino` that is not empty, and returns them.
    pub fn unseal_below(&self, ino: u64) -> Result<Vec<u64>> {
        let sql = "WITH RECURSIVE below (ino) AS (
                       SELECT CAST(?1 AS BIGINT)
                       UNION SELECT e.ino FROM below JOIN entries e ON e.parent = below.ino)
                   UPDATE nodes SET unsealed = 1
                   WHERE ino IN (SELECT ino FROM below) AND version > 0 RETURNING ino";
        Ok(self.write(|tx| tx.rows(sql, args![ino]))?.map(|mut row| row.number()).collect())
    }

    /// The next regular files after inode `after`, that have a name.
    pub fn files(&self, after: u64, limit: usize) -> Result<Vec<u64>> {
        let sql = "SELECT ino FROM nodes WHERE ino > ?1 AND nlink > 0 AND mode & ?2 = ?3
                   ORDER BY ino LIMIT ?4";
        let rows =
            self.read(|tx| tx.rows(sql, args![after, libc::S_IFMT, libc::S_IFREG, limit]))?;
        Ok(rows.map(|mut row| row.number()).collect())
    }
}
