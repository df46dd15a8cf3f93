//! `generate`: the datasets of the LIAH paper.

mod synthetic;
mod uservisits;

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use fastrand::Rng;
use liahfs_engine::{Result, parse_size};
use rayon::prelude::*;

use crate::output::{self, AtPath};

/// Rows come in runs with a seed each, so the bytes do not depend on the number of threads.
const RUN_ROWS: usize = 8192;

const RUNS_AT_ONCE: usize = 8;

/// Write one of the LIAH paper's datasets as CSV
///
/// The same seed gives the same rows, and a smaller file is the start of a larger one.
#[derive(Args)]
#[command(after_help = "\
Examples:
  liahfs generate uservisits --size 1GB visits.csv
  liahfs generate synthetic --size 100MB --seed 7 - | head")]
pub(crate) struct Generate {
    /// Which dataset
    dataset: Dataset,
    /// The file to write, or - for standard output
    file: PathBuf,
    /// Stop at the first row end at or past this size
    #[arg(long, value_parser = parse_size, default_value = "1GB")]
    size: u64,
    /// Picks the rows
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Dataset {
    /// A web log of nine columns. Each three-letter start of searchWord (bal, bam, ban, bar, bas,
    /// bel, ...) is on 0.2% of the rows
    Uservisits,
    /// Six numbers. attr1 is 1 to 10, each value ten times as common as the one before; attr2 to
    /// attr6 are uniform below 1000000000
    Synthetic,
}

/// A source of random rows.
trait Table: Sync {
    fn header(&self) -> &'static str;
    fn add_row(&self, rng: &mut Rng, text: &mut Vec<u8>);
}

impl Generate {
    pub(crate) fn run(self) -> Result<()> {
        let mut out: Box<dyn Write> = if self.file == Path::new("-") {
            Box::new(io::stdout())
        } else {
            Box::new(File::create(&self.file).at(&self.file)?)
        };
        let bar = output::byte_progress("generating", self.size);
        self.dataset.generate(self.size, self.seed, |text| {
            bar.inc(text.len() as u64);
            out.write_all(text).at(&self.file)
        })
    }
}

impl Dataset {
    /// Hands `write` the header and whole rows, until it has had `size` bytes.
    pub(crate) fn generate(
        self,
        size: u64,
        seed: u64,
        mut write: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let table: Box<dyn Table> = match self {
            Self::Uservisits => Box::new(uservisits::UserVisits::new()),
            Self::Synthetic => Box::new(synthetic::Synthetic),
        };
        write(table.header().as_bytes())?;
        let mut left = size.saturating_sub(table.header().len() as u64);
        let mut seeds = Rng::with_seed(seed);
        let mut runs = vec![Vec::new(); RUNS_AT_ONCE];
        while left > 0 {
            let rngs: Vec<Rng> = runs.iter().map(|_| seeds.fork()).collect();
            runs.par_iter_mut().zip(rngs).for_each(|(text, mut rng)| {
                text.clear();
                (0..RUN_ROWS).for_each(|_| table.add_row(&mut rng, text));
            });
            for run in &runs {
                let rows = first_rows(run, left);
                write(rows)?;
                left = left.saturating_sub(rows.len() as u64);
            }
        }
        Ok(())
    }
}

/// The fewest whole rows that make `size` bytes, or all of them.
fn first_rows(text: &[u8], size: u64) -> &[u8] {
    let mut end = size.min(text.len() as u64) as usize;
    while end > 0 && text[end - 1] != b'\n' {
        end += 1;
    }
    &text[..end]
}

fn add_number(text: &mut Vec<u8>, number: u32, then: u8) {
    text.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
    text.push(then);
}
