//! Blobs on S3 or HDFS: retries, and reads by the page through a cache on the local disk.

mod cache;
mod hdfs;
mod profile;
mod s3;
mod service;

use std::ops::Range;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, TryStreamExt, stream};
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::Semaphore;
use url::Url;

use self::cache::{Cache, PAGE};
use self::service::{Call, Service, too_short};
use super::store::{Copies, Store};
use crate::outage::{Attempt, Fault, Outage};
use crate::{Error, Result};

/// The most pages that one request fetches.
const REQUEST_PAGES: u64 = 32;
const PARALLEL_REQUESTS: usize = 4;
const PARALLEL_PREFETCHES: usize = 4;
/// A blob this small is fetched whole: a second round trip would cost more.
const SMALL_BLOB_PAGES: u64 = 8;
const LONGEST_REQUEST: Duration = Duration::from_secs(120);
const LONGEST_LISTING: Duration = Duration::from_secs(3600);
const SLOWEST_BYTES_PER_SECOND: u64 = 256 << 10;

/// Opens the store at an `s3://` or `hdfs://` URL. Sends no request.
pub(crate) fn open(url: &str) -> Result<Arc<dyn Store>> {
    let url = parse(url)?;
    let name = format!("the blob store {}", &url[..url::Position::AfterPath]);
    // Fails only if there is a provider already.
    #[allow(deprecated, reason = "the other provider is a large C build")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let runtime =
        Builder::new_multi_thread().worker_threads(2).thread_name("remote").enable_all().build()?;
    let service: Result<Arc<dyn Service>> = match url.scheme() {
        "s3" => s3::S3::open(&url).map(|service| Arc::new(service) as _),
        "hdfs" => hdfs::Hdfs::open(&url, runtime.handle()).map(|service| Arc::new(service) as _),
        _ => Err(Error::invalid("the URL starts with none of file://, hdfs:// and s3://")),
    };
    Ok(Arc::new(Remote {
        service: service.map_err(|error| error.about(&name))?,
        outage: Outage::new(name)?,
        cache: Arc::new(Cache::from_environment()?),
        prefetches: Arc::new(Semaphore::new(PARALLEL_PREFETCHES)),
        handle: runtime.handle().clone(),
        runtime: Some(runtime),
    }))
}

/// The URL is kept in the catalog and shown in errors, so it may hold no secret.
fn parse(url: &str) -> Result<Url> {
    if url.contains('@') {
        return Err(Error::invalid(
            "a blob store's URL is kept in the catalog, so it cannot hold a login: \
             set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or HADOOP_USER_NAME",
        ));
    }
    Url::parse(url).map_err(|error| Error::invalid(format!("the blob store's URL: {error}")))
}

struct Remote {
    service: Arc<dyn Service>,
    outage: Outage,
    cache: Arc<Cache>,
    prefetches: Arc<Semaphore>,
    handle: Handle,
    runtime: Option<Runtime>,
}

impl Drop for Remote {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

/// Gives a call an end: a time limit, and a fault in place of a client library's panic.
async fn bounded<T>(limit: Duration, call: Call<'_, T>) -> Attempt<T> {
    match tokio::time::timeout(limit, AssertUnwindSafe(call).catch_unwind()).await {
        Ok(Ok(attempt)) => attempt,
        Ok(Err(_)) => Err(Fault::Passing("the client failed".into())),
        Err(_) => Err(Fault::Passing(format!("no answer in {} s", limit.as_secs()))),
    }
}

/// Fetches whole pages of a blob of `size` bytes.
async fn fetch(service: &dyn Service, name: &str, size: u64, pages: Range<u64>) -> Attempt<Bytes> {
    let range = pages.start * PAGE..(pages.end * PAGE).min(size);
    let bytes = bounded(LONGEST_REQUEST, service.get(name, range.clone())).await?;
    if bytes.len() as u64 == range.end - range.start { Ok(bytes) } else { Err(too_short(name)) }
}

/// Joins ascending page numbers into requests.
fn coalesce(pages: impl IntoIterator<Item = u64>) -> Vec<Range<u64>> {
    let mut runs: Vec<Range<u64>> = Vec::new();
    for page in pages {
        match runs.last_mut() {
            Some(run) if run.end == page && page - run.start < REQUEST_PAGES => run.end += 1,
            _ => runs.push(page..page + 1),
        }
    }
    runs
}

/// The part of `out`, which holds `range`, that `pages` cover, and its offset in those pages.
fn window<'a>(out: &'a mut [u8], range: &Range<u64>, pages: Range<u64>) -> (&'a mut [u8], usize) {
    let start = range.start.max(pages.start * PAGE);
    let end = range.end.min(pages.end * PAGE);
    if start >= end {
        return (&mut [], 0);
    }
    let part = &mut out[(start - range.start) as usize..(end - range.start) as usize];
    (part, (start - pages.start * PAGE) as usize)
}

