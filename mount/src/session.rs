//! A mount's life: checks, mounting, serving, unmounting and closing the volume.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{fs, io, thread};

use fuser::{MountOption, SessionACL};
use liahfs_engine::{Error, Options, Result, Volume};
use nix::errno::Errno;
use nix::mount::MntFlags;

use crate::adapter::Adapter;
use crate::dispatch::THREADS;
use crate::mounts::Mounts;
use crate::store::Store;

/// The kernel's default of 128 KiB keeps too few reads in flight.
const READ_AHEAD_KIB: u32 = 4096;

/// How long programs may go on using their open files after the daemon is told to stop.
const GRACE: Duration = Duration::from_secs(5);

const INSTALL_FUSE: &str = "fusermount3 is not installed, and users other than root need it: \
                            install the fuse3 package (`sudo apt-get install fuse3`)";

/// What the kernel lets users do with a mount.
#[derive(Clone, Copy, Debug, Default)]
pub struct Access {
    /// Lets other users in, under the files' permissions.
    pub allow_other: bool,
    /// Forbids running programs from the mount.
    pub no_exec: bool,
}

enum Event {
    Stop,
    Ended(io::Result<()>),
}

/// A mounted volume that is being served.
pub struct Session {
    volume: Arc<Volume>,
    point: PathBuf,
    device: Option<String>,
    sender: mpsc::SyncSender<Event>,
    events: mpsc::Receiver<Event>,
}

impl Session {
    /// Mounts a store, and returns once the mount answers. A dead mount at `dir` is cleared.
    pub fn start(store: &Store, dir: &Path, options: &Options, access: Access) -> Result<Self> {
        let point = Mounts::read()?.resolve(dir)?;
        check_apart(store, &point)?;
        check_device()?;
        prepare_point(&point)?;
        let volume = store.open(options)?;
        let config = config(store, options.read_only, access);
        Self::serve(volume.clone(), point, &config).inspect_err(|_| {
            if let Err(error) = volume.close() {
                tracing::warn!("closing the store: {error}");
            }
        })
    }

    fn serve(volume: Arc<Volume>, point: PathBuf, config: &fuser::Config) -> Result<Self> {
        let session = fuser::Session::new(Adapter::new(volume.clone()), &point, config)
            .map_err(|error| mount_failure(&error, &point))?;
        let device = Mounts::read()?.at(&point).map(|mount| mount.device.clone());
        device.as_deref().inspect(|device| raise_read_ahead(device));
        let (sender, events) = mpsc::sync_channel(2);
        let ended = sender.clone();
        thread::Builder::new()
            .name("session".into())
            .spawn(move || ended.send(Event::Ended(session.run())).ok())?;
        Ok(Self { volume, point, device, sender, events })
    }

    /// A function that makes [`Session::finish`] unmount, for use from another thread.
    pub fn stopper(&self) -> impl Fn() + Send + 'static {
        let sender = self.sender.clone();
        move || drop(sender.try_send(Event::Stop))
    }

    /// Serves until the volume is unmounted or the session is stopped, then closes the volume.
    pub fn finish(self) -> Result<()> {
        let served = match self.events.recv() {
            Ok(Event::Ended(outcome)) => outcome.map_err(Error::from),
            _ => self.stop(),
        };
        self.volume.close().and(served)
    }

    fn stop(&self) -> Result<()> {
        // After a lazy unmount, something else may be mounted at the same place.
        if Mounts::read()?.at(&self.point).map(|mount| &mount.device) == self.device.as_ref() {
            unmount(&self.point, true)?;
        }
        if let Ok(Event::Ended(outcome)) = self.events.recv_timeout(GRACE) {
            return Ok(outcome?);
        }
        tracing::warn!("stopping while the mount is in use: files that are still open will fail");
        Ok(())
    }
}

fn config(store: &Store, read_only: bool, access: Access) -> fuser::Config {
    let mut config = fuser::Config::default();
    config.n_threads = Some(THREADS);
    config.acl = if access.allow_other { SessionACL::All } else { SessionACL::Owner };
    config.mount_options = vec![
        MountOption::FSName(store.to_string()),
        // `MountOption::Subtype` reaches fusermount3 only, and not the kernel when root mounts.
        MountOption::CUSTOM("subtype=liahfs".into()),
        MountOption::DefaultPermissions,
        MountOption::NoAtime,
        if read_only { MountOption::RO } else { MountOption::RW },
        if access.no_exec { MountOption::NoExec } else { MountOption::Exec },
    ];
    config
}

