//! The `liahfs` command.

mod allocator;
mod command;
mod copy;
mod demo;
mod explain;
mod generate;
mod index;
mod logging;
mod manual;
mod mount;
mod output;
mod settings;
mod splits;
mod status;
mod store;
mod upkeep;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    match command::Liahfs::parse().run() {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever read the output has seen enough.
        Err(error) if error.errno() == libc::EPIPE => ExitCode::SUCCESS,
        Err(error) if error.errno() == libc::EINTR => ExitCode::from(130),
        Err(error) => {
            output::complain(&error);
            ExitCode::FAILURE
        }
    }
}
