//! Making and opening a volume, and starting its background work.

use std::sync::Arc;

use parking_lot::Mutex;

use super::Volume;
use super::janitor::Janitor;
use super::site::Site;
use crate::indexer::Indexer;
use crate::memory::Memory;
use crate::read::Views;
use crate::storage::Storage;
use crate::write::Writer;
use crate::{Error, Result};

const LEAST_MEMORY: u64 = 64 << 20;

/// How a volume is opened.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The bytes that the process may use.
    pub memory: u64,
    /// What other nodes call this one; by default the host's name.
    pub node: Option<String>,
    pub read_only: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { memory: 1 << 30, node: None, read_only: false }
    }
}

impl Volume {
    /// Makes a volume. `store` is a directory or a `postgres://` URL, and `blobs` a `file://`,
    /// `hdfs://` or `s3://` URL.
    pub fn init(store: &str, blobs: Option<&str>) -> Result<()> {
        // A bad URL must not leave an empty catalog behind.
        blobs.map(crate::blobs::open).transpose()?;
        Site::open(store, false)?.create(blobs)
    }

    /// False for a directory in which [`Volume::open`] would make a new volume.
    pub fn exists(store: &str) -> bool {
        Site::exists(store)
    }

    /// Opens a volume. In a new or empty directory it is made first.
    pub fn open(store: &str, options: &Options) -> Result<Arc<Self>> {
        if options.memory < LEAST_MEMORY {
            return Err(Error::invalid("--memory must be at least 64MiB"));
        }
        let site = Site::open(store, options.read_only)?;
        match site.catalog.exists()? {
            true => {}
            false if site.home.is_some() => site.create(None)?,
            false => {
                return Err(Error::new(
                    libc::ENOENT,
                    "the database holds no volume; make one with `liahfs init`",
                ));
            }
        }
        let blobs = site.own_blobs()?;
        let node = options.node.clone().map_or_else(
            || nix::unistd::gethostname().map(|name| name.to_string_lossy().into_owned()),
            Ok,
        )?;
        site.catalog.join(&node, !options.read_only)?;
        let storage = Arc::new(Storage::new(
            site.catalog,
            blobs,
            Memory::new(options.memory),
            node,
            options.read_only,
        ));
        let (indexer, writer) = (Indexer::start(storage.clone())?, Writer::start(storage.clone())?);
        let views = Views::new(storage.clone(), writer.clone(), indexer.clone());
        let janitor =
            Janitor::start(storage.clone(), writer.clone(), indexer.clone(), views.clone())?;
        Ok(Arc::new(Self {
            storage,
            writer,
            indexer,
            views,
            janitor,
            home: Mutex::new(Some(site.home)),
            nameless: Mutex::default(),
        }))
    }
}
