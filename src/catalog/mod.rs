//! The namespace, the block map and the replica registry: one body of logic over both databases.

mod content;
mod dump;
mod engine;
mod faults;
mod ids;
mod leases;
mod lessons;
mod meta;
mod mounts;
mod nodes;
mod postgres;
mod replicas;
mod schema;
mod sql;
mod sqlite;
mod survey;
mod time;
mod trash;
mod tree;
mod xattrs;

use std::ops::Range;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

pub(crate) use content::{Commit, ContentRows, ExtentRow, PieceRow, map_sum};
pub(crate) use dump::Page;
pub(crate) use lessons::Usage;
pub use nodes::{Attr, Change};
pub(crate) use replicas::{Replica, Totals};
pub(crate) use schema::{FORMAT, check_format};
pub(crate) use survey::Survey;
pub(crate) use time::{SECOND, nanos, now, system_time};
pub(crate) use trash::Trash;
pub use tree::{Entry, NewNode, Rename};

use self::engine::Engine;
use self::mounts::Presence;
use self::sql::Tx;
use crate::Result;

/// The inode number of a volume's root directory.
pub const ROOT: u64 = 1;

pub(crate) struct Catalog {
    engine: Box<dyn Engine>,
    /// This mount's row in `mounts`.
    mount: AtomicU64,
    /// The ids that this mount may hand out. Inodes, pieces and blobs share one sequence.
    ids: Mutex<Range<u64>>,
    changes: AtomicU64,
    presence: Mutex<Presence>,
}

impl Catalog {
    pub fn embedded(path: &Path) -> Result<Self> {
        Self::over(Box::new(sqlite::Sqlite::open(path)?))
    }

    pub fn postgres(url: &str) -> Result<Self> {
        Self::over(postgres::connect(url)?)
    }

    fn over(engine: Box<dyn Engine>) -> Result<Self> {
        let presence = Mutex::new(Presence::new(engine.is_shared())?);
        Ok(Self {
            engine,
            mount: AtomicU64::new(0),
            ids: Mutex::new(0..0),
            changes: AtomicU64::new(0),
            presence,
        })
    }

    /// Whether other mounts may be changing the volume.
    pub fn is_shared(&self) -> bool {
        self.engine.is_shared()
    }

    /// Makes everything committed so far survive power loss.
    pub fn sync(&self) -> Result<()> {
        self.engine.sync()
    }

    /// A number that grows whenever this mount changes something that a backup holds.
    pub fn changes(&self) -> u64 {
        self.changes.load(Ordering::Acquire)
    }

    fn read<T>(&self, work: impl FnMut(&mut Tx<'_>) -> Result<T>) -> Result<T> {
        run(|work| self.engine.glance(work), work)
    }

    /// A read that goes over much of the catalog.
    fn read_at_length<T>(&self, work: impl FnMut(&mut Tx<'_>) -> Result<T>) -> Result<T> {
        run(|work| self.engine.read(work), work)
    }

    fn write<T>(&self, work: impl FnMut(&mut Tx<'_>) -> Result<T>) -> Result<T> {
        let result = self.write_live(work);
        self.changes.fetch_add(1, Ordering::Release);
        result
    }

    /// A write to the tables that describe running mounts.
    fn write_live<T>(&self, work: impl FnMut(&mut Tx<'_>) -> Result<T>) -> Result<T> {
        run(|work| self.engine.write(work), work)
    }
}

fn run<T>(
    transact: impl FnOnce(engine::Work<'_>) -> Result<()>,
    mut work: impl FnMut(&mut Tx<'_>) -> Result<T>,
) -> Result<T> {
    let mut value = None;
    transact(&mut |sql| work(&mut Tx(sql)).map(|result| value = Some(result)))?;
    Ok(value.expect("a transaction that commits has run"))
}
