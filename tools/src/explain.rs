//! `explain`.

use std::path::PathBuf;

use clap::Args;
use liahfs_engine::report::{BlockExplanation, ClauseExplanation, Explanation, FileExplanation};
use liahfs_engine::{Error, Result};
use liahfs_mount::{Client, Request};

use crate::output::{self, AtPath, Page, count};

/// Show how a view is read, or why it is refused
///
/// Prints the view's portable spelling, the meaning of each clause, whether each block is skipped,
/// read through an index or scanned and why, and the files left out. Exits with 1 if the view, or
/// a file of it, is refused.
#[derive(Args)]
#[command(after_help = "\
Examples:
  liahfs explain /mnt/data/visits/@countryCode==DEU
  liahfs explain '/mnt/data/visits/@adRevenue>100/part-0.csv' --json")]
pub(crate) struct Explain {
    /// A view, or a file in one
    view: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Explain {
    pub(crate) fn run(self) -> Result<()> {
        let client = Client::find(&self.view)?;
        let explanation: Explanation =
            client.ask(&Request::Explain { path: client.path() }).at(&self.view)?;
        let printed = if self.json {
            output::print_json(&explanation)
        } else {
            page(&client, &explanation).print()
        };
        match &explanation.refused {
            Some(cause) => Err(Error::invalid(cause).about("the view is refused")),
            None => printed,
        }
    }
}

fn page(client: &Client, explanation: &Explanation) -> Page {
    let mut page = Page::default();
    if !explanation.portable.is_empty() {
        page.line(client.locate(&explanation.portable).display());
    }
    page.table("  ", &explanation.clauses.iter().flat_map(clause_rows).collect::<Vec<_>>());
    for file in &explanation.files {
        page.line("");
        page.line(client.locate(&file.path).display());
        add_file(&mut page, file);
    }
    if !explanation.left_out.is_empty() {
        page.line("");
        page.line("left out:");
    }
    for file in &explanation.left_out {
        page.line(format_args!("  {}: {}", client.locate(&file.path).display(), file.reason));
    }
    if !explanation.files.is_empty() {
        let blocks = || explanation.files.iter().flat_map(|file| &file.blocks);
        let read_by = |access: &str| blocks().filter(|block| block.access == access).count();
        page.line("");
        page.line(format_args!(
            "{}: {} skipped, {} by index scan, {} scanned",
            count(blocks().count() as u64, "block"),
            read_by("skip"),
            read_by("index scan"),
            read_by("scan"),
        ));
    }
    page
}

fn clause_rows(clause: &ClauseExplanation) -> Vec<[String; 2]> {
    let mut rows = vec![[clause.clause.clone(), clause.meaning.clone()]];
    if clause.cells_not_compared > 0 {
        let cells = count(clause.cells_not_compared, "cell");
        let sample = clause.sample.as_ref().map(|cell| format!(", such as \"{cell}\""));
        rows.push([
            String::new(),
            format!("{cells} cannot be compared{}", sample.unwrap_or_default()),
        ]);
    }
    rows
}

/// Adds one row for each run of blocks that are read alike.
fn add_file(page: &mut Page, file: &FileExplanation) {
    if let Some(cause) = &file.refused {
        page.line(format_args!("  refused: {cause}"));
    }
    let alike = |a: &BlockExplanation, b: &BlockExplanation| {
        (&a.access, &a.index, &a.reason) == (&b.access, &b.index, &b.reason)
    };
    let rows = file.blocks.chunk_by(alike).map(|run| {
        let first = &run[0];
        let name = first.block.map_or("unsealed text".to_owned(), |id| format!("blk_{id}"));
        let name = if run.len() > 1 { format!("{name} and {} more", run.len() - 1) } else { name };
        let on = first.index.as_ref().map(|column| format!(" on {column}")).unwrap_or_default();
        let rows = count(run.iter().map(|block| block.rows).sum(), "row");
        [name, rows, format!("{}{on}", first.access), first.reason.clone()]
    });
    page.table("  ", &rows.collect::<Vec<_>>());
}
