//! Where a volume is kept: its catalog, the lock on a directory, and the blob store that is its
//! own.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::TempDir;

use crate::blobs::{self, BACKUPS, Copies, DATA, Directory, MARKS, Store};
use crate::catalog::{Catalog, now};
use crate::{Error, Result};

const CATALOG: &str = "catalog.db";
const BLOBS: &str = "blobs";
const LOCK: &str = "lock";

/// A catalog that may or may not hold a volume.
pub(super) struct Site {
    pub catalog: Catalog,
    pub home: Option<Home>,
}

/// The directory of an embedded store, while this process has it.
pub(super) struct Home {
    path: PathBuf,
    _lock: File,
    catalog_copy: Option<TempDir>,
}

fn is_database(store: &str) -> bool {
    store.starts_with("postgres://") || store.starts_with("postgresql://")
}

impl Home {
    /// Takes the directory `store`, which is made if it is missing.
    fn lock(store: &str, read_only: bool) -> Result<Self> {
        let about = |error: io::Error| Error::from(error).about(format_args!("the store {store}"));
        if fs::metadata(store).is_ok_and(|found| !found.is_dir()) {
            let cause = format!("the store {store} is a file; give a new or empty directory");
            return Err(Error::new(libc::EEXIST, cause));
        }
        DirBuilder::new().recursive(true).mode(0o700).create(store).map_err(about)?;
        let path = fs::canonicalize(store).map_err(about)?;
        if !path.join(CATALOG).exists() {
            if holds_other_files(&path).map_err(about)? {
                return Err(Error::invalid(format!(
                    "{store} holds other files and no volume; give a new or empty directory as the \
                     store"
                )));
            }
            // SQLite gives its other files the mode of this one.
            private_file(&path.join(CATALOG)).map_err(about)?;
        }
        let (lock, catalog_copy) = match private_file(&path.join(LOCK)) {
            Err(error) if read_only && error.kind() == ErrorKind::ReadOnlyFilesystem => {
                (File::open(&path).map_err(about)?, Some(copy_catalog(&path).map_err(about)?))
            }
            lock => (lock.map_err(about)?, None),
        };
        match lock.try_lock() {
            Ok(()) => Ok(Self { path, _lock: lock, catalog_copy }),
            Err(TryLockError::WouldBlock) => Err(Error::new(
                libc::EBUSY,
                format!("the store {store} is in use by another liahfs process; unmount it first"),
            )),
            Err(TryLockError::Error(error)) => Err(about(error)),
        }
    }

    fn catalog(&self) -> PathBuf {
        self.catalog_copy.as_ref().map_or(&*self.path, TempDir::path).join(CATALOG)
    }
}

impl Site {
    /// False for a directory that has no part of a volume.
    pub fn exists(store: &str) -> bool {
        is_database(store)
            || [CATALOG, BLOBS].iter().any(|name| Path::new(store).join(name).exists())
    }

    pub fn open(store: &str, read_only: bool) -> Result<Self> {
        if is_database(store) {
            return Ok(Self { catalog: Catalog::postgres(store)?, home: None });
        }
        if store.contains("://") {
            return Err(Error::invalid(
                "a store is a directory or a postgres:// URL; other URLs are for \
                 `liahfs init --blobs`",
            ));
        }
        let home = Home::lock(store, read_only)?;
        Ok(Self { catalog: Catalog::embedded(&home.catalog())?, home: Some(home) })
    }

    /// The blob store at `url`, or else the one beside an embedded catalog.
    pub fn blobs(&self, url: Option<&str>) -> Result<Arc<dyn Store>> {
        match (url, &self.home) {
            (Some(url), _) => blobs::open(url),
            (None, Some(home)) => Ok(Arc::new(Directory::new(&home.path.join(BLOBS)))),
            (None, None) => Err(Error::invalid(
                "a PostgreSQL catalog needs --blobs with a file://, hdfs:// or s3:// URL that \
                 every node can reach",
            )),
        }
    }

    /// Makes a volume, unless the blob store is another's.
    pub fn create(&self, blobs_url: Option<&str>) -> Result<()> {
        if self.catalog.exists()? {
            return Err(Error::new(libc::EEXIST, "there is a volume here already"));
        }
        let store = self.blobs(blobs_url)?;
        let marks = store.list(MARKS)?;
        // Beside the catalog, a mark alone is left from a first mount that was cut short.
        if !marks.is_empty() && blobs_url.is_some()
            || !store.list(BACKUPS)?.is_empty()
            || !store.list(DATA)?.is_empty()
        {
            return Err(Error::new(
                libc::EEXIST,
                "the blob store belongs to a volume already; choose another, or if that volume's \
                 catalog is lost, bring it back with `liahfs restore`",
            ));
        }
        marks.iter().try_for_each(|(name, _)| store.delete(name))?;
        let id = format!("{:032x}", fastrand::u128(..) ^ now() as u128);
        store.put(&mark(&id), &[format!("{id}\n").into()], Copies::Durable)?;
        self.catalog.create(&id, blobs_url).inspect_err(|_| {
            if self.catalog.volume_id().is_ok_and(|own| own != id) {
                let _ = store.delete(&mark(&id));
            }
        })
    }

    /// The volume's blob store. Another volume's is refused, and so is the empty mount point of a
    /// disk that is away.
    pub fn own_blobs(&self) -> Result<Arc<dyn Store>> {
        let (store, own) =
            (self.blobs(self.catalog.blobs_url()?.as_deref())?, mark(&self.catalog.volume_id()?));
        if store.list(MARKS)?.iter().any(|(name, _)| *name == own) {
            return Ok(store);
        }
        let cause = format!(
            "the blob store is not this volume's: it lacks {own}. Is its disk mounted? If the \
             blobs are lost for good, make that file to get at what is left"
        );
        Err(Error::new(libc::ENOENT, cause))
    }
}

fn holds_other_files(home: &Path) -> io::Result<bool> {
    let is_own = |name: &str| {
        name.starts_with("catalog.")
            || name.ends_with(".log")
            || [BLOBS, LOCK, "lost+found"].contains(&name)
    };
    Ok(fs::read_dir(home)?.flatten().any(|entry| !is_own(&entry.file_name().to_string_lossy())))
}

fn mark(volume_id: &str) -> String {
    format!("{MARKS}/{volume_id}.id")
}

/// SQLite cannot recover its log without writing, so a store on a read-only disk is read through a
/// copy.
fn copy_catalog(home: &Path) -> io::Result<TempDir> {
    let copy = tempfile::Builder::new()
        .prefix("liahfs-")
        .permissions(fs::Permissions::from_mode(0o700))
        .tempdir()?;
    for name in [CATALOG, "catalog.db-wal"].into_iter().filter(|name| home.join(name).exists()) {
        fs::copy(home.join(name), copy.path().join(name))?;
    }
    Ok(copy)
}

fn private_file(path: &Path) -> io::Result<File> {
    File::options().create(true).append(true).mode(0o600).open(path)
}