/// A daemon whose store is reached through its own mount would wait for itself.
fn check_apart(store: &Store, point: &Path) -> Result<()> {
    let shown = point.display();
    let cause = match store.directory() {
        Some(dir) if dir.starts_with(point) => {
            format!("the store {store} is inside the mount point {shown}, which would hide it")
        }
        Some(dir) if point.starts_with(dir) => {
            format!("the mount point {shown} is inside the store {store}")
        }
        _ => return Ok(()),
    };
    Err(Error::invalid(format!("{cause}: choose two separate directories")))
}

fn check_device() -> Result<()> {
    let Err(error) = fs::File::options().read(true).write(true).open("/dev/fuse") else {
        return Ok(());
    };
    let errno = Error::from(error).errno();
    let advice = match errno {
        libc::EACCES => {
            "it is normally open to all: run `sudo chmod 666 /dev/fuse`, or mount as root"
        }
        _ => "run `sudo modprobe fuse`, or start the container with `--device /dev/fuse`",
    };
    let cause = format!(
        "cannot open /dev/fuse ({}); {advice}. `liahfs import` and `liahfs export` work without it",
        Errno::from_raw(errno).desc()
    );
    Err(Error::new(errno, cause))
}

fn prepare_point(point: &Path) -> Result<()> {
    let shown = point.display();
    if let Some(mount) = Mounts::read()?.at(point).filter(|mount| mount.kind.starts_with("fuse")) {
        if !(mount.is_liahfs() && mount.is_dead()) {
            let umount = if mount.is_liahfs() { "liahfs umount" } else { "umount" };
            let cause = format!(
                "the mount point {shown} is busy: {} is already mounted there. \
                 Run `{umount} {shown}`, or choose another directory",
                mount.source.display()
            );
            return Err(Error::new(libc::EBUSY, cause));
        }
        tracing::info!("clearing the mount that a dead daemon left");
        unmount(point, true)?;
    }
    let error = match fs::read_dir(point) {
        Ok(_) => return Ok(()),
        Err(error) => Error::from(error),
    };
    let cause = match error.errno() {
        libc::ENOENT => format!("does not exist: make it with `mkdir -p {shown}`"),
        libc::ENOTDIR => "is not a directory: choose an empty directory".to_owned(),
        _ => format!("cannot be opened: {error}"),
    };
    Err(Error::new(error.errno(), format!("the mount point {shown} {cause}")))
}

fn mount_failure(error: &io::Error, point: &Path) -> Error {
    let text = error.to_string();
    let text = text.trim();
    let cause = if text.contains("user_allow_other") {
        "--allow-other needs root, or the line `user_allow_other` in /etc/fuse.conf".to_owned()
    } else if text.contains("no FUSE mount helper") {
        INSTALL_FUSE.to_owned()
    } else if text.contains("no write access") {
        "you may not write to the mount point: choose a directory of your own".to_owned()
    } else if text.contains("not permitted") {
        format!("{text}. A container needs `--cap-add SYS_ADMIN`; fusermount3 must be setuid root")
    } else {
        text.to_owned()
    };
    Error::new(error.raw_os_error().unwrap_or(libc::EPERM), cause)
        .about(format_args!("cannot mount at {}", point.display()))
}

/// Works for root where `/sys` is writable. Without it reads are slower, and still right.
fn raise_read_ahead(device: &str) {
    let path = format!("/sys/class/bdi/{device}/read_ahead_kb");
    if let Err(error) = fs::write(&path, READ_AHEAD_KIB.to_string()) {
        tracing::debug!("read-ahead stays at its default: {path}: {error}");
    }
}

/// Takes a mount away. Unless `lazy`, one that is in use stays and gives `EBUSY`.
pub(crate) fn unmount(point: &Path, lazy: bool) -> Result<()> {
    let flags = if lazy { MntFlags::MNT_DETACH } else { MntFlags::empty() };
    let outcome = match nix::mount::umount2(point, flags) {
        Err(Errno::EPERM) => unmount_as_user(point, lazy),
        outcome => outcome.map_err(Error::from),
    };
    outcome.map_err(|error| error.about(format_args!("cannot unmount {}", point.display())))
}

fn unmount_as_user(point: &Path, lazy: bool) -> Result<()> {
    let output = Command::new("fusermount3")
        .args([if lazy { "-uz" } else { "-u" }, "--"])
        .arg(point)
        .env("LC_ALL", "C")
        .output()
        .map_err(|_| Error::new(libc::ENOENT, INSTALL_FUSE))?;
    if output.status.success() {
        return Ok(());
    }
    let text = String::from_utf8_lossy(&output.stderr);
    let busy = text.contains(Errno::EBUSY.desc());
    Err(Error::new(if busy { libc::EBUSY } else { libc::EPERM }, text.trim()))
}
