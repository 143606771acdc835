//! `rsvpx completions` and `rsvpx manual`: the command line, described for shells and for `man`.

use std::fs;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use anyhow::Context;
use clap::Command;
use clap_complete::Shell;

pub(crate) fn print_completions(shell: Shell, mut command_line: Command) -> anyhow::Result<ExitCode> {
    // The generator would panic at a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command_line, "rsvpx", &mut script);
    io::stdout().write_all(&script)?;
    Ok(ExitCode::SUCCESS)
}

pub(crate) fn write_pages(folder: &Path, command_line: Command) -> anyhow::Result<ExitCode> {
    let written = fs::create_dir_all(folder).and_then(|()| clap_mangen::generate_to(command_line, folder));
    written.map(|()| ExitCode::SUCCESS).with_context(|| format!("cannot write into {folder:?}"))
}
