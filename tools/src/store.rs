//! A store and `--memory` on the command line, and opening its volume with no mount.

use clap::{Args, ValueHint};
use liahfs_engine::{Error, Options, Result, Volume, parse_size};
use liahfs_mount::Store;
use tracing::level_filters::LevelFilter;

use crate::{allocator, logging};

/// The flag that every command which opens a volume takes.
#[derive(Args, Default)]
pub(crate) struct Memory {
    /// The memory for writing, caches, views and indexing together [default: 1GiB]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    memory: Option<u64>,
}

impl Memory {
    pub(crate) fn options(&self) -> Options {
        let mut options = Options::default();
        options.memory = self.memory.unwrap_or(options.memory);
        options
    }

    pub(crate) fn flag(&self) -> String {
        format!("--memory={}", self.options().memory)
    }
}

/// A store on the command line.
#[derive(Args)]
pub(crate) struct StoreArgs {
    /// The store: a directory, or a postgres:// URL
    #[arg(value_hint = ValueHint::DirPath)]
    store: String,
    #[command(flatten)]
    memory: Memory,
}

/// What a command does to a volume.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Use {
    Read,
    Change,
    ChangeOrCreate,
}

impl StoreArgs {
    pub(crate) fn store(&self) -> Result<Store> {
        Store::new(&self.store)
    }

    /// Opens the volume for `work`, and closes it however that ends.
    pub(crate) fn with<T>(
        &self,
        purpose: Use,
        work: impl FnOnce(&Volume) -> Result<T>,
    ) -> Result<T> {
        let store = self.store()?;
        allocator::stay_within(self.memory.options().memory)?;
        logging::start(&store, LevelFilter::WARN)?;
        let missing = store.directory().is_some() && !Volume::exists(store.location());
        if missing && purpose != Use::ChangeOrCreate {
            let cause = format!("there is no volume at {store}: check the path");
            return Err(Error::new(libc::ENOENT, cause));
        }
        let mut options = self.memory.options();
        options.read_only = purpose == Use::Read;
        let volume = store.open(&options)?;
        let outcome = work(&volume);
        let closed = volume.close();
        outcome.and_then(|value| closed.map(|()| value))
    }
}
