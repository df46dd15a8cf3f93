//! `set` and `get`.

use std::path::PathBuf;

use clap::Args;
use liahfs_engine::Result;
use liahfs_engine::report::Description;
use liahfs_mount::{Client, Request};

use crate::output::{self, AtPath, Page};

/// Change the settings of a file or directory
///
/// A directory's settings hold for everything below it. An empty value removes a setting. If one
/// key or value is wrong, nothing changes. `liahfs get` lists the keys.
#[derive(Args)]
#[command(after_help = "\
Examples:
  liahfs set /mnt/data/visits policy=fixed offer_rate=0.5
  liahfs set /mnt/data/visits index_on_write=sourceIP,visitDate
  liahfs set /mnt/data/sales.csv 'delimiter=;' date_order=dmy
  liahfs set /mnt/data/visits policy=")]
pub(crate) struct Set {
    /// A file or directory in a mount
    path: PathBuf,
    /// The settings to change
    #[arg(required = true, value_name = "KEY=VALUE", value_parser = pair)]
    pairs: Vec<(String, String)>,
}

fn pair(text: &str) -> std::result::Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("write a setting as KEY=VALUE")?;
    Ok((key.to_owned(), value.to_owned()))
}

impl Set {
    pub(crate) fn run(self) -> Result<()> {
        let client = Client::find(&self.path)?;
        client.ask(&Request::Set { path: client.path(), pairs: self.pairs }).at(&self.path)
    }
}

/// Show the settings in force at a path, and what was detected of a file
#[derive(Args)]
#[command(after_help = "\
Examples:
  liahfs get /mnt/data/sales.csv
  liahfs get /mnt/data --json")]
pub(crate) struct Get {
    /// A file or directory in a mount
    path: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Get {
    pub(crate) fn run(self) -> Result<()> {
        let client = Client::find(&self.path)?;
        let description: Description =
            client.ask(&Request::Describe { path: client.path() }).at(&self.path)?;
        if self.json {
            return output::print_json(&description);
        }
        let settings = description.settings.iter().map(|(key, setting)| {
            let origin = match &setting.from {
                Some(path) => format!("set on {}", client.locate(path).display()),
                None => "default".to_owned(),
            };
            [format!("{key}={}", setting.value), origin]
        });
        let mut page = Page::default();
        page.table("", &settings.collect::<Vec<_>>());
        if !description.detected.is_empty() {
            page.line("");
            page.line("detected:");
            let detected = description.detected.into_iter().map(|(key, value)| [key, value]);
            page.table("  ", &detected.collect::<Vec<_>>());
        }
        page.print()
    }
}
