//! `demo`: a temporary mount on which filters get faster as they run.

mod filters;
mod scratch;

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::{Args, ValueHint};
use liahfs_engine::report::{DatasetStatus, Status};
use liahfs_engine::{Error, Result, parse_size};
use liahfs_mount::{Client, Request};

use self::scratch::Scratch;
use crate::generate::Dataset;
use crate::output::{self, AtPath, count, say, size};

/// Four complete the index at the offer rate below, and two more use it.
const JOBS: usize = 6;
const OFFER_RATE: &str = "0.25";

/// No limit: the index of a table that compresses very well is larger than the default allows.
const BUDGET: &str = "1000GB";

/// The table is cut into about this many blocks, so that the index has room to grow.
const BLOCKS: u64 = 8;

/// Below this, opening a view takes about as long as scanning it.
const SMALL_BYTES: u64 = 16 << 20;

/// Watch filters speed up as a table indexes itself
///
/// Makes a table or copies yours, mounts a store in a temporary directory (under TMPDIR), runs six
/// filters, and removes it all again. FILE is only read.
#[derive(Args)]
#[command(after_help = "\
Examples:
  liahfs demo
  liahfs demo flights.csv --column tailnum")]
pub(crate) struct Demo {
    /// A table of your own [default: a generated web log]
    #[arg(value_hint = ValueHint::FilePath)]
    file: Option<PathBuf>,
    /// The column of FILE to filter on [default: one with many values, in no order]
    #[arg(long, value_name = "NAME", requires = "file")]
    column: Option<String>,
    /// The size of the generated table
    #[arg(long, value_parser = parse_size, default_value = "256MiB", conflicts_with = "file")]
    size: u64,
}

impl Demo {
    pub(crate) fn run(self) -> Result<()> {
        let own = self.file.as_deref().map(open_table).transpose()?;
        let scratch = Scratch::mount()?;
        let shown = self.show(&scratch, own);
        // An interrupted step may fail in its own way.
        let shown = scratch.check_interrupt().and(shown);
        shown.and(scratch.remove())?;
        say("")?;
        say("The demo's files are removed. For a mount of your own:")?;
        say("  mkdir ~/data && liahfs mount ~/store ~/data --background")
    }

    fn show(&self, scratch: &Scratch, own: Option<(File, u64)>) -> Result<()> {
        let root = scratch.root();
        let client = Client::find(&root)?;
        say(format_args!("Mounted an empty store at {}.", root.display()))?;
        let table = root.join(self.table_name());
        let dataset = self.load(scratch, &client, &table, own)?;
        let clauses = match &self.file {
            Some(file) => filters::for_table(&table, self.column.as_deref(), JOBS).at(file)?,
            None => filters::for_uservisits(JOBS),
        };
        set(&client, &[("policy", "fixed"), ("offer_rate", OFFER_RATE), ("index_budget", BUDGET)])?;
        say("")?;
        say("A path is a filter, and each filter hands a quarter of the blocks to the indexer:")?;
        let views: Vec<_> = clauses.iter().map(|c| Path::new(c).join(self.table_name())).collect();
        let times = run_jobs(scratch, &client, &views, dataset.blocks)?;
        let gain = times[0].as_secs_f64() / times[JOBS - 1].as_secs_f64();
        say(format_args!("The last filter ran {gain:.1} times as fast as the first."))?;
        if dataset.text_bytes < SMALL_BYTES {
            say("A table this small is quick to scan, so its times tell little.")?;
        }
        say("")?;
        show_replicas(&root)
    }

    /// Views leave out names that start with `.` or `_`, and `@` starts a clause.
    fn table_name(&self) -> String {
        let name = self.file.as_deref().and_then(Path::file_name).map(|n| n.to_string_lossy());
        match name.as_deref().unwrap_or("visits.csv").trim_start_matches(['.', '_', '@']) {
            "" | "pseudo" => "table".to_owned(),
            name => name.to_owned(),
        }
    }

