//! `rsvpx doctor`: whether a host and its interfaces suit the switch. It changes nothing.

mod host;
mod interface;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Context;
use rsvpx_control::host::survey;
use rsvpx_datapath::port::Interface;
use serde::Serialize;

use crate::output::{print_json, printable};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The interfaces to check [default: every Ethernet interface]
    #[arg(value_name = "IFACE")]
    interfaces: Vec<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Status {
    Ok,
    /// The switch runs, but slower or with a part missing.
    Warning,
    /// It cannot use AF_XDP.
    Problem,
}

/// The serialized names are keys of `--json`.
#[derive(Debug, Serialize)]
struct Finding {
    interface: Option<String>,
    check: &'static str,
    status: Status,
    finding: String,
    /// A command.
    remedy: Option<String>,
}

impl Finding {
    fn ok(check: &'static str, finding: impl Into<String>) -> Self {
        Self { interface: None, check, status: Status::Ok, finding: finding.into(), remedy: None }
    }

    fn warning(check: &'static str, finding: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { status: Status::Warning, remedy: Some(remedy.into()), ..Self::ok(check, finding) }
    }

    fn problem(check: &'static str, finding: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { status: Status::Problem, ..Self::warning(check, finding, remedy) }
    }
}

#[derive(Serialize)]
struct Report {
    ready: bool,
    findings: Vec<Finding>,
}

pub(crate) fn run(Args { interfaces, json }: Args) -> anyhow::Result<ExitCode> {
    let all = survey()?;
    let names = if interfaces.is_empty() { all.iter().map(|it| it.name.clone()).collect() } else { interfaces.clone() };
    let (mut of_interfaces, mut queues) = (Vec::new(), 0);
    for name in names {
        let facts = Interface::query(&name)?;
        let surveyed = all
            .iter()
            .find(|it| if_index(&it.name) == Some(facts.index))
            .with_context(|| format!("{name:?} has just gone"))?;
        queues += facts.queues;
        let findings = interface::examine(surveyed, &facts).into_iter();
        of_interfaces.extend(findings.map(|finding| Finding { interface: Some(name.clone()), ..finding }));
    }
    let findings: Vec<_> = host::examine(queues.max(1), &interfaces).into_iter().chain(of_interfaces).collect();
    let report = Report { ready: findings.iter().all(|it| it.status != Status::Problem), findings };
    if json { print_json(&report) } else { print(&report.findings) }?;
    Ok(if report.ready { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn if_index(name: &str) -> Option<u32> {
    nix::net::if_::if_nametoindex(name).ok()
}

fn print(findings: &[Finding]) -> io::Result<()> {
    let mut out = io::stdout().lock();
    for group in findings.chunk_by(|one, next| one.interface == next.interface) {
        writeln!(out, "{}", printable(group[0].interface.as_deref().unwrap_or("this host")))?;
        for Finding { check, status, finding, remedy, .. } in group {
            let status = format!("{status:?}").to_lowercase();
            writeln!(out, "  {status:<9}{:<16}{}", check.replace('_', " "), printable(finding))?;
            remedy.iter().try_for_each(|remedy| writeln!(out, "{:27}$ {}", "", printable(remedy)))?;
        }
    }
    Ok(())
}

/// The one line of a file in /sys or /proc.
fn read_line(path: &str) -> Option<String> {
    Some(std::fs::read_to_string(path).ok()?.trim().into())
}
