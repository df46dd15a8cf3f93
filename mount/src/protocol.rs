//! What commands and the daemon say to each other through `.liah/control`.
//!
//! A command opens the file read-only, sends one [`Request`] with the [`REQUEST_IOCTL`] call, and
//! reads the file to its end: one JSON [`Reply`] a line, of which the last is `Done` or `Failed`.
//! Going through the mount tells the daemon who is asking, and works on a read-only mount.

use liahfs_engine::report::Progress;
use serde::{Deserialize, Serialize};

/// The control file, from the mount's root.
pub(crate) const CONTROL_PATH: &str = ".liah/control";

/// The size of the ioctl's argument: a request as JSON, padded with spaces.
pub(crate) const REQUEST_BYTES: usize = 16_000;

/// `_IOW('L', 1, [u8; REQUEST_BYTES])`.
pub(crate) const REQUEST_IOCTL: u32 = nix::request_code_write!(b'L', 1, REQUEST_BYTES) as u32;

/// What a command asks. A `path` starts at the volume's root, with `/`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    /// Ends all jobs, and answers null once sealing, indexing and deleting are idle.
    Wait,
    /// Answers a `Status`.
    Status { path: Vec<u8> },
    /// Answers an `Explanation`.
    Explain { path: Vec<u8> },
    /// Answers a list of splits.
    Splits { path: Vec<u8> },
    /// Answers a `Description`.
    Describe { path: Vec<u8> },
    /// Changes all of the settings or none, and answers null. An empty value unsets.
    Set { path: Vec<u8>, pairs: Vec<(String, String)> },
    /// Builds or drops the index on a column, and answers the last `Progress`.
    Index { path: Vec<u8>, column: String, drop: bool },
}

/// One line of the daemon's answer.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Reply {
    /// The request is still running.
    Progress(Progress),
    /// The request's answer.
    Done(serde_json::Value),
    /// The request failed.
    Failed { errno: i32, cause: String },
}
