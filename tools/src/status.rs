//! `status`.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::thread;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use clap::Args;
use indicatif::HumanDuration;
use liahfs_engine::Result;
use liahfs_engine::report::{self, ColumnStatus};
use liahfs_mount::{Client, Request};

use crate::output::{self, AtPath, Page, count, size};

const REFRESH: Duration = Duration::from_millis(500);

/// Show how far each column is indexed, the space it takes and its use
#[derive(Args)]
#[command(after_help = "\
Examples:
  liahfs status /mnt/data
  liahfs status /mnt/data/visits --watch
  liahfs status /mnt/data --json")]
pub(crate) struct Status {
    /// A file or directory in a mount
    path: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Keep the report up to date until Ctrl-C; in a pipe, print it again whenever it changes
    #[arg(short, long)]
    watch: bool,
}

impl Status {
    pub(crate) fn run(self) -> Result<()> {
        let client = Client::find(&self.path)?;
        let live = self.watch && !self.json && io::stdout().is_terminal();
        let mut last = None;
        loop {
            let status: report::Status =
                client.ask(&Request::Status { path: client.path() }).at(&self.path)?;
            let current = serde_json::to_string(&status).ok();
            if live {
                redraw(&page(&client, &status), last.is_none())?;
            } else if current != last && self.json {
                output::print_json(&status)?;
            } else if current != last {
                page(&client, &status).print()?;
            }
            if !self.watch {
                return Ok(());
            }
            last = current;
            thread::sleep(REFRESH);
        }
    }
}

/// Paints over the last report, cut to the window so that nothing scrolls.
fn redraw(page: &Page, first: bool) -> Result<()> {
    let (rows, columns) = console::Term::stdout().size();
    let mut screen = String::from(if first { "\x1b[2J\x1b[H" } else { "\x1b[H" });
    for line in page.text().lines().take(usize::from(rows).saturating_sub(1)) {
        screen += &console::truncate_str(line, usize::from(columns).saturating_sub(1), "…");
        screen += "\x1b[K\n";
    }
    output::print((screen + "\x1b[J").as_bytes())
}

fn page(client: &Client, status: &report::Status) -> Page {
    let mut page = Page::default();
    for dataset in &status.datasets {
        page.line(client.locate(&dataset.path).display());
        page.line(format_args!(
            "  {}, {}, {}; {} of text stored in {}",
            count(dataset.files, "file"),
            count(dataset.rows, "row"),
            count(dataset.blocks, "block"),
            size(dataset.text_bytes),
            size(dataset.stored_bytes),
        ));
        if dataset.columns.is_empty() {
            page.line("  no index yet: filtering through a view starts one");
        } else {
            let head = ["column", "blocks indexed", "space", "uses", "last filter"];
            let columns = dataset.columns.iter().map(|column| row(column, dataset.blocks));
            page.table("  ", &[vec![head.map(String::from)], columns.collect()].concat());
        }
        page.line("");
    }
    if status.datasets.is_empty() {
        page.line("no tables here");
    }
    page.line(format_args!(
        "adaptive indexes take {} of {}; {} waiting for the indexer",
        size(status.index_bytes),
        size(status.index_budget),
        count(status.queued, "block"),
    ));
    page
}

fn row(column: &ColumnStatus, blocks: u64) -> [String; 5] {
    let done = column.blocks_indexed;
    let mut indexed = format!("{} {done}/{blocks}", output::bar(done, blocks));
    for (n, kind) in [(column.blocks_partial, "partial"), (column.blocks_pinned, "on write")] {
        if n > 0 {
            indexed += &format!(", {n} {kind}");
        }
    }
    let last_used = column.last_used.map_or("never".to_owned(), |seconds| {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        format!("{} ago", HumanDuration(now.saturating_sub(Duration::from_secs(seconds))))
    });
    let indexed = indexed.trim_start().to_owned();
    [column.column.clone(), indexed, size(column.bytes), column.uses.to_string(), last_used]
}
