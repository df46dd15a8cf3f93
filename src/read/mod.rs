//! Views: which files they show, each file's plan, the filter pass, and the bytes that result.

mod access;
mod dir;
mod explain;
mod file;
mod output;
mod pass;
mod plan;
mod registry;
mod splits;
mod table;
mod turn;

use std::sync::Arc;

use parking_lot::Mutex;

pub use dir::{ViewDir, ViewEntry};
pub use file::{ViewFile, ViewReader};
pub use splits::{SplitFile, SplitReader};
pub(crate) use table::Table;

use self::registry::Registry;
use crate::indexer::Indexer;
use crate::storage::Storage;
use crate::write::Writer;

/// The views of one mount.
pub(crate) struct Views {
    storage: Arc<Storage>,
    writer: Arc<Writer>,
    indexer: Arc<Indexer>,
    registry: Mutex<Registry>,
}

impl Views {
    pub fn new(storage: Arc<Storage>, writer: Arc<Writer>, indexer: Arc<Indexer>) -> Arc<Self> {
        Arc::new(Self { storage, writer, indexer, registry: Mutex::default() })
    }
}
