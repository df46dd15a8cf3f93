//! The catalog's tables and its format version.

use super::sql::{Tx, args};
use super::{Catalog, ROOT, meta, now};
use crate::{Error, Result};

/// The format of the volumes that this release writes.
pub(crate) const FORMAT: u64 = 1;

/// A table that a backup holds.
pub(super) struct Table {
    pub name: &'static str,
    /// How many of the leading columns are the primary key.
    pub keys: usize,
    pub columns: &'static str,
}

pub(super) const TABLES: &[Table] = &[
    // The format version, the next free id, the job clock and the count of backups; the volume's
    // id and its blob store's URL.
    Table { name: "meta", keys: 1, columns: "name BYTEA, number BIGINT, data BYTEA" },
    // `version` counts changes to a file's extents, `edition` those that changed its bytes.
    // Since the edition `rewritten` it has only been appended to. `map_sum` covers size and
    // extents.
    Table {
        name: "nodes",
        keys: 1,
        columns: "ino BIGINT, mode BIGINT, uid BIGINT, gid BIGINT, nlink BIGINT, rdev BIGINT, size BIGINT, \
                  atime BIGINT, mtime BIGINT, ctime BIGINT, version BIGINT, edition BIGINT, unsealed BIGINT, \
                  target BYTEA, shape BYTEA, rewritten BIGINT, map_sum BIGINT",
    },
    // `place` orders a listing and never changes, so offsets stay good while entries come and go.
    Table {
        name: "entries",
        keys: 2,
        columns: "parent BIGINT, name BYTEA, ino BIGINT, place BIGINT",
    },
    Table { name: "xattrs", keys: 2, columns: "ino BIGINT, name BYTEA, data BYTEA" },
    Table {
        name: "extents",
        keys: 2,
        columns: "ino BIGINT, start BIGINT, len BIGINT, piece BIGINT, skip BIGINT",
    },
    // A piece with a summary is a block; the others are raw. `hosts` held it when it was written,
    // and `born` is what the count of backups stood at.
    Table {
        name: "pieces",
        keys: 1,
        columns: "id BIGINT, ino BIGINT, len BIGINT, stored BIGINT, blob BYTEA, summary BYTEA, hosts BYTEA, \
                  born BIGINT",
    },
    Table { name: "small_blobs", keys: 1, columns: "id BIGINT, data BYTEA" },
    Table {
        name: "replicas",
        keys: 2,
        columns: "piece BIGINT, col BIGINT, ino BIGINT, id BIGINT, stored BIGINT, pinned BIGINT, worth BIGINT, \
                  uses BIGINT, built BIGINT, blob BYTEA, label BYTEA, node BYTEA, info BYTEA",
    },
    // What the indexer has learnt about a column of a directory's tables.
    Table { name: "lessons", keys: 2, columns: "dir BIGINT, label BYTEA, data BYTEA" },
    // A row with no blob is a file with no name left. `since` is 0 until a mount dates the row.
    // The blob stays until there is a backup with at least the number `backup`.
    Table {
        name: "trash",
        keys: 1,
        columns: "id BIGINT, owner BIGINT, version BIGINT, since BIGINT, blob BYTEA, backup BIGINT",
    },
];

/// The tables that describe running mounts, and so are in no backup.
const LIVE_TABLES: &[Table] = &[
    Table {
        name: "mounts",
        keys: 1,
        columns: "id BIGINT, seen BIGINT, expires BIGINT, writes BIGINT, node BYTEA",
    },
    Table { name: "ranges", keys: 1, columns: "start BIGINT, len BIGINT, mount BIGINT" },
    Table { name: "leases", keys: 1, columns: "ino BIGINT, mount BIGINT" },
    Table { name: "holds", keys: 2, columns: "owner BIGINT, holder BIGINT, version BIGINT" },
];

