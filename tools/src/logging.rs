//! The log: its lines, its level, and the file of a background mount.

use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::{env, fmt, io};

use liahfs_engine::{Error, Result};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

use crate::output::{AtPath, escape};

const LEVEL_VARIABLE: &str = "LIAHFS_LOG";

/// A default log past this size is set aside at the next mount.
const ROTATE_BYTES: u64 = 10 << 20;

/// Sends the log to standard error. `subject` tells apart the mounts that share a file.
pub(crate) fn start(subject: impl fmt::Display, default: LevelFilter) -> Result<()> {
    let level = match env::var(LEVEL_VARIABLE) {
        Ok(name) if !name.is_empty() => name.parse().map_err(|_| {
            Error::invalid(format!(
                "{LEVEL_VARIABLE} is one of off, error, warn, info, debug, trace"
            ))
        })?,
        _ => default,
    };
    tracing_subscriber::fmt()
        .with_max_level(level)
        .with_writer(io::stderr)
        .log_internal_errors(false)
        .event_format(Line(escape(subject)))
        .init();
    Ok(())
}

struct Line(String);

impl<S, N> FormatEvent<S, N> for Line
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let mut message = String::new();
        context.format_fields(Writer::new(&mut message), event)?;
        let (now, level) = (jiff::Timestamp::now(), event.metadata().level());
        writeln!(writer, "{now:.3} {level:5} {}: {}", self.0, escape(message))
    }
}

/// Opens a log for appending. It names files and columns, so only its owner may read it.
pub(crate) fn open(path: &Path) -> Result<File> {
    File::options().append(true).create(true).mode(0o600).open(path).at(path)
}

/// Opens the log that this user's background mounts share.
pub(crate) fn open_default() -> Result<File> {
    let directory = default_directory().ok_or_else(|| Error::invalid("no home directory"))?;
    DirBuilder::new().recursive(true).mode(0o700).create(&directory).at(&directory)?;
    let path = directory.join("liahfs.log");
    if fs::metadata(&path).is_ok_and(|log| log.len() > ROTATE_BYTES) {
        fs::rename(&path, directory.join("liahfs.log.1")).at(&path)?;
    }
    open(&path)
}

fn default_directory() -> Option<PathBuf> {
    let state = env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let base = match state {
        Some(state) => state,
        None if nix::unistd::geteuid().is_root() => PathBuf::from("/var/log"),
        None => env::home_dir()?.join(".local/state"),
    };
    Some(base.join("liahfs"))
}
