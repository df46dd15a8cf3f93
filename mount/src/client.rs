//! The commands' side of a mount: finding it, asking its daemon, and unmounting it.

use std::io::{self, BufRead, BufReader};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, thread};

use liahfs_engine::report::Progress;
use liahfs_engine::{Error, Result};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::mounts::{MountEntry, Mounts, is_disconnected};
use crate::protocol::{CONTROL_PATH, REQUEST_BYTES, REQUEST_IOCTL, Reply, Request};
use crate::session::unmount;

/// How long a mount may stay busy with a program that is just ending.
const BUSY_TIME: Duration = Duration::from_secs(1);

/// How long a daemon may take to close its store.
const EXIT_TIME: Duration = Duration::from_secs(300);

/// A path in a liahfs mount, and the way to that mount's daemon.
#[derive(Debug)]
pub struct Client {
    mount: MountEntry,
    path: PathBuf,
}

impl Client {
    /// Finds the mount that holds a path. The path need not exist, and no filter is run.
    pub fn find(path: &Path) -> Result<Self> {
        let mounts = Mounts::read()?;
        let resolved = mounts.resolve(path)?;
        let found = mounts.holding(&resolved).filter(|near| near.is_liahfs()).and_then(|near| {
            // A bind mount of a subdirectory has no `.liah`: go through the whole mount.
            let whole = |mount: &&MountEntry| mount.device == near.device && mount.root == *"/";
            let mount = [near].into_iter().chain(mounts.liahfs()).find(whole)?.clone();
            let inside = resolved.strip_prefix(&near.point).ok()?;
            Some(Self { mount, path: near.root.iter().chain(inside).collect() })
        });
        found.ok_or_else(|| {
            let path = path.display();
            Error::invalid(format!(
                "{path} is not in a liahfs mount: `findmnt -t fuse.liahfs` lists the mounts"
            ))
        })
    }

    /// The path from the volume's root, as a [`Request`] takes it.
    pub fn path(&self) -> Vec<u8> {
        self.path.as_os_str().as_bytes().to_vec()
    }

    /// Where a path from the volume's root is on this machine.
    pub fn locate(&self, path: &str) -> PathBuf {
        self.mount.point.iter().chain(Path::new(path.trim_start_matches('/'))).collect()
    }

    /// Sends a request and returns its answer.
    pub fn ask<T: DeserializeOwned>(&self, request: &Request) -> Result<T> {
        self.follow(request, |_| ())
    }

    /// Sends a request, tells its progress, and returns its answer.
    pub fn follow<T: DeserializeOwned>(
        &self,
        request: &Request,
        mut progress: impl FnMut(Progress),
    ) -> Result<T> {
        let body = encode(request)?;
        let control = fs::File::open(self.locate(CONTROL_PATH)).map_err(|e| self.no_answer(e))?;
        send(&control, &body).map_err(|error| self.no_answer(error))?;
        for line in BufReader::with_capacity(1 << 16, control).lines() {
            let line = line.map_err(|error| self.no_answer(error))?;
            if line.is_empty() {
                continue;
            }
            match serde_json::from_str(&line).map_err(unreadable)? {
                Reply::Progress(step) => progress(step),
                Reply::Done(answer) => return serde_json::from_value(answer).map_err(unreadable),
                Reply::Failed { errno, cause } => return Err(Error::new(errno, cause)),
            }
        }
        Err(Error::io("the daemon ended its answer early: see its log"))
    }

    /// The contents of `.liah/stats`.
    pub fn stats(&self) -> Result<Value> {
        let text = fs::read(self.locate(".liah/stats")).map_err(|error| self.no_answer(error))?;
        serde_json::from_slice(&text).map_err(unreadable)
    }

    /// Unmounts, and returns once the daemon has closed its store and exited.
    pub fn unmount(self) -> Result<()> {
        let point = &self.mount.point;
        if self.path != *"/" {
            let point = point.display();
            return Err(Error::invalid(format!(
                "that is inside a mount: its mount point is {point}"
            )));
        }
        if self.mount.is_dead() {
            return unmount(point, true);
        }
        let pid = self.stats().ok().and_then(|stats| stats["pid"].as_u64());
        self.unmount_when_free()?;
        let bound_elsewhere = Mounts::read()?
            .liahfs()
            .any(|other| other.device == self.mount.device && other.source == self.mount.source);
        match pid {
            Some(pid) if !bound_elsewhere => await_exit(pid),
            _ => Ok(()),
        }
    }

    fn unmount_when_free(&self) -> Result<()> {
        let deadline = Instant::now() + BUSY_TIME;
        while Instant::now() < deadline {
            match unmount(&self.mount.point, false) {
                Err(error) if error.errno() == libc::EBUSY => thread::sleep(BUSY_TIME / 20),
                outcome => return outcome,
            }
        }
        let point = self.mount.point.display();
        let cause = format!(
            "{point} is busy: a program has a file open or its working directory there. \
             `fuser -vm {point}` lists them"
        );
        Err(Error::new(libc::EBUSY, cause))
    }

    fn no_answer(&self, error: io::Error) -> Error {
        let (error, point) = (Error::from(error), self.mount.point.display());
        let cause = match error.errno() {
            errno if is_disconnected(errno) => format!(
                "the daemon of {point} is gone: `liahfs mount {} {point}` brings it back",
                self.mount.source.display()
            ),
            libc::EACCES => format!(
                "permission denied at {point}: other users need a mount with --allow-other, \
                 and access to its root directory"
            ),
            _ => format!("the daemon of {point} does not answer: {error}"),
        };
        Error::new(error.errno(), cause)
    }
}

fn encode(request: &Request) -> Result<[u8; REQUEST_BYTES]> {
    let mut body = [b' '; REQUEST_BYTES];
    serde_json::to_writer(&mut body[..], request)
        .map_err(|_| Error::new(libc::E2BIG, "the path and values are too long for one command"))?;
    Ok(body)
}

#[allow(unsafe_code)]
fn send(control: &fs::File, body: &[u8; REQUEST_BYTES]) -> io::Result<()> {
    // SAFETY: the request code tells the kernel to read `REQUEST_BYTES` bytes and to write none.
    let status = unsafe { libc::ioctl(control.as_raw_fd(), REQUEST_IOCTL as _, body.as_ptr()) };
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

fn unreadable(error: serde_json::Error) -> Error {
    Error::io(format!("cannot read the daemon's answer ({error}): mount again with this release"))
}

fn await_exit(pid: u64) -> Result<()> {
    let deadline = Instant::now() + EXIT_TIME;
    while Instant::now() < deadline {
        let Ok(status) = fs::read_to_string(format!("/proc/{pid}/status")) else { return Ok(()) };
        // A process that its parent has not collected yet holds nothing once its threads are gone.
        if status.contains("\nState:\tZ") && status.contains("\nThreads:\t1\n") {
            return Ok(());
        }
        thread::sleep(Duration::from_millis(5));
    }
    let cause = format!(
        "unmounted, but the daemon (pid {pid}) still runs: a container may hold the mount. \
         `kill {pid}` stops it cleanly"
    );
    Err(Error::new(libc::ETIMEDOUT, cause))
}
