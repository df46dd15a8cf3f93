//! The liahfs engine: files as columnar blocks, filtered views, and adaptive indexes.
//!
//! [`Volume`] is the way in. `docs/format.md` lists the modules in the order in which they may
//! import each other.

mod blobs;
mod block;
mod caller;
mod catalog;
mod codec;
mod error;
mod indexer;
mod journal;
mod lz4;
mod memory;
mod outage;
mod query;
mod read;
pub mod report;
mod settings;
mod stats;
mod storage;
mod text;
mod threads;
mod units;
mod varint;
mod volume;
mod write;

pub use caller::Caller;
pub use catalog::{Attr, Change, Entry, NewNode, ROOT, Rename};
pub use error::{Error, Result};
pub use read::{SplitFile, SplitReader, ViewDir, ViewEntry, ViewFile, ViewReader};
pub use threads::guarded;
pub use units::parse_size;
pub use volume::{Options, ReplicaEntry, ReplicaReader, Volume};
pub use write::File;
