//! Blobs as HDFS files: `hdfs://namenode:8020/folder`, or `hdfs://nameservice/folder`.

mod upload;
mod web;

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use hdfs_native::file::FileReader;
use hdfs_native::{Client, ClientBuilder, HdfsError};
use percent_encoding::percent_decode_str;
use tokio::runtime::Handle;
use url::Url;

use self::upload::Uploads;
use self::web::Web;
use super::service::{Call, Service, missing, too_short};
use crate::blobs::store::{Copies, REPLICAS};
use crate::outage::{Attempt, Fault, chain};
use crate::{Error, Result};

const MOST_READERS: usize = 4096;

pub(super) struct Hdfs {
    client: Client,
    root: String,
    /// Block locations, so that a ranged read need not ask the NameNode.
    readers: quick_cache::sync::Cache<String, Arc<FileReader>>,
    uploads: Uploads,
    web: Web,
}

impl Hdfs {
    pub(super) fn open(url: &Url, runtime: &Handle) -> Result<Self> {
        if url.query().is_some() {
            return Err(Error::invalid("the URL takes no parameters: set HADOOP_CONF_DIR"));
        }
        let root = percent_decode_str(url.path().trim_end_matches('/')).decode_utf8_lossy();
        if root.is_empty() {
            return Err(Error::invalid("the URL names no folder"));
        }
        let client = ClientBuilder::new()
            .with_url(url.as_str())
            .with_io_runtime(runtime.clone())
            // The caller does the waiting; these tries only find the active NameNode.
            .with_config([
                ("dfs.client.failover.max.attempts", "3"),
                ("dfs.client.failover.sleep.base.millis", "20"),
            ])
            .build();
        Ok(Self {
            client: client.map_err(|error| Error::invalid(error.to_string()))?,
            root: root.into(),
            readers: quick_cache::sync::Cache::new(MOST_READERS),
            uploads: Uploads::default(),
            web: Web::new(url)?,
        })
    }

    fn path(&self, name: &str) -> String {
        format!("{}/{name}", self.root)
    }

    /// Reads with fresh block locations.
    async fn open_and_read(&self, name: &str, range: &Range<u64>) -> Attempt<Bytes> {
        let reader = self.client.read(&self.path(name)).await.map_err(|e| fault(e, name))?;
        if (reader.file_length() as u64) < range.end {
            return Err(too_short(name));
        }
        match read(&reader, range).await {
            Ok(bytes) => {
                self.readers.insert(name.into(), Arc::new(reader));
                Ok(bytes)
            }
            // Building an index again is quicker than waiting for its only DataNode.
            Err(error) if name.starts_with(REPLICAS) => {
                Err(Error::damaged(format!("no DataNode has the blob {name}: {error}")).into())
            }
            Err(error) => Err(fault(error, name)),
        }
    }
}

async fn read(reader: &FileReader, range: &Range<u64>) -> hdfs_native::Result<Bytes> {
    reader.read_range(range.start as usize, (range.end - range.start) as usize).await
}

/// Sorts out a failed call about the blob `name`.
fn fault(error: HdfsError, name: &str) -> Fault {
    let (HdfsError::RPCError(class, text) | HdfsError::FatalRPCError(class, text)) = &error else {
        return match error {
            HdfsError::FileNotFound(_) => missing(name),
            HdfsError::SASLError(_)
            | HdfsError::GSSAPIError(..)
            | HdfsError::NoSASLMechanism
            | HdfsError::InvalidPath(_)
            | HdfsError::UnsupportedFeature(_) => Error::io(format!("HDFS: {error}")).into(),
            _ => Fault::Passing(chain(&error)),
        };
    };
    // The rest of the text is a Java stack trace.
    let cause = format!("HDFS: {}", text.lines().next().unwrap_or(class));
    match class.rsplit('.').next().unwrap_or(class) {
        "FileNotFoundException" => missing(name),
        "DSQuotaExceededException" | "NSQuotaExceededException" => {
            Error::new(libc::ENOSPC, cause).into()
        }
        "AccessControlException" | "AuthorizationException" | "ParentNotDirectoryException" => {
            Error::io(cause).into()
        }
        _ => Fault::Passing(cause),
    }
}

impl Service for Hdfs {
    fn put<'a>(&'a self, name: &'a str, parts: &'a [Bytes], copies: Copies) -> Call<'a, ()> {
        self.readers.remove(name);
        Box::pin(async move {
            let written = self.uploads.write(&self.client, &self.path(name), parts, copies).await;
            written.map_err(|error| match fault(error, name) {
                Fault::Final(error) if error.is_damage() => Fault::Passing(error.to_string()),
                fault => fault,
            })
        })
    }

    fn get<'a>(&'a self, name: &'a str, range: Range<u64>) -> Call<'a, Bytes> {
        Box::pin(async move {
            if let Some(reader) = self.readers.get(name)
                && range.end <= reader.file_length() as u64
                && let Ok(bytes) = read(&reader, &range).await
            {
                return Ok(bytes);
            }
            self.readers.remove(name);
            self.open_and_read(name, &range).await
        })
    }

    fn delete<'a>(&'a self, name: &'a str) -> Call<'a, ()> {
        self.readers.remove(name);
        Box::pin(async move {
            self.client.delete(&self.path(name), false).await.map(drop).map_err(|e| fault(e, name))
        })
    }

    fn list<'a>(&'a self, prefix: &'a str) -> Call<'a, Vec<(String, u64)>> {
        Box::pin(async move {
            let files = match self.client.list_status(&self.path(prefix), true).await {
                Err(HdfsError::FileNotFound(_)) => Vec::new(),
                files => files.map_err(|error| fault(error, prefix))?,
            };
            let files = files.into_iter().filter(|file| !file.isdir);
            Ok(files.map(|f| (f.path[self.root.len() + 1..].to_owned(), f.length as u64)).collect())
        })
    }

    fn hosts<'a>(&'a self, name: &'a str) -> BoxFuture<'a, Vec<String>> {
        Box::pin(self.web.hosts(name))
    }
}
