//! `rsvpx path`: the path that `cspf` would give a tunnel now.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::bail;
use rsvpx_daemon::config::AdminGroups;
use rsvpx_daemon::socket::{Client, PathReport};
use rsvpx_te::topology::PathHop;

use super::options::Socket;
use super::path_args::PathArgs;
use super::show::igp::warn_if_stale;
use crate::output::{counted, microseconds, or_dash, print_json, print_table, printable};

#[derive(clap::Args)]
#[command(mut_arg("routing", |flag| flag.help("Only cspf, so that the flags of a connect can stay as they are")))]
pub(crate) struct Args {
    #[command(flatten)]
    path: PathArgs,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    socket: Socket,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    let mut client = Client::connect(&args.socket.path)?;
    let report = client.compute_path(&args.path.request())?;
    warn_if_stale(client.igp_status()?.as_ref());
    for address in &report.unknown_exclusions {
        eprintln!("rsvpx: warning: {address} excludes nothing, since the database has no such router or link");
    }
    if args.json {
        print_json(&report)?;
    }
    match &report.no_path {
        Some(why) => bail!(printable(&why.reason)),
        None if args.json => {}
        None => print_path(&report)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn print_path(path: &PathReport) -> io::Result<()> {
    let mut out = io::stdout();
    writeln!(
        out,
        "the path to {} has {}, TE metric {}, {} and {} unreserved",
        path.destination,
        counted(path.hops.len(), "hop"),
        or_dash(path.te_metric),
        path.delay_us.map_or("an unknown delay".into(), |delay| format!("a delay of {}", microseconds(delay))),
        or_dash(path.unreserved),
    )?;
    let cells = |hop: &PathHop| {
        vec![
            hop.address.to_string(),
            hop.router_id.to_string(),
            or_dash(hop.name.as_deref().map(printable)),
            hop.te_metric.to_string(),
            or_dash(hop.delay_us.map(|delay| microseconds(delay.into()))),
            AdminGroups(hop.admin_groups).to_string(),
            hop.unreserved.to_string(),
        ]
    };
    print_table(&["HOP", "ROUTER", "NAME", "METRIC", "DELAY", "GROUPS", "UNRESERVED"], path.hops.iter().map(cells))?;
    let hops: Vec<_> = path.explicit_route.iter().map(ToString::to_string).collect();
    writeln!(out, "ERO, all strict: {}", hops.join(","))
}
