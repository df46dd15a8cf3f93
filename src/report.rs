//! What the engine tells about itself. The field names are the keys of the `--json` output.
//!
//! Paths start at the volume's root, with `/`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// The indexes of the tables at or below a path.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// One entry for each directory that holds tables, or one for the file that was asked about.
    pub datasets: Vec<DatasetStatus>,
    /// The bytes that adaptive replicas may take on the volume.
    pub index_budget: u64,
    /// The bytes that they take.
    pub index_bytes: u64,
    /// Blocks waiting for the indexer or in its hands.
    pub queued: u64,
}

/// The tables of one directory.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DatasetStatus {
    pub path: String,
    pub files: u64,
    pub blocks: u64,
    pub rows: u64,
    /// The size of the files as they read.
    pub text_bytes: u64,
    /// The size of the files as they are stored, without replicas.
    pub stored_bytes: u64,
    /// The columns that have an index or have been filtered on.
    pub columns: Vec<ColumnStatus>,
}

/// The index on one column of a dataset.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ColumnStatus {
    pub column: String,
    pub blocks_indexed: u64,
    /// Of those, the replicas that lack some columns.
    pub blocks_partial: u64,
    /// Of those, the replicas that `index_on_write` made.
    pub blocks_pinned: u64,
    pub bytes: u64,
    /// How many index scans the replicas have served.
    pub uses: u64,
    /// When a filter last named the column, in seconds since 1970.
    pub last_used: Option<u64>,
}

/// How a view is read.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Explanation {
    /// The view's path in the portable spelling.
    pub portable: String,
    /// Why the view, or a file of it, cannot be answered.
    pub refused: Option<String>,
    pub clauses: Vec<ClauseExplanation>,
    pub files: Vec<FileExplanation>,
    pub left_out: Vec<LeftOut>,
}

/// How one clause is understood.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ClauseExplanation {
    /// The portable spelling.
    pub clause: String,
    /// The clause in words, with the comparison that its value picks.
    pub meaning: String,
    /// Cells that are not empty and not of the value's kind, and so can never match.
    pub cells_not_compared: u64,
    /// The first of them.
    pub sample: Option<String>,
}

/// How one file of a view is read.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FileExplanation {
    pub path: String,
    pub refused: Option<String>,
    pub blocks: Vec<BlockExplanation>,
}

/// How one block is read.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BlockExplanation {
    /// The id under `pseudo/`; none for text that is not sealed yet.
    pub block: Option<u64>,
    pub rows: u64,
    /// `skip`, `index scan` or `scan`.
    pub access: String,
    /// The column whose replica an index scan uses.
    pub index: Option<String>,
    /// Why it is read so; for a scan, why no index serves it.
    pub reason: String,
}

/// A file that a view does not show.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LeftOut {
    pub path: String,
    pub reason: String,
}

/// The settings in force at a path, and what was detected of a file.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Description {
    pub settings: BTreeMap<String, Setting>,
    /// Empty for a directory.
    pub detected: BTreeMap<String, String>,
}

/// One setting's value.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Setting {
    pub value: String,
    /// The path at which it is set; none for the default.
    pub from: Option<String>,
}

/// How far building or dropping an index has come.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Progress {
    pub done: u64,
    pub total: u64,
}

/// One number that a mount reports about itself.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Measure {
    pub name: &'static str,
    pub help: &'static str,
    /// Whether it only ever grows.
    pub is_counter: bool,
    pub value: u64,
}

/// What `fsck` found.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Check {
    pub files: u64,
    pub blobs: u64,
    pub bytes: u64,
    pub problems: Vec<Problem>,
}

/// One piece of damage.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Problem {
    pub what: String,
    pub repaired: bool,
}

/// The blobs that nothing refers to.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Garbage {
    pub blobs: Vec<String>,
    pub bytes: u64,
    pub deleted: bool,
}

/// The backup that a catalog was restored from.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Restored {
    /// When it was taken.
    pub backup: String,
    pub files: u64,
}

/// One task's part of a view.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Split {
    /// A file that any mount of the volume can read.
    pub path: String,
    /// The nodes that should read it.
    pub hosts: Vec<String>,
    /// Whether it needs no scan.
    pub indexed: bool,
    /// How many blocks it reads. Skipped ones do not count.
    pub blocks: u64,
    /// How many of them it may offer to the indexer.
    pub offers: u64,
    /// An estimate of its time, as the bytes of text that a scan gets through in it.
    pub work: u64,
}
