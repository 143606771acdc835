//! Where progress and results go.

use std::fs::{self, OpenOptions};
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, ensure};
use rsvpx_bench::calls::Verdict;
use rsvpx_bench::report::Render;

use crate::output::{self, printable};

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub(crate) struct ReportArgs {
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Write a table of the seconds, or of a search's trials
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write a page with plots of latency against rate
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

impl ReportArgs {
    /// Finds a wrong path before the measurement instead of after it, and leaves the files as they are.
    pub(crate) fn check_files(&self) -> anyhow::Result<()> {
        ensure!(self.csv.is_none() || self.csv != self.html, "--csv and --html need a file each");
        for path in self.csv.iter().chain(&self.html) {
            let existed = path.symlink_metadata().is_ok();
            OpenOptions::new().append(true).create(true).open(path).with_context(|| cannot_write(path))?;
            if !existed {
                fs::remove_file(path).with_context(|| cannot_write(path))?;
            }
        }
        Ok(())
    }

    /// Tries every output, so that one that fails does not cost the others.
    pub(crate) fn publish(&self, verdict: Verdict, report: &impl Render) -> anyhow::Result<ExitCode> {
        let csv = self.csv.as_deref().map_or(Ok(()), |path| save(path, &report.to_csv()?));
        let html = self.html.as_deref().map_or(Ok(()), |path| save(path, report.to_html()?.as_bytes()));
        // A reader that has gone away must not turn a failed run into a success.
        let printed =
            self.print(report).or_else(|error| if output::is_closed_pipe(&error) { Ok(()) } else { Err(error) });
        csv.and(html).and(printed)?;
        Ok(if verdict == Verdict::Passed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }

    fn print(&self, report: &impl Render) -> anyhow::Result<()> {
        if self.json {
            return Ok(output::print_json(report)?);
        }
        let mut out = io::stdout().lock();
        for (heading, text) in report.summary() {
            writeln!(out, "{heading:<16}{}", printable(&text))?;
        }
        Ok(())
    }
}

fn save(path: &Path, contents: &[u8]) -> anyhow::Result<()> {
    fs::write(path, contents).with_context(|| cannot_write(path))
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", printable(&path.to_string_lossy()))
}

/// Progress on standard error: one line that changes on a terminal, and one line after another elsewhere.
/// Failing to show it is no reason to end a trial.
pub(crate) struct LiveLine {
    is_terminal: bool,
}

impl LiveLine {
    const ERASE: &str = "\r\x1b[K";
    /// A line that wrapped could not be erased.
    const WRAP_OFF: &str = "\x1b[?7l";
    const WRAP_ON: &str = "\x1b[?7h";

    pub(crate) fn new() -> Self {
        Self { is_terminal: io::stderr().is_terminal() }
    }

    pub(crate) fn show(&self, line: &str) {
        if self.is_terminal { self.show_on_terminal(line) } else { self.keep(line) }
    }

    /// Shows a line that is not worth a place in a log.
    pub(crate) fn show_on_terminal(&self, line: &str) {
        if self.is_terminal {
            _ = io::stderr().write_all([Self::ERASE, Self::WRAP_OFF, line, Self::WRAP_ON].concat().as_bytes());
        }
    }

    /// Prints a line that stays.
    pub(crate) fn keep(&self, line: &str) {
        self.clear();
        _ = writeln!(io::stderr(), "{line}");
    }

    pub(crate) fn clear(&self) {
        self.show_on_terminal("");
    }
}