    fn load(
        &self,
        scratch: &Scratch,
        client: &Client,
        table: &Path,
        own: Option<(File, u64)>,
    ) -> Result<DatasetStatus> {
        let bytes = own.as_ref().map_or(self.size, |(_, bytes)| *bytes);
        let block_size = bytes.div_ceil(BLOCKS).clamp(64 << 10, 64 << 20);
        set(client, &[("block_size", &block_size.to_string())])?;

        let (start, bar) = (Instant::now(), output::byte_progress("writing", bytes));
        let mut out = File::create(table).at(table)?;
        let write = |text: &[u8]| {
            scratch.check_interrupt()?;
            bar.inc(text.len() as u64);
            out.write_all(text).at(table)
        };
        match own {
            Some((file, _)) => read_chunks(file, write)?,
            None => Dataset::Uservisits.generate(self.size, 0, write)?,
        }
        nix::unistd::close(out).at(table)?;
        client.ask::<()>(&Request::Wait)?;
        drop(bar);

        let dataset = dataset(client).at(self.file.as_deref().unwrap_or(table))?;
        say(format_args!(
            "Wrote {} in {:.1} s: {}, {} of text, stored as {} in {}.",
            self.table_name(),
            start.elapsed().as_secs_f64(),
            count(dataset.rows, "row"),
            size(dataset.text_bytes),
            count(dataset.blocks, "block"),
            size(dataset.stored_bytes),
        ))?;
        Ok(dataset)
    }
}

fn open_table(path: &Path) -> Result<(File, u64)> {
    let metadata = fs::metadata(path).at(path)?;
    if !metadata.is_file() {
        return Err(Error::invalid("the demo takes one regular file")).at(path);
    }
    if metadata.len() == 0 {
        return Err(Error::invalid("the file is empty: give a table with some rows")).at(path);
    }
    Ok((File::open(path).at(path)?, metadata.len()))
}

fn read_chunks(mut file: File, mut take: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
    let mut buffer = vec![0; 1 << 17];
    while let length @ 1.. = file.read(&mut buffer)? {
        take(&buffer[..length])?;
    }
    Ok(())
}

fn set(client: &Client, pairs: &[(&str, &str)]) -> Result<()> {
    let pairs = pairs.iter().map(|&(key, value)| (key.to_owned(), value.to_owned())).collect();
    client.ask(&Request::Set { path: client.path(), pairs })
}

fn dataset(client: &Client) -> Result<DatasetStatus> {
    let status: Status = client.ask(&Request::Status { path: client.path() })?;
    let not_a_table = "not a text table: unpack it, or save it as CSV";
    status.datasets.into_iter().next().ok_or_else(|| Error::invalid(not_a_table))
}

/// Reads each view as any program would, prints a line for it, and returns the times.
fn run_jobs(
    scratch: &Scratch,
    client: &Client,
    views: &[PathBuf],
    blocks: u64,
) -> Result<Vec<Duration>> {
    let names: Vec<_> = views.iter().map(|view| output::escape(view.display())).collect();
    let width = names.iter().map(|name| name.chars().count()).max().unwrap_or(0);
    say(format_args!("  {:width$}  {:>8}  {:>9}  then indexed", "reading", "lines", "time"))?;
    let mut times = Vec::new();
    for (view, name) in views.iter().zip(names) {
        let (path, start, mut lines) = (scratch.root().join(view), Instant::now(), 0);
        read_chunks(File::open(&path).at(view)?, |text| {
            lines += text.iter().filter(|&&byte| byte == b'\n').count();
            scratch.check_interrupt()
        })?;
        let time = start.elapsed();
        client.ask::<()>(&Request::Wait)?;
        let indexed = dataset(client)?.columns.iter().map(|column| column.blocks_indexed).max();
        let (indexed, ms) = (indexed.unwrap_or(0), time.as_secs_f64() * 1e3);
        let progress = format!("{} {indexed}/{blocks}", output::bar(indexed, blocks));
        say(format_args!("  {name:width$}  {lines:>8}  {ms:>6.1} ms  {}", progress.trim_start()))?;
        times.push(time);
    }
    Ok(times)
}

fn show_replicas(root: &Path) -> Result<()> {
    let mut replicas = Vec::new();
    for block in fs::read_dir(root.join("pseudo"))? {
        for replica in fs::read_dir(block?.path())? {
            replicas.push(replica?.path());
        }
    }
    let files = count(replicas.len() as u64, "sorted Parquet file");
    say(format_args!("The index is {files} that nobody had to ask for:"))?;
    for replica in replicas.iter().take(3) {
        say(format_args!("  {}", replica.strip_prefix(root).unwrap_or(replica).display()))?;
    }
    if replicas.len() > 3 { say("  ...") } else { Ok(()) }
}
