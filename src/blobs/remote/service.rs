//! What S3 and HDFS each provide, below the retries and the cache.

use std::ops::Range;

use bytes::Bytes;
use futures_util::future::BoxFuture;

use crate::Error;
use crate::blobs::store::Copies;
use crate::outage::{Attempt, Fault};

pub(super) type Call<'a, T> = BoxFuture<'a, Attempt<T>>;

/// One try of each of a [`Store`](crate::blobs::Store)'s calls.
pub(super) trait Service: Send + Sync {
    /// Replaces what an earlier try has left under `name`.
    fn put<'a>(&'a self, name: &'a str, parts: &'a [Bytes], copies: Copies) -> Call<'a, ()>;

    /// May return less than `range` if the blob ends early.
    fn get<'a>(&'a self, name: &'a str, range: Range<u64>) -> Call<'a, Bytes>;

    fn delete<'a>(&'a self, name: &'a str) -> Call<'a, ()>;

    fn list<'a>(&'a self, prefix: &'a str) -> Call<'a, Vec<(String, u64)>>;

    fn hosts<'a>(&'a self, _name: &'a str) -> BoxFuture<'a, Vec<String>> {
        Box::pin(async { Vec::new() })
    }
}

pub(super) fn too_short(name: &str) -> Fault {
    Error::damaged(format!("the blob {name} is too short")).into()
}

pub(super) fn missing(name: &str) -> Fault {
    Error::damaged(format!("the blob {name} is missing")).into()
}
