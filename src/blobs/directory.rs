//! Blobs as files below a directory, local or shared.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::ops::Range;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use quick_cache::sync::Cache;

use super::{Copies, MARKS, Space, Store};
use crate::{Error, Result};

/// Well below the usual limit of 1,024 descriptors.
const OPEN_FILES: usize = 384;

pub(crate) struct Directory {
    root: PathBuf,
    open: Cache<String, Arc<File>>,
}

impl Directory {
    pub fn new(root: &Path) -> Self {
        Self { root: root.to_owned(), open: Cache::new(OPEN_FILES) }
    }

    /// A disk that was unmounted leaves an empty directory, in which no blob is lost or safe.
    fn check_present(&self) -> Result<()> {
        if self.root.join(MARKS).is_dir() {
            return Ok(());
        }
        let root = self.root.display();
        Err(Error::io(format!("the blob store {root} is unavailable: is its disk mounted?")))
    }

    fn write(path: &Path, parts: &[Bytes]) -> io::Result<()> {
        let folder = path.parent().expect("a blob is below the root");
        make_folder(folder)?;
        let mut file =
            OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(path)?;
        parts.iter().try_for_each(|part| file.write_all(part))?;
        file.sync_data()?;
        File::open(folder)?.sync_all()
    }

    fn walk(&self, prefix: &str, found: &mut Vec<(String, u64)>) -> io::Result<()> {
        let entries = match fs::read_dir(self.root.join(prefix)) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
            entries => entries?,
        };
        for entry in entries {
            let entry = entry?;
            let name = format!("{prefix}/{}", entry.file_name().to_string_lossy());
            match entry.metadata() {
                Ok(meta) if meta.is_dir() => self.walk(&name, found)?,
                Ok(meta) => found.push((name, meta.len())),
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

/// `read_exact_at`, into a buffer that is not filled with zeros first.
fn read_range(file: &File, range: Range<u64>) -> io::Result<Vec<u8>> {
    let len = (range.end - range.start) as usize;
    let mut data = Vec::with_capacity(len);
    while data.len() < len {
        let offset = range.start + data.len() as u64;
        match rustix::io::pread(file, rustix::buffer::spare_capacity(&mut data), offset) {
            Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
            Ok(_) | Err(rustix::io::Errno::INTR) => {}
            Err(errno) => return Err(errno.into()),
        }
    }
    data.truncate(len);
    Ok(data)
}

/// Makes a folder and those above it, so that they survive power loss.
fn make_folder(folder: &Path) -> io::Result<()> {
    let Some(parent) = folder.parent().filter(|_| !folder.is_dir()) else { return Ok(()) };
    make_folder(parent)?;
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    File::open(parent)?.sync_all()
}

impl Store for Directory {
    fn put(&self, name: &str, parts: &[Bytes], _copies: Copies) -> Result<()> {
        if !name.starts_with(MARKS) {
            self.check_present()?;
        }
        Self::write(&self.root.join(name), parts).map_err(|error| match error.kind() {
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => {
                Error::from(error).about("the store's disk")
            }
            _ => Error::io(format!("cannot write blob {name}: {error}")),
        })?;
        self.check_present()
    }

    fn read(&self, name: &str, _size: u64, range: Range<u64>) -> Result<Vec<u8>> {
        let file =
            self.open.get_or_insert_with(name, || File::open(self.root.join(name)).map(Arc::new));
        match file.and_then(|file| read_range(&file, range)) {
            Ok(data) => Ok(data),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                self.check_present()?;
                Err(Error::damaged(format!("blob {name} is missing")))
            }
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                Err(Error::damaged(format!("blob {name} is cut short")))
            }
            Err(error)
                if matches!(
                    error.raw_os_error(),
                    Some(libc::EIO | libc::EBADMSG | libc::EUCLEAN)
                ) =>
            {
                Err(Error::damaged(format!("the disk cannot read blob {name}: {error}")))
            }
            Err(error) => {
                self.forget(name);
                Err(Error::io(format!("cannot read blob {name}: {error}")))
            }
        }
    }

    fn delete(&self, name: &str) -> Result<()> {
        self.forget(name);
        match fs::remove_file(self.root.join(name)) {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                Err(Error::io(format!("cannot delete blob {name}: {error}")))
            }
            Err(_) => self.check_present(),
            Ok(()) => Ok(()),
        }
    }

    fn list(&self, prefix: &str) -> Result<Vec<(String, u64)>> {
        let mut found = Vec::new();
        self.walk(prefix, &mut found)
            .map_err(|error| Error::io(format!("cannot list the blobs: {error}")))?;
        Ok(found)
    }

    fn space(&self) -> Option<Space> {
        let disk = self.root.ancestors().find_map(|path| nix::sys::statvfs::statvfs(path).ok())?;
        let bytes = |blocks| blocks * disk.fragment_size();
        Some(Space { total: bytes(disk.blocks()), free: bytes(disk.blocks_available()) })
    }

    fn is_page_cached(&self) -> bool {
        true
    }

    fn forget(&self, name: &str) {
        self.open.remove(name);
    }
}
