//! A mount in a temporary directory, which is removed also after Ctrl-C.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use liahfs_engine::{Error, Result};
use liahfs_mount::Client;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use tempfile::TempDir;

use crate::mount::Mount;
use crate::output::AtPath;

pub(super) struct Scratch {
    directory: TempDir,
    interrupted: Arc<AtomicBool>,
}

impl Scratch {
    pub(super) fn mount() -> Result<Self> {
        let interrupted = Arc::new(AtomicBool::new(false));
        for signal in [SIGINT, SIGTERM, SIGHUP] {
            signal_hook::flag::register(signal, interrupted.clone())?;
        }
        let directory = TempDir::with_prefix("liahfs-demo-").at(&std::env::temp_dir())?;
        let scratch = Self { directory, interrupted };
        fs::create_dir(scratch.root())?;
        let store = scratch.directory.path().join("store").to_string_lossy().into_owned();
        Mount::in_background(store, scratch.root(), scratch.directory.path().join("log")).run()?;
        Ok(scratch)
    }

    pub(super) fn root(&self) -> PathBuf {
        self.directory.path().join("data")
    }

    /// Fails with `EINTR` after Ctrl-C.
    pub(super) fn check_interrupt(&self) -> Result<()> {
        if self.interrupted.load(Ordering::Relaxed) {
            Err(Error::code(libc::EINTR))
        } else {
            Ok(())
        }
    }

    pub(super) fn remove(mut self) -> Result<()> {
        let unmounted = Client::find(&self.root()).and_then(Client::unmount);
        self.directory.disable_cleanup(unmounted.is_err());
        unmounted
    }
}
