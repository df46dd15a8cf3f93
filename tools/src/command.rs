//! The list of commands. Each one's flags and help are beside its code.

use clap::{Parser, Subcommand};
use liahfs_engine::Result;

use crate::{
    copy, demo, explain, generate, index, manual, mount, settings, splits, status, upkeep,
};

/// A filesystem that indexes itself
///
/// Files read back byte for byte. Text tables can also be filtered through a path, such as
/// DIR/@country==DE/visits.csv, and each filter builds part of an index that speeds up the next.
#[derive(Parser)]
#[command(
    name = "liahfs",
    version,
    max_term_width = 100,
    after_help = "\
Examples:
  liahfs demo
  liahfs mount ~/store /mnt/data --background
  cp -r visits /mnt/data/
  cat /mnt/data/visits/@countryCode==DEU/*.csv
  liahfs status /mnt/data
  liahfs umount /mnt/data

Exit codes:
  0    done, or the reader of the output closed the pipe
  1    failed; also a refused view (explain), damage that remains (fsck) and a path not copied
  2    wrong usage
  130  interrupted"
)]
pub(crate) struct Liahfs {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Demo),
    Mount(mount::Mount),
    #[command(alias = "unmount")]
    Umount(mount::Umount),
    Wait(mount::Wait),
    Set(settings::Set),
    Get(settings::Get),
    Status(status::Status),
    Explain(explain::Explain),
    Index(index::Index),
    Splits(splits::Splits),
    Init(upkeep::Init),
    Import(copy::Import),
    Export(copy::Export),
    Fsck(upkeep::Fsck),
    Gc(upkeep::Gc),
    Restore(upkeep::Restore),
    Generate(generate::Generate),
    Completions(manual::Completions),
    Manual(manual::Manual),
}

impl Liahfs {
    pub(crate) fn run(self) -> Result<()> {
        match self.command {
            Command::Demo(command) => command.run(),
            Command::Mount(command) => command.run(),
            Command::Umount(command) => command.run(),
            Command::Wait(command) => command.run(),
            Command::Set(command) => command.run(),
            Command::Get(command) => command.run(),
            Command::Status(command) => command.run(),
            Command::Explain(command) => command.run(),
            Command::Index(command) => command.run(),
            Command::Splits(command) => command.run(),
            Command::Init(command) => command.run(),
            Command::Import(command) => command.run(),
            Command::Export(command) => command.run(),
            Command::Fsck(command) => command.run(),
            Command::Gc(command) => command.run(),
            Command::Restore(command) => command.run(),
            Command::Generate(command) => command.run(),
            Command::Completions(command) => command.run(<Self as clap::CommandFactory>::command()),
            Command::Manual(command) => command.run(<Self as clap::CommandFactory>::command()),
        }
    }
}
