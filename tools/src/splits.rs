//! `splits`.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use clap::Args;
use liahfs_engine::Result;
use liahfs_engine::report::Split;
use liahfs_mount::{Client, Request};

use crate::output::{self, AtPath, Page};

/// Cut a view into files for parallel tasks, without scanning it
///
/// Together the files hold every line of the view exactly once. In a pipe only their paths are
/// printed, one a line. The JSON is a list of {"path", "hosts", "indexed", "blocks", "offers",
/// "work"}.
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
        let mut splits: Vec<Split> =
            client.ask(&Request::Splits { path: client.path() }).at(&self.view)?;
        for split in &mut splits {
            split.path = client.locate(&split.path).to_string_lossy().into_owned();
        }
        if self.json {
            return output::print_json(&splits);
        }
        if !io::stdout().is_terminal() {
            // Not escaped: these are for programs to open.
            let lines: String = splits.into_iter().map(|split| split.path + "\n").collect();
            return output::print(lines.as_bytes());
        }
        let mut rows = vec![["blocks", "read by", "hosts", "path"].map(String::from)];
        rows.extend(splits.into_iter().map(|split| {
            let access = if split.indexed { "index" } else { "scan" };
            [split.blocks.to_string(), access.to_owned(), split.hosts.join(","), split.path]
        }));
        let mut page = Page::default();
        page.table("", &rows);
        page.print()
    }
}
