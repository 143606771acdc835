//! `rsvpx check`: says what a configuration file means, or what is wrong with it.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use rsvpx_daemon::config::{Config, ConfigSummary, FileError, LinkSummary, SchedulerName};
use rsvpx_datapath::Switching;
use serde::Serialize;

use super::show::rows::class_types;
use crate::output::{microseconds, print_json, print_table, printable};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("input").required(true))]
pub(crate) struct Args {
    /// The configuration file
    #[arg(group = "input")]
    file: Option<PathBuf>,
    /// The same, as `rsvpx run` takes it
    #[arg(short, long, value_name = "FILE", group = "input")]
    config: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report<'a> {
    valid: bool,
    error: Option<&'a FileError>,
    #[serde(flatten)]
    summary: Option<&'a ConfigSummary>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    let path = args.file.or(args.config).expect("clap requires one of the two");
    let checked = Config::load(&path).map(|config| config.summary());
    if args.json {
        print_json(&Report { valid: checked.is_ok(), error: checked.as_ref().err(), summary: checked.as_ref().ok() })?;
    }
    let summary = checked?;
    if !args.json {
        print_summary(&path.to_string_lossy(), &summary)?;
    }
    Ok(ExitCode::SUCCESS)
}

fn print_summary(file: &str, summary: &ConfigSummary) -> io::Result<()> {
    let ConfigSummary { switching, neighbors, ports, slots, routes, tunnels, .. } = summary;
    let mut out = io::stdout();
    let router_id = or_else(summary.router_id, "from Linux");
    writeln!(out, "{} is valid: {switching} switch, router id {router_id}", printable(file))?;
    match switching {
        Switching::Mpls if *tunnels > 0 => writeln!(out, "routes: {routes}, tunnels: {tunnels}"),
        Switching::Mpls => writeln!(out, "routes: {routes}"),
        Switching::Sonet => {
            writeln!(out, "routes: {routes}, neighbors: {neighbors}, ports: {ports}, time slots: {slots}")
        }
        Switching::Lambda => {
            writeln!(out, "routes: {routes}, neighbors: {neighbors}, ports: {ports}, wavelengths: {slots}")
        }
    }?;
    if summary.links.is_empty() {
        return writeln!(out, "It has no [[link]]: name the interfaces with `rsvpx run -i`.");
    }
    let rows = summary.links.iter().map(|link| {
        vec![printable(&link.interface), or_else(link.address, "from Linux"), or_else(link.bandwidth, "link speed")]
    });
    print_table(&["LINK", "ADDRESS", "BANDWIDTH"], rows)?;
    summary.links.iter().try_for_each(print_constraints)?;
    summary.links.iter().try_for_each(print_scheduler)
}

fn print_constraints(link: &LinkSummary) -> io::Result<()> {
    link.constraints.iter().try_for_each(|it| {
        let class_types = class_types(it.first_class_type, it.last_class_type);
        writeln!(io::stdout(), "{} limits {class_types} to {}", printable(&link.interface), it.limit)
    })
}

fn print_scheduler(link: &LinkSummary) -> io::Result<()> {
    let (mut out, name) = (io::stdout(), printable(&link.interface));
    if link.scheduler == Some(SchedulerName::Deadline) {
        writeln!(out, "{name} sends by deadline")?;
    }
    link.queues.iter().try_for_each(|queue| {
        let (delay, rate, buffer, room) = (microseconds(queue.delay_us), queue.rate, queue.buffer, queue.room);
        writeln!(out, "{name} has a queue of {delay} at {rate}: a buffer of {buffer}, with {room} for bursts")
    })
}

fn or_else(value: Option<impl ToString>, default: &str) -> String {
    value.map_or_else(|| default.into(), |value| value.to_string())
}
