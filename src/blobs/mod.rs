//! Immutable, checksummed byte strings, in a directory, HDFS or S3.

mod blob;
mod directory;
mod remote;
mod store;

use std::path::Path;
use std::sync::Arc;

pub(crate) use blob::{Blob, BlobRef, Body, Kind, NewBlob};
pub(crate) use directory::Directory;
pub(crate) use store::{BACKUPS, Copies, DATA, MARKS, REPLICAS, Space, Store};

use crate::{Error, Result};

/// Opens the store at a `file://`, `hdfs://` or `s3://` URL.
pub(crate) fn open(url: &str) -> Result<Arc<dyn Store>> {
    match url.strip_prefix("file://") {
        Some(path) if path.starts_with('/') => Ok(Arc::new(Directory::new(Path::new(path)))),
        None if url.starts_with("hdfs://") || url.starts_with("s3://") => remote::open(url),
        _ => Err(Error::invalid("blobs go to a URL that starts with file:///, hdfs:// or s3://")),
    }
}
