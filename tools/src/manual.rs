//! `completions` and `manual`, both made from the flag definitions.

use std::fs;
use std::path::PathBuf;

use clap::{Args, Command, ValueHint};
use clap_complete::Shell;
use liahfs_engine::Result;

use crate::output::{self, AtPath};

/// Print a shell's completion script
#[derive(Args)]
#[command(after_help = "\
Examples:
  mkdir -p ~/.local/share/bash-completion/completions
  liahfs completions bash > ~/.local/share/bash-completion/completions/liahfs")]
pub(crate) struct Completions {
    /// The shell
    shell: Shell,
}

impl Completions {
    pub(crate) fn run(self, mut definitions: Command) -> Result<()> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut definitions, "liahfs", &mut script);
        output::print(&script)
    }
}

/// Write the man pages into a directory
#[derive(Args)]
#[command(after_help = "Examples:\n  liahfs manual ~/.local/share/man/man1")]
pub(crate) struct Manual {
    /// The directory, made if it is missing
    #[arg(value_hint = ValueHint::DirPath)]
    dir: PathBuf,
}

impl Manual {
    pub(crate) fn run(self, definitions: Command) -> Result<()> {
        fs::create_dir_all(&self.dir).at(&self.dir)?;
        clap_mangen::generate_to(definitions, &self.dir).at(&self.dir)
    }
}
