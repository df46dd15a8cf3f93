//! `index`.

use std::path::PathBuf;

use clap::Args;
use liahfs_engine::Result;
use liahfs_engine::report::Progress;
use liahfs_mount::{Client, Request};

use crate::output::{self, AtPath, count};

/// Build or drop the whole index on a column now
#[derive(Args)]
#[command(after_help = "\
Examples:
  liahfs index /mnt/data/visits searchWord
  liahfs index /mnt/data/visits searchWord --drop")]
pub(crate) struct Index {
    /// A table, or a directory of tables, in a mount
    path: PathBuf,
    /// The column's name, or its position from 1
    column: String,
    /// Drop the index; the data stays
    #[arg(long)]
    drop: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Index {
    pub(crate) fn run(self) -> Result<()> {
        let client = Client::find(&self.path)?;
        let request =
            Request::Index { path: client.path(), column: self.column.clone(), drop: self.drop };
        let bar = output::block_progress(if self.drop { "dropping" } else { "indexing" });
        let show = move |step: Progress| {
            bar.set_length(step.total);
            bar.set_position(step.done);
        };
        let end: Progress = client.follow(&request, show).at(&self.path)?;
        if self.json {
            output::print_json(&end)
        } else if self.drop {
            output::say(format_args!("{}: dropped {}", self.column, count(end.done, "replica")))
        } else {
            let total = count(end.total, "block");
            output::say(format_args!("{}: {} of {total} indexed", self.column, end.done))
        }
    }
}
