//! The thin interface between the catalog's logic and a SQL database.
//!
//! Statements are written once, in the SQL that SQLite and PostgreSQL share. Parameters are
//! `?1`, `?2`, …. Every column and every result is a `BIGINT`, a `BYTEA` or null.

use crate::Result;

/// A statement's parameter.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Arg<'a> {
    Null,
    Int(i64),
    Bytes(&'a [u8]),
}

/// One cell of a result.
#[derive(Clone, Debug, Default, PartialEq, Eq, bincode::Encode, bincode::Decode)]
pub(crate) enum Value {
    #[default]
    Null,
    Int(i64),
    Bytes(Vec<u8>),
}

/// A connection inside a transaction.
pub(crate) trait Sql {
    /// Runs a statement that returns rows.
    fn query(&mut self, sql: &str, args: &[Arg<'_>]) -> Result<Vec<Vec<Value>>>;

    /// Runs a statement and returns how many rows it changed.
    fn execute(&mut self, sql: &str, args: &[Arg<'_>]) -> Result<u64>;
}

/// The body of a transaction. It may be run again after a conflict or a lost connection.
pub(crate) type Work<'a> = &'a mut dyn FnMut(&mut dyn Sql) -> Result<()>;

/// A database. Calls block, and come from many threads at once.
pub(crate) trait Engine: Send + Sync {
    /// Runs `work` on one consistent snapshot.
    fn read(&self, work: Work<'_>) -> Result<()>;

    /// [`Self::read`] for `work` that is brief and writes nothing meanwhile, so that it may hold up
    /// a writer.
    fn glance(&self, work: Work<'_>) -> Result<()> {
        self.read(work)
    }

    /// Runs `work` as one serializable transaction, which an error rolls back.
    /// On return it survives the death of this process.
    fn write(&self, work: Work<'_>) -> Result<()>;

    /// Makes every finished transaction survive power loss.
    fn sync(&self) -> Result<()>;

    /// Gives the space of deleted rows back, where the database does not see to that itself.
    fn shrink(&self) -> Result<()> {
        Ok(())
    }

    /// What is wrong with the database's own files, where it does not see to that itself.
    fn faults(&self) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    /// Whether other mounts may be using the database at the same time.
    fn is_shared(&self) -> bool;
}
