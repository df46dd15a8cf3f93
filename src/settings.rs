//! The settings that files and directories carry as extended attributes.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::catalog::Catalog;
use crate::query::Column;
use crate::text::TextSettings;
use crate::units::{parse_size, parse_time};
use crate::{Error, Result};

/// What the name of a setting's extended attribute starts with.
pub(crate) const PREFIX: &str = "user.liah.";

const BLOCK_SIZES: std::ops::RangeInclusive<u64> = 64 << 10..=1 << 30;

/// The keys that are not about text, each with its default as `liahfs get` shows it.
const DEFAULTS: &[(&str, &str)] = &[
    ("block_size", "64MiB"),
    ("policy", "eager"),
    ("offer_rate", "0.25"),
    ("target_time", "auto"),
    ("min_selectivity", "0"),
    ("projection", "invisible"),
    ("index_on_write", ""),
    ("index_budget", "auto"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Policy {
    Eager,
    Fixed,
    Off,
}

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub block_size: u64,
    pub policy: Policy,
    pub offer_rate: f64,
    pub target_time: Option<Duration>,
    pub min_selectivity: f64,
    pub lazy_projection: bool,
    pub index_on_write: Vec<Column>,
    pub index_budget: Option<u64>,
    pub text: TextSettings,
    /// The keys that are set: each value as it was given, and the inode that carries it.
    pub given: BTreeMap<String, (String, u64)>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            block_size: 64 << 20,
            policy: Policy::Eager,
            offer_rate: 0.25,
            target_time: None,
            min_selectivity: 0.0,
            lazy_projection: false,
            index_on_write: Vec::new(),
            index_budget: None,
            text: TextSettings::default(),
            given: BTreeMap::new(),
        }
    }
}

impl Settings {
    /// The settings in force at an inode.
    pub fn of(catalog: &Catalog, ino: u64) -> Result<Self> {
        let mut settings = Self::default();
        catalog
            .inherited_xattrs(ino, PREFIX)?
            .iter()
            .for_each(|(from, (name, value))| settings.apply(*from, name, value));
        Ok(settings)
    }

    /// A directory's settings with a file's own on top, for a file that has names in several.
    pub fn with_own(self, catalog: &Catalog, ino: u64) -> Result<Self> {
        Ok(self.with(ino, &catalog.xattrs(ino)?))
    }

    /// These settings with those among an inode's extended attributes on top.
    pub fn with(mut self, ino: u64, xattrs: &[(Vec<u8>, Vec<u8>)]) -> Self {
        xattrs.iter().for_each(|(name, value)| self.apply(ino, name, value));
        self
    }

    fn apply(&mut self, from: u64, name: &[u8], value: &[u8]) {
        let Some(key) = name.strip_prefix(PREFIX.as_bytes()) else { return };
        let (key, value) = (String::from_utf8_lossy(key), String::from_utf8_lossy(value));
        // Values are checked when they are set. One that a later release wrote is passed over.
        if self.set(&key, &value).is_ok() {
            self.given.insert(key.into_owned(), (value.into_owned(), from));
        }
    }

    /// Every key, with its default.
    pub fn defaults() -> impl Iterator<Item = (&'static str, &'static str)> {
        DEFAULTS.iter().copied().chain(TextSettings::KEYS.iter().map(|&key| (key, "auto")))
    }

    pub fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let bad =
            |expected: &str| Error::invalid(format!("{key} cannot be {value:?}: use {expected}"));
        let share = || {
            value
                .parse()
                .ok()
                .filter(|share| (0.0..=1.0).contains(share))
                .ok_or_else(|| bad("a number from 0 to 1"))
        };
        match (key, value) {
            ("block_size", _) => {
                let size = parse_size(value).ok().filter(|size| BLOCK_SIZES.contains(size));
                self.block_size = size.ok_or_else(|| bad("a size from 64KiB to 1GiB"))?;
            }
            ("policy", "eager") => self.policy = Policy::Eager,
            ("policy", "fixed") => self.policy = Policy::Fixed,
            ("policy", "off") => self.policy = Policy::Off,
            ("policy", _) => return Err(bad("eager, fixed or off")),
            ("offer_rate", _) => self.offer_rate = share()?,
            ("min_selectivity", _) => self.min_selectivity = share()?,
            ("target_time", "auto") => self.target_time = None,
            ("target_time", _) => {
                self.target_time = Some(
                    parse_time(value)
                        .ok_or_else(|| bad("auto, or a time such as 500ms, 2s or 1m"))?,
                )
            }
            ("projection", "invisible" | "lazy") => self.lazy_projection = value == "lazy",
            ("projection", _) => return Err(bad("invisible or lazy")),
            ("index_on_write", _) => {
                self.index_on_write = value
                    .split(',')
                    .map(str::trim)
                    .filter(|name| !name.is_empty())
                    .map(Column::named)
                    .collect();
            }
            ("index_budget", "auto") => self.index_budget = None,
            ("index_budget", _) => {
                self.index_budget =
                    Some(parse_size(value).map_err(|_| bad("auto, or a size such as 10GiB"))?)
            }
            _ if TextSettings::KEYS.contains(&key) => self.text.set(key, value)?,
            _ => {
                let keys: Vec<_> = Self::defaults().map(|(key, _)| key).collect();
                return Err(Error::invalid(format!(
                    "there is no setting {key:?}; the keys are {}",
                    keys.join(", ")
                )));
            }
        }
        Ok(())
    }
}
