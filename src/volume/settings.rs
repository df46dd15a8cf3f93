//! Extended attributes, and the settings among them.

use super::Volume;
use crate::caller::Caller;
use crate::catalog::ROOT;
use crate::settings::{PREFIX, Settings};
use crate::text::TextSettings;
use crate::{Error, Result};

/// A name, and its new value or none to remove it.
type Assignment<'a> = (&'a [u8], Option<&'a [u8]>);

impl Volume {
    /// The names of an inode's extended attributes.
    pub fn xattrs(&self, ino: u64) -> Result<Vec<Vec<u8>>> {
        Ok(self.storage.catalog.xattrs(ino)?.into_iter().map(|(name, _)| name).collect())
    }

    pub fn xattr(&self, ino: u64, name: &[u8]) -> Result<Vec<u8>> {
        let found = self.storage.catalog.xattrs(ino)?.into_iter().find(|(own, _)| own == name);
        found.map(|(_, value)| value).ok_or(Error::code(libc::ENODATA))
    }

    /// Sets an extended attribute. One that is a setting must have a good value.
    pub fn set_xattr(&self, ino: u64, name: &[u8], value: &[u8]) -> Result<()> {
        self.storage.check_room(0)?;
        self.assign(ino, &[(name, Some(value))])
    }

    pub fn remove_xattr(&self, ino: u64, name: &[u8]) -> Result<()> {
        self.xattr(ino, name)?;
        self.assign(ino, &[(name, None)])
    }

    /// Checks that the caller may change the extended attribute `name`, given that they may write.
    pub fn check_may_assign(&self, ino: u64, name: &[u8], caller: &Caller) -> Result<()> {
        if name.starts_with(PREFIX.as_bytes()) && !caller.owns(&self.attr(ino)?) {
            return Err(Error::new(
                libc::EPERM,
                "only the owner of a file or directory can change its settings",
            ));
        }
        Ok(())
    }

    fn assign(&self, ino: u64, changes: &[Assignment<'_>]) -> Result<()> {
        self.storage.check_writable()?;
        let mut changes_text = false;
        for (name, value) in changes {
            let Some(key) = name.strip_prefix(PREFIX.as_bytes()).map(String::from_utf8_lossy)
            else {
                continue;
            };
            let default = Settings::defaults()
                .find(|(known, _)| *known == key)
                .map_or("", |(_, default)| default);
            let value = value
                .map_or(Ok(default), str::from_utf8)
                .map_err(|_| Error::invalid(format!("the value of {key} is not UTF-8")))?;
            Settings::default().set(&key, value)?;
            if key == "index_budget" && ino != ROOT {
                return Err(Error::invalid(
                    "index_budget is for the whole volume; set it on the root of the mount",
                ));
            }
            changes_text |= TextSettings::KEYS.contains(&&*key);
        }
        self.storage.catalog.set_xattrs(ino, changes)?;
        if changes_text {
            self.writer.seal_soon(self.storage.catalog.unseal_below(ino)?);
        }
        Ok(())
    }

    /// Changes settings at a path, all or none. An empty value unsets.
    pub fn set(&self, path: &[u8], pairs: &[(String, String)], caller: &Caller) -> Result<()> {
        let place = self.resolve(path, caller)?;
        if place.is_view || !(place.attr.is_file() || place.attr.is_dir()) {
            return Err(Error::invalid("settings belong to ordinary files and directories"));
        }
        self.check_may_assign(place.attr.ino, PREFIX.as_bytes(), caller)?;
        let names: Vec<_> = pairs.iter().map(|(key, _)| format!("{PREFIX}{key}")).collect();
        let values =
            pairs.iter().map(|(_, value)| Some(value.as_bytes()).filter(|value| !value.is_empty()));
        self.assign(
            place.attr.ino,
            &names.iter().map(String::as_bytes).zip(values).collect::<Vec<_>>(),
        )
    }
}
