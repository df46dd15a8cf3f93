//! The embedded database.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::fcntl::posix_fallocate;
use nix::sys::statvfs::statvfs;
use parking_lot::Mutex;
use rusqlite::types::{Assign, ValueRef};
use rusqlite::{Connection, ErrorCode, OpenFlags, ToSql, params_from_iter};

use super::engine::{Arg, Engine, Sql, Value, Work};
use crate::{Error, Result};

const IDLE_READERS: usize = 4;

/// A file of this size is kept beside the database and given up when the disk is full, so that
/// there is room to record a delete. The log is reused only once the database has grown by what
/// it holds, which is up to 4 MiB.
const BALLAST_BYTES: i64 = 6 << 20;

/// The pages given back in one transaction. Each passes through the log, on a disk that may be
/// full.
const VACUUM_PAGES: i64 = 256;

pub(super) struct Sqlite {
    path: PathBuf,
    readers: Mutex<Vec<Connection>>,
    writer: Mutex<Connection>,
}

impl Sqlite {
    pub fn open(path: &Path) -> Result<Self> {
        let writer = connect(path)?;
        // With a write-ahead log, NORMAL loses the latest commits at a power cut but never their
        // order.
        writer.execute_batch(
            "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
             PRAGMA journal_size_limit = 8388608;",
        )?;
        keep_ballast(path);
        Ok(Self { path: path.to_owned(), readers: Mutex::default(), writer: Mutex::new(writer) })
    }
}

/// Makes the ballast if it is missing and the disk has room to spare.
fn keep_ballast(database: &Path) {
    let ballast = database.with_extension("reserve");
    let has_room = || {
        statvfs(database).is_ok_and(|disk| {
            disk.blocks_available() * disk.fragment_size() >= 2 * BALLAST_BYTES as u64
        })
    };
    if !ballast.exists()
        && has_room()
        && let Ok(file) = File::create(&ballast)
    {
        // The volume works without it.
        let _ = posix_fallocate(&file, 0, BALLAST_BYTES);
    }
}

fn connect(path: &Path) -> Result<Connection> {
    // One process has the store, so its connections can agree on locks without system calls.
    let connection = Connection::open_with_flags_and_vfs(path, OpenFlags::default(), c"unix-excl")?;
    connection.busy_timeout(Duration::from_secs(30))?;
    connection.set_prepared_statement_cache_capacity(128);
    Ok(connection)
}

fn transact(connection: &Connection, begin: &str, work: Work<'_>) -> Result<()> {
    let mut session = Session(connection);
    session.execute(begin, &[])?;
    work(&mut session)?;
    session.execute("COMMIT", &[]).map(drop)
}

impl Engine for Sqlite {
    fn read(&self, work: Work<'_>) -> Result<()> {
        let idle = self.readers.lock().pop();
        let connection = idle.map_or_else(|| connect(&self.path), Ok)?;
        let result = transact(&connection, "BEGIN", work);
        let mut readers = self.readers.lock();
        if readers.len() < IDLE_READERS {
            readers.push(connection);
        }
        result
    }

    /// Each write empties the page cache of every connection but its own.
    fn glance(&self, work: Work<'_>) -> Result<()> {
        match self.writer.try_lock() {
            Some(writer) => transact(&writer, "BEGIN", work),
            None => self.read(work),
        }
    }

    fn write(&self, work: Work<'_>) -> Result<()> {
        let writer = self.writer.lock();
        let result = transact(&writer, "BEGIN IMMEDIATE", work);
        if result.as_ref().is_err_and(|error| error.errno() == libc::ENOSPC) {
            let _ = fs::remove_file(self.path.with_extension("reserve"));
            let _ = writer.execute_batch("PRAGMA wal_checkpoint(PASSIVE)");
            return transact(&writer, "BEGIN IMMEDIATE", work);
        }
        result
    }

    fn sync(&self) -> Result<()> {
        // SQLite syncs the database at each checkpoint, before it reuses the log. It holds no lock
        // on the log, so closing another descriptor of it is safe.
        Ok(File::open(self.path.with_extension("db-wal"))?.sync_data()?)
    }

    fn shrink(&self) -> Result<()> {
        let writer = self.writer.lock();
        let free: i64 = writer.query_row("PRAGMA freelist_count", [], |row| row.get(0))?;
        let mut vacuum = writer.prepare(&format!("PRAGMA incremental_vacuum({VACUUM_PAGES})"))?;
        for _ in 0..(free / VACUUM_PAGES).min(64) {
            let mut steps = vacuum.query([])?;
            while steps.next()?.is_some() {}
        }
        keep_ballast(&self.path);
        Ok(())
    }

    fn faults(&self) -> Result<Vec<String>> {
        let writer = self.writer.lock();
        let mut check = writer.prepare("PRAGMA integrity_check(20)")?;
        let lines = check
            .query_map([], |row| row.get::<_, String>(0))?
            .collect::<rusqlite::Result<Vec<_>>>()?;
        Ok(lines.into_iter().filter(|line| line != "ok").collect())
    }

    fn is_shared(&self) -> bool {
        false
    }
}

/// A connection whose open transaction is rolled back on drop, after a panic too.
struct Session<'a>(&'a Connection);

impl Drop for Session<'_> {
    fn drop(&mut self) {
        if !self.0.is_autocommit() {
            let _ = self.0.execute_batch("ROLLBACK");
        }
    }
}

impl Sql for Session<'_> {
    fn query(&mut self, sql: &str, args: &[Arg<'_>]) -> Result<Vec<Vec<Value>>> {
        let mut statement = self.0.prepare_cached(sql)?;
        let width = statement.column_count();
        let rows = statement.query_map(params_from_iter(args), |row| {
            let cell = |index| match row.get_ref(index)? {
                ValueRef::Integer(number) => Ok(Value::Int(number)),
                ValueRef::Blob(bytes) => Ok(Value::Bytes(bytes.to_vec())),
                _ => Ok(Value::Null),
            };
            (0..width).map(cell).collect()
        })?;
        Ok(rows.collect::<rusqlite::Result<_>>()?)
    }

    fn execute(&mut self, sql: &str, args: &[Arg<'_>]) -> Result<u64> {
        if sql.starts_with("CREATE TABLE") {
            // Keep each table in the order of its key, instead of in a heap beside an index.
            let suffix = if sql.contains("PRIMARY KEY (") { " WITHOUT ROWID" } else { "" };
            self.0.execute_batch(
                &(sql.replace("BIGINT PRIMARY KEY", "INTEGER PRIMARY KEY") + suffix),
            )?;
            return Ok(0);
        }
        Ok(self.0.prepare_cached(sql)?.execute(params_from_iter(args))? as u64)
    }
}

impl ToSql for Arg<'_> {
    fn to_sql(&self, assign: Assign) -> rusqlite::Result<()> {
        let value = match *self {
            Arg::Null => ValueRef::Null,
            Arg::Int(number) => ValueRef::Integer(number),
            Arg::Bytes(bytes) => ValueRef::Blob(bytes),
        };
        value.to_sql(assign)
    }
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DiskFull) => {
                Error::new(libc::ENOSPC, "the disk that holds the catalog is full")
            }
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Error::io(format!(
                "the catalog is damaged ({error}); move catalog.db* out of the store and \
                 run `liahfs restore`"
            )),
            _ => Error::io(format!("the catalog: {error}")),
        }
    }
}