impl Remote {
    fn call<'a, T>(&self, limit: Duration, call: impl Fn() -> Call<'a, T>) -> Result<T> {
        self.outage.retry(|| self.handle.block_on(bounded(limit, call())))
    }

    /// Fetches the runs of pages into the cache, and their share of `range` into `out`.
    fn fill(
        &self,
        blob: Blob<'_>,
        runs: &[Range<u64>],
        range: &Range<u64>,
        out: &mut [u8],
    ) -> Result<()> {
        let mut done = 0;
        self.outage.retry(|| {
            let requests = runs[done..].iter().cloned();
            let requests = requests.map(|run| fetch(&*self.service, blob.name, blob.size, run));
            let mut answers = stream::iter(requests).buffered(PARALLEL_REQUESTS);
            while let Some(bytes) = self.handle.block_on(answers.try_next())? {
                let (part, offset) = window(out, range, runs[done].clone());
                part.copy_from_slice(&bytes[offset..offset + part.len()]);
                self.cache.insert(blob.name, runs[done].start, &bytes);
                done += 1;
            }
            Ok(())
        })
    }

    /// Starts fetching what a reader who goes through the blob in order will want next.
    fn prefetch(&self, Blob { name, size }: Blob<'_>, range: &Range<u64>) {
        let ahead = self.cache.pages_ahead(name, size, range);
        for run in coalesce(ahead) {
            let Ok(permit) = self.prefetches.clone().try_acquire_owned() else { return };
            let claim = self.cache.claim(name, run.clone());
            let (service, name) = (self.service.clone(), name.to_owned());
            self.handle.spawn(async move {
                // A failure is left for the reader to meet.
                if let Ok(bytes) = fetch(&*service, &name, size, run).await {
                    let keep = move || {
                        claim.fulfil(&bytes);
                        // In this order, or the reader that the claim wakes may find no permit.
                        drop(permit);
                        drop(claim);
                    };
                    let _ = tokio::task::spawn_blocking(keep).await;
                }
            });
        }
    }
}

#[derive(Clone, Copy)]
struct Blob<'a> {
    name: &'a str,
    size: u64,
}

impl Store for Remote {
    fn put(&self, name: &str, parts: &[Bytes], copies: Copies) -> Result<()> {
        let size: u64 = parts.iter().map(|part| part.len() as u64).sum();
        let limit = LONGEST_REQUEST + Duration::from_secs(size / SLOWEST_BYTES_PER_SECOND);
        self.cache.forget(name);
        self.call(limit, || self.service.put(name, parts, copies))?;
        // The schedule sends an index's readers to the node that built it.
        if copies == Copies::Single {
            self.cache.insert_whole(name, parts);
        }
        Ok(())
    }

    fn read(&self, name: &str, size: u64, range: Range<u64>) -> Result<Vec<u8>> {
        if range.end > size {
            return Err(Error::damaged(format!("a read passes the end of the blob {name}")));
        }
        if range.is_empty() {
            return Ok(Vec::new());
        }
        let blob = Blob { name, size };
        self.prefetch(blob, &range);
        let mut out = vec![0; (range.end - range.start) as usize];
        let mut absent: Vec<u64> = (range.start / PAGE..range.end.div_ceil(PAGE)).collect();
        absent.retain(|&page| {
            let (part, offset) = window(&mut out, &range, page..page + 1);
            !self.cache.read(name, page, offset, part)
        });
        if absent.is_empty() {
            return Ok(out);
        }
        let pages = size.div_ceil(PAGE);
        let is_small = pages <= SMALL_BLOB_PAGES && self.cache.is_on();
        let runs = if is_small { coalesce(0..pages) } else { coalesce(absent) };
        self.fill(blob, &runs, &range, &mut out)?;
        Ok(out)
    }

    fn delete(&self, name: &str) -> Result<()> {
        self.cache.forget(name);
        self.call(LONGEST_REQUEST, || self.service.delete(name))
    }

    fn list(&self, prefix: &str) -> Result<Vec<(String, u64)>> {
        self.call(LONGEST_LISTING, || self.service.list(prefix.trim_end_matches('/')))
    }

    fn hosts(&self, name: &str) -> Vec<String> {
        self.handle.block_on(self.service.hosts(name))
    }

    fn forget(&self, name: &str) {
        self.cache.forget(name);
    }
}

#[cfg(test)]
mod tests;