const INDEXES: &[&str] = &[
    "CREATE INDEX entries_in_order ON entries (parent, place, ino)",
    "CREATE INDEX entries_of_node ON entries (ino)",
    "CREATE INDEX nodes_unsealed ON nodes (ino) WHERE unsealed = 1",
    "CREATE INDEX pieces_of_file ON pieces (ino)",
    "CREATE INDEX replicas_of_file ON replicas (ino)",
    "CREATE INDEX replicas_by_worth ON replicas (pinned, worth)",
    "CREATE INDEX leases_of_mount ON leases (mount)",
    "CREATE INDEX holds_of_mount ON holds (holder)",
];

/// The counters in `meta` of a new volume.
const FIRST_NUMBERS: [(&str, u64); 5] =
    [("format", FORMAT), ("next_id", ROOT + 1), ("clock", 0), ("backups", 0), ("backed_up", 0)];

impl Table {
    pub fn names(&self) -> Vec<&'static str> {
        self.columns.split(", ").filter_map(|column| column.split(' ').next()).collect()
    }

    fn definition(&self) -> String {
        let columns = match self.keys {
            1 => self.columns.replacen(',', " PRIMARY KEY,", 1),
            keys => format!("{}, PRIMARY KEY ({})", self.columns, self.names()[..keys].join(", ")),
        };
        format!("CREATE TABLE IF NOT EXISTS {} ({columns})", self.name)
    }
}

/// Makes the tables, in a database that holds no volume.
pub(super) fn create_tables(tx: &mut Tx<'_>) -> Result<()> {
    for table in TABLES.iter().chain(LIVE_TABLES) {
        tx.run(&table.definition(), args![])?;
    }
    if tx.number("SELECT COUNT(*) FROM meta", args![])? > 0 {
        return Err(Error::new(libc::EEXIST, "there is a volume here already"));
    }
    INDEXES.iter().try_for_each(|index| tx.run(index, args![]).map(drop))
}

pub(crate) fn check_format(format: u64) -> Result<()> {
    if format > FORMAT {
        return Err(Error::invalid(format!(
            "the volume has format version {format}, and this liahfs reads up to version \
             {FORMAT}: upgrade liahfs"
        )));
    }
    Ok(())
}

impl Catalog {
    /// Makes an empty volume that belongs to the calling user.
    pub fn create(&self, id: &str, blobs_url: Option<&str>) -> Result<()> {
        let (uid, gid) = (nix::unistd::geteuid().as_raw(), nix::unistd::getegid().as_raw());
        self.write(|tx| {
            create_tables(tx)?;
            for (name, number) in FIRST_NUMBERS {
                tx.run("INSERT INTO meta (name, number) VALUES (?1, ?2)", args![name, number])?;
            }
            for (name, data) in [("id", Some(id)), ("blobs", blobs_url)] {
                tx.run("INSERT INTO meta (name, data) VALUES (?1, ?2)", args![name, data])?;
            }
            tx.run(
                "INSERT INTO nodes
                 VALUES (?1, ?2, ?3, ?4, 2, 0, 0, ?5, ?5, ?5, 0, 0, 0, NULL, NULL, 0, 0)",
                args![ROOT, libc::S_IFDIR | 0o755, uid, gid, now()],
            )
        })?;
        self.sync()
    }

    /// Whether the database holds a volume. One of a later format is an error.
    pub fn exists(&self) -> Result<bool> {
        let find = match self.is_shared() {
            true => "SELECT COUNT(to_regclass('meta'))",
            false => "SELECT COUNT(*) FROM sqlite_master WHERE name = 'meta'",
        };
        let format = self.read(|tx| match tx.number(find, args![])? {
            0 => Ok(0),
            _ => meta::number(tx, "format"),
        })?;
        check_format(format)?;
        Ok(format > 0)
    }

    /// Where the blobs are, unless they are beside the embedded catalog.
    pub fn blobs_url(&self) -> Result<Option<String>> {
        Ok(Some(self.read(|tx| meta::text(tx, "blobs"))?).filter(|url| !url.is_empty()))
    }

    /// What tells this volume from all others.
    pub fn volume_id(&self) -> Result<String> {
        self.read(|tx| meta::text(tx, "id"))
    }
}
