mod calls;
mod search;

use std::process::ExitCode;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Load an RSVP-TE device with calls through test NICs
    Calls(calls::Args),
    /// Find the highest call rate that a device sustains
    Search(search::Args),
}

impl Command {
    pub(crate) fn run(self) -> anyhow::Result<ExitCode> {
        match self {
            Self::Calls(args) => calls::run(args),
            Self::Search(args) => search::run(args),
        }
    }
}
