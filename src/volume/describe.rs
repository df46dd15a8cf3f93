//! What `liahfs get` shows: the settings in force, and what was detected of a file.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Volume;
use crate::caller::Caller;
use crate::report::{Description, Setting};
use crate::settings::Settings;
use crate::text::Shape;
use crate::{Error, Result};

impl Volume {
    /// The settings in force at a path, and for a file what it was found to be.
    pub fn describe(&self, path: &[u8], caller: &Caller) -> Result<Description> {
        let place = self.resolve(path, caller)?;
        if !caller.may_read(&place.attr) {
            return Err(Error::code(libc::EACCES));
        }
        let settings = self.views.settings(place.view.source(), &place.attr)?;
        let path_of = |ino| match ino == place.attr.ino {
            true => self.storage.catalog.path_in(place.view.source(), place.name.as_deref()),
            false => self.storage.catalog.path(ino),
        };
        let setting = |(key, default): (&str, &str)| {
            let given = settings.given.get(key);
            let value = given.map_or(default, |(value, _)| value).to_owned();
            (key.to_owned(), Setting { value, from: given.map(|&(_, ino)| path_of(ino)) })
        };
        let mut description = Description {
            settings: Settings::defaults().map(setting).collect(),
            ..Default::default()
        };
        if place.attr.is_file() {
            description.detected = self.detected(place.attr.ino, settings)?;
        }
        Ok(description)
    }

    fn detected(&self, ino: u64, settings: Arc<Settings>) -> Result<BTreeMap<String, String>> {
        let facts = |pairs: &[(&str, &str)]| {
            pairs.iter().map(|&(key, value)| (key.to_owned(), value.to_owned())).collect()
        };
        let mut table = match self.views.table(ino, settings)? {
            Ok(table) => table,
            Err(Shape::Packed(reason)) => {
                return Ok(facts(&[("content", "packed"), ("reason", &reason)]));
            }
            Err(Shape::Refused(reason)) => {
                return Ok(facts(&[("content", "text"), ("reason", &reason)]));
            }
            Err(Shape::Empty) => return Ok(facts(&[("content", "empty")])),
            Err(_) => return Ok(facts(&[("content", "binary")])),
        };
        let mut detected: BTreeMap<_, _> = facts(&[("content", "table")]);
        detected.extend(table.layout.describe());
        match self.views.load_units(&mut table, Vec::new()) {
            Ok(()) => {
                let rows = table
                    .units
                    .iter()
                    .map(|unit| u64::from(unit.summary().rows - unit.summary().blanks))
                    .sum::<u64>();
                detected.extend([
                    ("rows".to_owned(), rows.to_string()),
                    ("blocks".to_owned(), table.units.len().to_string()),
                ]);
                detected
                    .entry("columns".to_owned())
                    .or_insert_with(|| table.schema(&[]).names().join(","));
            }
            Err(error) => detected.extend([("reason".to_owned(), error.to_string())]),
        }
        Ok(detected)
    }
}
