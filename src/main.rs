//! The `rsvpx` command.

mod capture;
mod commands;
mod interruption;
mod lab;
mod logger;
mod output;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    match commands::Cli::parse().command.run() {
        Ok(code) => code,
        Err(error) if output::is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("rsvpx: {error:#}");
            ExitCode::FAILURE
        }
    }
}
