//! `mount`, `umount` and `wait`.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::{env, thread};

use clap::{Args, ValueHint};
use liahfs_engine::{Error, Result};
use liahfs_mount::{Access, Client, Request, Session, Store};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use tracing::level_filters::LevelFilter;

use crate::output::{self, AtPath};
use crate::store::Memory;
use crate::{allocator, logging};

/// Marks the daemon that `--background` starts, and hands it the store: unlike its arguments,
/// which every user can list, this may hold a password.
const DAEMON_STORE: &str = "LIAHFS_DAEMON_STORE";

/// What such a daemon prints once the mount answers. Any other line says why it does not.
const READY: &str = "ready";

/// Mount a store
///
/// Serves until `liahfs umount`, SIGTERM, SIGINT or SIGHUP. A dead mount that a killed daemon left
/// at DIR is cleared first. LIAHFS_LOG sets the log's level: off, error, warn, info or debug.
#[derive(Args)]
#[command(after_help = "\
Examples:
  liahfs mount ~/store /mnt/data --background
  liahfs mount /srv/store /mnt/data --allow-other --memory 4GiB
  liahfs mount postgres://liah@db/volume /mnt/data --node worker1")]
pub(crate) struct Mount {
    /// A directory, made on first use, or a postgres:// URL
    #[arg(value_hint = ValueHint::DirPath)]
    store: String,
    /// The mount point
    #[arg(value_hint = ValueHint::DirPath)]
    dir: PathBuf,
    /// Return once the mount answers, and leave its daemon running
    #[arg(short, long)]
    background: bool,
    #[command(flatten)]
    memory: Memory,
    /// This machine's name in splits [default: the host name]
    #[arg(long, value_name = "NAME")]
    node: Option<String>,
    /// Let other users in, under the files' permissions
    #[arg(long)]
    allow_other: bool,
    /// Refuse all changes
    #[arg(long)]
    read_only: bool,
    /// Refuse to run programs from the mount
    #[arg(long)]
    no_exec: bool,
    /// Append the log to FILE [default: standard error; in the background
    /// ~/.local/state/liahfs/liahfs.log, or for root /var/log/liahfs/liahfs.log]
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
}

impl Mount {
    /// A background mount with default options.
    pub(crate) fn in_background(store: String, dir: PathBuf, log: PathBuf) -> Self {
        Self {
            store,
            dir,
            background: true,
            memory: Memory::default(),
            node: None,
            allow_other: false,
            read_only: false,
            no_exec: false,
            log: Some(log),
        }
    }

    pub(crate) fn run(mut self) -> Result<()> {
        self.dir = std::path::absolute(&self.dir).at(&self.dir)?;
        if self.background {
            return self.spawn_daemon(&Store::new(&self.store)?);
        }
        let session = match env::var(DAEMON_STORE) {
            Ok(store) => self.start_as_daemon(&store)?,
            Err(_) => self.start(&self.store)?,
        };
        session.finish()?;
        tracing::info!("unmounted");
        Ok(())
    }

    fn start(&self, store: &str) -> Result<Session> {
        let store = Store::new(store)?;
        allocator::stay_within(self.memory.options().memory)?;
        raise_open_file_limit();
        let mut signals = Signals::new([SIGTERM, SIGINT, SIGHUP])?;
        logging::start(self.dir.display(), LevelFilter::INFO)?;
        let log = self.log.as_deref().map(logging::open).transpose()?;
        // A daemon must not keep busy the filesystem that it was started from.
        env::set_current_dir("/")?;

        let mut options = self.memory.options();
        options.node = self.node.clone();
        options.read_only = self.read_only;
        let access = Access { allow_other: self.allow_other, no_exec: self.no_exec };
        let session = Session::start(&store, &self.dir, &options, access)?;
        log.map(nix::unistd::dup2_stderr).transpose()?;
        let stop = session.stopper();
        thread::Builder::new().name("signals".into()).spawn(move || {
            signals.forever().for_each(|_| stop());
        })?;
        tracing::info!("mounted {store} (pid {})", std::process::id());
        if let Err(error) = sd_notify::notify(&[sd_notify::NotifyState::Ready]) {
            tracing::warn!("cannot tell systemd that the mount is ready: {error}");
        }
        Ok(session)
    }

    fn start_as_daemon(&self, store: &str) -> Result<Session> {
        let started = nix::unistd::setsid().map_err(Error::from).and_then(|_| self.start(store));
        // If the command that started the daemon is gone, the mount is no less wanted.
        let _ = match &started {
            Ok(_) => output::say(READY),
            Err(error) => output::say(error),
        };
        started
    }

    fn spawn_daemon(&self, store: &Store) -> Result<()> {
        let mut command = Command::new(env::current_exe()?);
        command.arg("mount").arg(store.to_string()).arg(&self.dir).arg(self.memory.flag());
        command.args(self.node.as_ref().map(|node| format!("--node={node}")));
        command.args(self.allow_other.then_some("--allow-other"));
        command.args(self.read_only.then_some("--read-only"));
        command.args(self.no_exec.then_some("--no-exec"));
        command.env(DAEMON_STORE, store.location());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(self.daemon_log()?);

        let mut daemon = command.spawn()?;
        let mut answer = String::new();
        BufReader::new(daemon.stdout.take().expect("stdout is piped")).read_line(&mut answer)?;
        if answer.trim_end() == READY {
            return Ok(());
        }
        let status = daemon.wait()?;
        Err(Error::io(match answer.trim_end() {
            "" => format!("the daemon ended before the mount answered ({status}): see its log"),
            cause => cause.to_owned(),
        }))
    }

    fn daemon_log(&self) -> Result<Stdio> {
        if let Some(path) = &self.log {
            return logging::open(path).map(Stdio::from);
        }
        Ok(logging::open_default().map(Stdio::from).unwrap_or_else(|error| {
            output::complain(format_args!("this mount keeps no log ({error}); --log names a file"));
            Stdio::null()
        }))
    }
}

/// The daemon holds descriptors on behalf of all the programs that use the mount.
fn raise_open_file_limit() {
    use nix::sys::resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit};
    if let Ok((_, hard)) = getrlimit(RLIMIT_NOFILE) {
        let _ = setrlimit(RLIMIT_NOFILE, hard, hard);
    }
}

/// Unmount, and return once the store is closed
///
/// A mount that a program still uses stays mounted. The dead mount of a killed daemon is cleared.
#[derive(Args)]
#[command(after_help = "Examples:\n  liahfs umount /mnt/data")]
pub(crate) struct Umount {
    /// The mount point
    #[arg(value_hint = ValueHint::DirPath)]
    dir: PathBuf,
}

impl Umount {
    pub(crate) fn run(self) -> Result<()> {
        Client::find(&self.dir)?.unmount()
    }
}

/// Return when encoding and indexing are idle
///
/// Text that was just written is encoded now, rather than once it is quiet.
#[derive(Args)]
#[command(after_help = "Examples:\n  cp -r visits /mnt/data/ && liahfs wait /mnt/data")]
pub(crate) struct Wait {
    /// The mount point, or any path in it
    dir: PathBuf,
}

impl Wait {
    pub(crate) fn run(self) -> Result<()> {
        let _spinner = output::spinner("encoding and indexing");
        Client::find(&self.dir)?.ask(&Request::Wait)
    }
}
