//! Blobs as HDFS files: `hdfs://namenode:8020/folder`, or `hdfs://nameservice/folder`.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use hdfs_native::file::FileReader;
use hdfs_native::{Client, ClientBuilder, HdfsError, WriteOptions};
use parking_lot::Mutex;
use percent_encoding::percent_decode_str;
use tokio::runtime::Handle;
use url::Url;

use super::{Call, Service, missing, too_short};
use crate::blobs::store::Copies;
use crate::outage::{Attempt, Fault, chain};
use crate::{Error, Result};

const SMALLEST_BLOCK: u64 = 128 << 20;
const MOST_READERS: usize = 4096;
const WEB_TIMEOUT: Duration = Duration::from_secs(5);
const WEB_REST: Duration = Duration::from_secs(60);

pub(super) struct Hdfs {
    client: Client,
    root: String,
    /// Block locations, so that a ranged read need not ask the NameNode.
    readers: quick_cache::sync::Cache<String, Arc<FileReader>>,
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
            web: Web::new(url)?,
        })
    }

    fn path(&self, name: &str) -> String {
        format!("{}/{name}", self.root)
    }

    async fn write(&self, name: &str, parts: &[Bytes], copies: Copies) -> hdfs_native::Result<()> {
        // One HDFS block a blob: it then has one set of hosts, and one sync covers all of it.
        let size: u64 = parts.iter().map(|part| part.len() as u64).sum();
        let options = WriteOptions {
            block_size: Some((size + 1).next_multiple_of(SMALLEST_BLOCK)),
            // HDFS puts the first copy on the writer's own DataNode.
            replication: (copies == Copies::Single).then_some(1),
            permission: 0o640,
            overwrite: true,
            create_parent: true,
        };
        let mut file = self.client.create(&self.path(name), options).await?;
        for part in parts {
            file.write_bytes(part.clone()).await?;
        }
        // Closing alone leaves the bytes in the DataNodes' memory.
        file.hsync().await?;
        file.close().await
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
            Err(error) if name.starts_with("pseudo/") => {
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
            self.write(name, parts, copies).await.map_err(|error| match fault(error, name) {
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

/// WebHDFS, for the one thing that the RPC client keeps to itself: where a file's blocks are.
struct Web {
    client: reqwest::Client,
    /// The blob folder's URL at each NameNode, the one that last answered first.
    folders: Mutex<Vec<String>>,
    /// After a failure, writes do not wait for another until this time.
    resting_until: Mutex<Instant>,
}

impl Web {
    fn new(url: &Url) -> Result<Self> {
        let mut addresses = web_addresses(&site_file(), url.host_str().unwrap_or(""));
        if addresses.is_empty() && url.port().is_some() {
            addresses.push(format!("{}:9870", url.host_str().unwrap_or("")));
        }
        let path = url.path().trim_end_matches('/');
        let folders = addresses.iter().map(|address| format!("http://{address}/webhdfs/v1{path}"));
        let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(WEB_TIMEOUT);
        Ok(Self {
            client: client.build().map_err(|error| Error::io(chain(&error)))?,
            folders: Mutex::new(folders.collect()),
            resting_until: Mutex::new(Instant::now()),
        })
    }

    async fn hosts(&self, name: &str) -> Vec<String> {
        if Instant::now() < *self.resting_until.lock() {
            return Vec::new();
        }
        let mut folders = self.folders.lock().clone();
        for _ in 0..folders.len() {
            match self.ask(&folders[0], name).await {
                Ok(hosts) => {
                    *self.folders.lock() = folders;
                    return hosts;
                }
                Err(error) => tracing::warn!("WebHDFS gave no block locations: {}", chain(&error)),
            }
            folders.rotate_left(1);
        }
        *self.resting_until.lock() = Instant::now() + WEB_REST;
        Vec::new()
    }

    async fn ask(&self, folder: &str, name: &str) -> reqwest::Result<Vec<String>> {
        let own_name = || Some(nix::unistd::User::from_uid(nix::unistd::geteuid()).ok()??.name);
        let user = std::env::var("HADOOP_USER_NAME").ok().or_else(own_name).unwrap_or_default();
        let url = format!("{folder}/{name}?op=GET_BLOCK_LOCATIONS&user.name={user}");
        let body = self.client.get(url).send().await?.error_for_status()?.bytes().await?;
        let answer: serde_json::Value = serde_json::from_slice(&body).unwrap_or_default();
        let nodes = answer["LocatedBlocks"]["locatedBlocks"][0]["locations"].as_array();
        let names = nodes.into_iter().flatten().filter_map(|node| node["hostName"].as_str());
        Ok(names.map(str::to_owned).collect())
    }
}

/// The text of `hdfs-site.xml`, from where the RPC client reads it.
fn site_file() -> String {
    let variable = |name| std::env::var_os(name).map(PathBuf::from);
    let folder =
        variable("HADOOP_CONF_DIR").or_else(|| Some(variable("HADOOP_HOME")?.join("etc/hadoop")));
    let text = folder.and_then(|folder| std::fs::read_to_string(folder.join("hdfs-site.xml")).ok());
    text.unwrap_or_default()
}

/// The configured HTTP addresses of the NameNodes of `service`, a host or a name service.
fn web_addresses(site: &str, service: &str) -> Vec<String> {
    let Ok(document) = roxmltree::Document::parse(site) else { return Vec::new() };
    let addresses = document.descendants().filter_map(|property| {
        let text = |tag| property.children().find(|child| child.has_tag_name(tag))?.text();
        let suffix = text("name")?.trim().strip_prefix("dfs.namenode.http-address")?;
        let is_wanted = suffix.is_empty() || suffix.split('.').nth(1) == Some(service);
        Some(text("value").filter(|_| is_wanted)?.trim().replace("0.0.0.0", service))
    });
    addresses.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn web_addresses_are_those_of_the_named_service() {
        let site = |pairs: &[(&str, &str)]| {
            let properties = pairs.iter().map(|(suffix, value)| {
                let name = format!("<name>dfs.namenode.http-address{suffix}</name>");
                format!("<property>{name}<value>{value}</value></property>")
            });
            format!("<configuration>{}</configuration>", properties.collect::<String>())
        };
        let federated = site(&[(".a.1", "x:1"), (".b.1", "y:1"), (".a.2", "z:1")]);
        assert_eq!(web_addresses(&federated, "a"), ["x:1", "z:1"]);
        assert_eq!(web_addresses(&site(&[("", "0.0.0.0:50070")]), "nn"), ["nn:50070"]);
    }
}
