//! The whole catalog as pages of rows that either database can take back.

use bincode::{Decode, Encode};

use super::engine::{Arg, Value};
use super::schema::{TABLES, Table, create_tables};
use super::sql::{Tx, args};
use super::{Catalog, meta};
use crate::{Error, Result};

/// Small enough that a page of the largest rows is a few megabytes.
const PAGE_ROWS: usize = 128;

/// Some rows of one table.
#[derive(Encode, Decode)]
pub(crate) struct Page {
    table: String,
    rows: Vec<Vec<Value>>,
}

fn placeholders(count: usize) -> String {
    (1..=count).map(|index| format!("?{index}")).collect::<Vec<_>>().join(", ")
}

/// The query for a table's first page, or for the page after a given key.
fn page_query(table: &Table, first: bool) -> String {
    let names = table.names();
    let key = names[..table.keys].join(", ");
    let after = if first {
        String::new()
    } else {
        format!("WHERE ({key}) > ({})", placeholders(table.keys))
    };
    format!(
        "SELECT {} FROM {} {after} ORDER BY {key} LIMIT {PAGE_ROWS}",
        names.join(", "),
        table.name
    )
}

/// The count of backups. It goes up when one starts, which makes it odd and is that backup's
/// number, and again when it ends.
pub(super) fn backups(tx: &mut Tx<'_>) -> Result<u64> {
    meta::number(tx, "backups")
}

/// The number of the newest whole backup.
pub(super) fn backed_up(tx: &mut Tx<'_>) -> Result<u64> {
    meta::number(tx, "backed_up")
}

/// The number from which backups do not need a blob that came at the count `born` and goes now.
pub(super) fn first_backup_without(tx: &mut Tx<'_>, born: u64) -> Result<u64> {
    Ok(match backups(tx)? {
        now if now == born && now % 2 == 0 => 0,
        now => now + 1,
    })
}

impl Catalog {
    /// Returns the number of a backup that starts now, which is above `last`.
    pub fn begin_backup(&self, last: u64) -> Result<u64> {
        self.write_live(|tx| {
            let number = (backups(tx)?.max(last) + 1) | 1;
            meta::raise(tx, "backups", number)?;
            Ok(number)
        })
    }

    pub fn end_backup(&self, number: u64) -> Result<()> {
        self.write_live(|tx| {
            meta::raise(tx, "backups", number + 1)?;
            meta::raise(tx, "backed_up", number)
        })
    }

    /// Hands every row of one snapshot to `sink`. None tells it to start, or to start over.
    pub fn dump(&self, mut sink: impl FnMut(Option<Page>) -> Result<()>) -> Result<()> {
        self.read_at_length(|tx| {
            sink(None)?;
            for table in TABLES {
                let mut key: Vec<Value> = Vec::new();
                loop {
                    let after: Vec<Arg<'_>> = key.iter().map(Arg::from).collect();
                    let rows = tx.0.query(&page_query(table, key.is_empty()), &after)?;
                    let Some(last) = rows.last() else { break };
                    key = last[..table.keys].to_vec();
                    sink(Some(Page { table: table.name.to_owned(), rows }))?;
                }
            }
            Ok(())
        })
    }

    /// Fills an empty database, all or nothing, from the `parts` that `read` gives by number.
    /// Ids below `next_id` are not handed out again. Returns the number of files.
    pub fn load(
        &self,
        parts: usize,
        read: impl Fn(usize) -> Result<Vec<Page>>,
        next_id: u64,
        blobs_url: Option<&str>,
    ) -> Result<u64> {
        let files = self.write(|tx| {
            create_tables(tx)?;
            for part in 0..parts {
                for page in read(part)? {
                    let table = TABLES.iter().find(|table| table.name == page.table);
                    let table =
                        table.ok_or_else(|| Error::damaged("the backup holds an unknown table"))?;
                    let sql = format!(
                        "INSERT INTO {} VALUES ({})",
                        table.name,
                        placeholders(table.names().len())
                    );
                    for row in &page.rows {
                        tx.run(&sql, &row.iter().map(Arg::from).collect::<Vec<_>>())?;
                    }
                }
            }
            meta::raise(tx, "next_id", next_id)?;
            tx.run("UPDATE meta SET data = ?2 WHERE name = ?1", args!["blobs", blobs_url])?;
            tx.number(
                "SELECT COUNT(*) FROM nodes WHERE nlink > 0 AND mode & ?1 = ?2",
                args![libc::S_IFMT, libc::S_IFREG],
            )
        })?;
        self.sync()?;
        Ok(files)
    }
}
