//! `splits`.

use std::io::{self, IsTerminal};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use clap::Args;
use liahfs_engine::Result;
use liahfs_mount::{Client, Request};
use serde_json::Value;

use crate::output::{self, AtPath, Page};

/// Cut a view into files for parallel tasks, without scanning it
///
/// Together the files hold every line of the view exactly once. In a pipe only their paths are
/// printed, one a line. The JSON is a list of {"path", "hosts", "indexed", "blocks"}.
#[derive(Args)]
#[command(after_help = "\
Examples:
  liahfs splits /mnt/data/visits/@countryCode==DEU --json
  liahfs splits /mnt/data/visits/@countryCode==DEU | xargs -d '\\n' -n 1 -P 8 wc -l")]
pub(crate) struct Splits {
    /// A view, or a file in one
    view: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Splits {
    pub(crate) fn run(self) -> Result<()> {
        let client = Client::find(&self.view)?;
        let mut splits: Vec<Value> =
            client.ask(&Request::Splits { path: client.path() }).at(&self.view)?;
        let locate = |split: &Value| client.locate(split["path"].as_str().unwrap_or_default());
        if self.json {
            for split in &mut splits {
                split["path"] = locate(split).to_string_lossy().into();
            }
            return output::print_json(&splits);
        }
        if !io::stdout().is_terminal() {
            let line = |split| [locate(split).as_os_str().as_bytes(), b"\n"].concat();
            return output::print(&splits.iter().flat_map(line).collect::<Vec<_>>());
        }
        let mut rows = vec![["blocks", "indexed", "hosts", "path"].map(String::from)];
        rows.extend(splits.iter().map(|split| {
            let hosts = split["hosts"].as_array().into_iter().flatten().filter_map(Value::as_str);
            let hosts = hosts.collect::<Vec<_>>().join(",");
            let path = locate(split).display().to_string();
            [split["blocks"].to_string(), split["indexed"].to_string(), hosts, path]
        }));
        let mut page = Page::default();
        page.table("", &rows);
        page.print()
    }
}
