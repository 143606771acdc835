//! The `rsvpx` command.

mod capture;
mod commands;
mod interruption;
mod lab;
mod logger;
mod output;

use std::process::ExitCode;

use clap::Parser;

#[derive(Parser)]
#[command(version, about)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: commands::Command,
}

fn main() -> ExitCode {
    match Cli::parse().command.run() {
        Ok(code) => code,
        Err(error) if output::is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("rsvpx: {error:#}");
            ExitCode::FAILURE
        }
    }
}
