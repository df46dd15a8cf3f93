//! Making, finding and opening a volume.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use tempfile::TempDir;

use super::Volume;
use super::janitor::Janitor;
use crate::blobs::{self, Copies, Directory, MARKS, Store};
use crate::catalog::Catalog;
use crate::indexer::Indexer;
use crate::memory::Memory;
use crate::read::Views;
use crate::storage::Storage;
use crate::write::Writer;
use crate::{Error, Result};

const LEAST_MEMORY: u64 = 64 << 20;
const CATALOG: &str = "catalog.db";
const BLOBS: &str = "blobs";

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

/// A catalog that may or may not hold a volume.
pub(super) struct Site {
    pub catalog: Catalog,
    pub home: Option<Home>,
}

/// The directory of an embedded store, while this process has it.
pub(super) struct Home {
    path: PathBuf,
    _lock: File,
    _catalog_copy: Option<TempDir>,
}

fn is_database(store: &str) -> bool {
    store.starts_with("postgres://") || store.starts_with("postgresql://")
}

impl Site {
    pub fn open(store: &str, read_only: bool) -> Result<Self> {
        if is_database(store) {
            return Ok(Self { catalog: Catalog::postgres(store)?, home: None });
        }
        if store.contains("://") {
            return Err(Error::invalid(
                "a store is a directory or a postgres:// URL; other URLs are for `liahfs init --blobs`",
            ));
        }
        let about =
            |error: std::io::Error| Error::from(error).about(format_args!("the store {store}"));
        DirBuilder::new().recursive(true).mode(0o700).create(store).map_err(about)?;
        let home = fs::canonicalize(store).map_err(about)?;
        let is_own = |name: &str| {
            name.starts_with("catalog.")
                || name.ends_with(".log")
                || [BLOBS, "lock", "lost+found"].contains(&name)
        };
        if !home.join(CATALOG).exists() {
            if fs::read_dir(&home)
                .map_err(about)?
                .flatten()
                .any(|entry| !is_own(&entry.file_name().to_string_lossy()))
            {
                return Err(Error::invalid(format!(
                    "{store} holds other files and no volume; give a new or empty directory as the store"
                )));
            }
            // SQLite gives its other files the mode of this one.
            private_file(&home.join(CATALOG)).map_err(about)?;
        }
        let (lock, copy) = match private_file(&home.join("lock")) {
            Err(error) if read_only && error.kind() == ErrorKind::ReadOnlyFilesystem => {
                (File::open(&home).map_err(about)?, Some(copy_catalog(&home).map_err(about)?))
            }
            lock => (lock.map_err(about)?, None),
        };
        match lock.try_lock() {
            Ok(()) => {
                let catalog =
                    Catalog::embedded(&copy.as_ref().map_or(&*home, TempDir::path).join(CATALOG))?;
                Ok(Self {
                    catalog,
                    home: Some(Home { path: home, _lock: lock, _catalog_copy: copy }),
                })
            }
            Err(TryLockError::WouldBlock) => Err(Error::new(
                libc::EBUSY,
                format!("the store {store} is in use by another liahfs process; unmount it first"),
            )),
            Err(TryLockError::Error(error)) => Err(about(error)),
        }
    }

    /// The blob store at `url`, or else the one beside an embedded catalog.
    pub fn blobs(&self, url: Option<&str>) -> Result<Arc<dyn Store>> {
        match (url, &self.home) {
            (Some(url), _) => blobs::open(url),
            (None, Some(home)) => Ok(Arc::new(Directory::new(&home.path.join(BLOBS)))),
            (None, None) => Err(Error::invalid(
                "a PostgreSQL catalog needs --blobs with a file://, hdfs:// or s3:// URL that every node can reach",
            )),
        }
    }

    /// Makes a volume, unless the blob store is another's.
    fn create(&self, blobs_url: Option<&str>) -> Result<()> {
        if self.catalog.exists()? {
            return Err(Error::new(libc::EEXIST, "there is a volume here already"));
        }
        let store = self.blobs(blobs_url)?;
        let marks = store.list(MARKS)?;
        // Beside the catalog, a mark alone is left from a first mount that was cut short.
        if !marks.is_empty() && blobs_url.is_some()
            || !store.list("backup")?.is_empty()
            || !store.list("data")?.is_empty()
        {
            return Err(Error::new(
                libc::EEXIST,
                "the blob store belongs to a volume already; choose another, or if that volume's catalog is lost, \
                 bring it back with `liahfs restore`",
            ));
        }
        marks.iter().try_for_each(|(name, _)| store.delete(name))?;
        let id = format!("{:032x}", fastrand::u128(..) ^ crate::catalog::now() as u128);
        store.put(&mark(&id), &[format!("{id}\n").into()], Copies::Durable)?;
        self.catalog.create(&id, blobs_url).inspect_err(|_| {
            if self.catalog.volume_id().is_ok_and(|own| own != id) {
                let _ = store.delete(&mark(&id));
            }
        })
    }

    /// The volume's blob store. Another volume's is refused, and so is the empty mount point of a disk that is away.
    fn own_blobs(&self) -> Result<Arc<dyn Store>> {
        let (store, own) =
            (self.blobs(self.catalog.blobs_url()?.as_deref())?, mark(&self.catalog.volume_id()?));
        if store.list(MARKS)?.iter().any(|(name, _)| *name == own) {
            return Ok(store);
        }
        let cause = format!(
            "the blob store is not this volume's: it lacks {own}. Is its disk mounted? If the blobs are lost for good, \
             make that file to get at what is left"
        );
        Err(Error::new(libc::ENOENT, cause))
    }
}

fn mark(volume_id: &str) -> String {
    format!("{MARKS}/{volume_id}.id")
}

/// SQLite cannot recover its log without writing, so a store on a read-only disk is read through a copy.
fn copy_catalog(home: &Path) -> std::io::Result<TempDir> {
    let copy = tempfile::Builder::new()
        .prefix("liahfs-")
        .permissions(fs::Permissions::from_mode(0o700))
        .tempdir()?;
    for name in [CATALOG, "catalog.db-wal"].into_iter().filter(|name| home.join(name).exists()) {
        fs::copy(home.join(name), copy.path().join(name))?;
    }
    Ok(copy)
}

fn private_file(path: &Path) -> std::io::Result<File> {
    File::options().create(true).append(true).mode(0o600).open(path)
}

impl Volume {
    /// Makes a volume. `store` is a directory or a `postgres://` URL, and `blobs` a `file://`,
    /// `hdfs://` or `s3://` URL.
    pub fn init(store: &str, blobs: Option<&str>) -> Result<()> {
        Site::open(store, false)?.create(blobs)
    }

    /// False for a directory in which [`Volume::open`] would make a new volume.
    pub fn exists(store: &str) -> bool {
        is_database(store)
            || [CATALOG, BLOBS].iter().any(|name| Path::new(store).join(name).exists())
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
