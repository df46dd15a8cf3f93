//! A store as the user names it: a directory or a database URL.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fmt, thread};

use liahfs_engine::{Error, Options, Result, Volume};

use crate::mounts::Mounts;

/// How long a daemon that was just unmounted or killed may take to let go of its store.
const RELEASE_TIME: Duration = Duration::from_secs(5);

/// Where a volume is kept. It displays without the secrets of a URL.
#[derive(Clone)]
pub struct Store(String);

impl Store {
    /// Takes a URL as it is, and makes a directory's path absolute.
    pub fn new(name: &str) -> Result<Self> {
        if name.contains("://") {
            return Ok(Self(name.to_owned()));
        }
        let path = Mounts::read()?.resolve(Path::new(name))?;
        let name = path.to_str().ok_or_else(|| Error::invalid("a store's path must be UTF-8"))?;
        Ok(Self(name.to_owned()))
    }

    /// The name that the engine takes, secrets included.
    pub fn location(&self) -> &str {
        &self.0
    }

    /// The store's directory, unless it is a database.
    pub fn directory(&self) -> Option<&Path> {
        self.0.starts_with('/').then(|| Path::new(&self.0))
    }

    /// Opens the volume, waiting for a daemon that is on its way out.
    pub fn open(&self, options: &Options) -> Result<Arc<Volume>> {
        let deadline = Instant::now() + RELEASE_TIME;
        loop {
            match Volume::open(&self.0, options) {
                Err(error) if error.errno() == libc::EBUSY && Instant::now() < deadline => {
                    self.refuse_if_mounted()?;
                    thread::sleep(Duration::from_millis(20));
                }
                outcome => return outcome,
            }
        }
    }

    fn refuse_if_mounted(&self) -> Result<()> {
        let mounts = Mounts::read()?;
        let name = self.to_string();
        let Some(mount) = mounts.liahfs().find(|mount| mount.source == *name && !mount.is_dead())
        else {
            return Ok(());
        };
        let point = mount.point.display();
        let cause = format!(
            "the store {self} is in use: it is mounted at {point}. \
             Work through that mount, or run `liahfs umount {point}` first"
        );
        Err(Error::new(libc::EBUSY, cause))
    }
}

impl fmt::Display for Store {
    /// Leaves out a URL's user, password and parameters.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some((scheme, rest)) = self.0.split_once("://") else { return f.write_str(&self.0) };
        // An unescaped `?` or `@` leaves it unclear where the password is: show nothing then.
        let start = rest.rfind('@').map_or(0, |at| at + 1);
        let end = rest.find('?').unwrap_or(rest.len());
        write!(f, "{scheme}://{}", rest.get(start..end).unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_displays_without_secrets() {
        for (url, shown) in [
            ("postgres://db/volume", "postgres://db/volume"),
            ("postgres://me:secret@db:5432/volume", "postgres://db:5432/volume"),
            ("postgres://me:se@cr/et@db/volume", "postgres://db/volume"),
            ("postgres://db/volume?password=secret", "postgres://db/volume"),
            ("postgres://me:sec?ret@db/volume", "postgres://"),
            ("postgres://db/volume?password=sec@ret", "postgres://"),
        ] {
            assert_eq!(Store::new(url).unwrap().to_string(), shown);
        }
    }
}
