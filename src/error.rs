//! The one error type: an errno for programs and the cause in words for people.

use std::{fmt, io};

/// The result of an engine call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure, with the errno that a system call reports and its cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    errno: i32,
    cause: Option<String>,
    damage: bool,
}

impl Error {
    /// A failure whose errno alone would not tell the user what to do.
    pub fn new(errno: i32, cause: impl Into<String>) -> Self {
        Self { errno, cause: Some(cause.into()), damage: false }
    }

    /// An everyday outcome such as `ENOENT`, which needs no explanation.
    pub fn code(errno: i32) -> Self {
        Self { errno, cause: None, damage: false }
    }

    /// Bad input: `EINVAL`.
    pub fn invalid(cause: impl Into<String>) -> Self {
        Self::new(libc::EINVAL, cause)
    }

    /// A store or database that did not answer: `EIO`. Trying later may work.
    pub fn io(cause: impl Into<String>) -> Self {
        Self::new(libc::EIO, cause)
    }

    /// A fault in liahfs itself: `EIO`.
    pub(crate) fn internal(cause: impl fmt::Display) -> Self {
        Self::io(format!("internal error, please report it: {cause}"))
    }

    /// Stored bytes that are missing or fail their checksum: `EIO`. Trying later will not help.
    pub(crate) fn damaged(cause: impl Into<String>) -> Self {
        Self { damage: true, ..Self::io(cause) }
    }

    pub(crate) fn is_damage(&self) -> bool {
        self.damage
    }

    /// The errno to report.
    pub fn errno(&self) -> i32 {
        self.errno
    }

    /// The cause in words, unless this is an everyday outcome.
    pub fn cause(&self) -> Option<&str> {
        self.cause.as_deref()
    }

    /// Names the thing that failed in front of the cause.
    pub fn about(self, subject: impl fmt::Display) -> Self {
        Self { cause: Some(format!("{subject}: {self}")), ..self }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.cause().unwrap_or_else(|| nix::errno::Errno::from_raw(self.errno).desc()))
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::new(error.raw_os_error().unwrap_or(libc::EIO), error.to_string())
    }
}

impl From<nix::errno::Errno> for Error {
    fn from(errno: nix::errno::Errno) -> Self {
        Self::new(errno as i32, errno.desc())
    }
}
