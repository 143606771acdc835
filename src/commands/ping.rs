//! `rsvpx ping` and `rsvpx trace`: LSP ping and traceroute from the local switch (RFC 8029).

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::bail;
use rsvpx_daemon::config::Notation;
use rsvpx_daemon::socket::{Client, NextHop, Ping, ProbeReport, Trace};
use serde::Serialize;

use super::connect::{describe, selection};
use super::options::Socket;
use crate::output::{counted, microseconds, print_json, printable};

#[derive(clap::Args)]
struct Probing {
    /// The tunnel's ID or name, or its destination if no other goes there
    #[arg(value_name = "TUNNEL")]
    tunnel: String,
    /// How long to wait for each reply [default: 2s]
    #[arg(long, value_name = "TIME", value_parser = Duration::read)]
    timeout: Option<Duration>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    socket: Socket,
}

#[derive(clap::Args)]
pub(crate) struct PingArgs {
    /// How many requests to send
    #[arg(short, long, value_name = "N", default_value_t = Ping::default().count)]
    count: u32,
    /// The least time from one request to the next [default: 200ms]
    #[arg(short, long, value_name = "TIME", value_parser = Duration::read)]
    interval: Option<Duration>,
    /// Pad each request's IP packet to so many bytes, to test the LSP's MTU
    #[arg(short, long, value_name = "BYTES")]
    size: Option<u32>,
    #[command(flatten)]
    probing: Probing,
}

#[derive(clap::Args)]
pub(crate) struct TraceArgs {
    /// The most hops to ask
    #[arg(short, long, value_name = "N", default_value_t = Trace::default().max_hops)]
    max_hops: u8,
    #[command(flatten)]
    probing: Probing,
}

#[derive(Serialize)]
struct PingSummary {
    sent: usize,
    /// The requests that the LSP's egress has answered as such.
    reached_egress: usize,
    probes: Vec<ProbeReport>,
}

#[derive(Serialize)]
struct TraceSummary {
    reached_egress: bool,
    hops: Vec<ProbeReport>,
}

pub(crate) fn ping(PingArgs { count, interval, size, probing }: PingArgs) -> anyhow::Result<ExitCode> {
    let (Probing { tunnel, timeout, json, socket }, usual) = (probing, Ping::default());
    let (interval, timeout) = (interval.unwrap_or(usual.interval), timeout.unwrap_or(usual.timeout));
    let ping = Ping { count, interval, timeout, size: size.unwrap_or(usual.size) };
    let probes = gather(Client::connect(&socket.path)?.ping(selection(tunnel), ping)?, json)?;
    let good = probes.iter().filter(|probe| probe.has_reached_egress()).filter_map(|probe| probe.reply.as_ref());
    let times: Vec<u64> = good.map(|reply| reply.round_trip_us).collect();
    let (sent, reached_egress) = (probes.len(), times.len());
    if json {
        print_json(&PingSummary { sent, reached_egress, probes })?;
    } else if let Some((&least, &most)) = times.iter().min().zip(times.iter().max()) {
        let [least, mean, most] = [least, times.iter().sum::<u64>() / times.len() as u64, most].map(microseconds);
        let sent = counted(sent, "request");
        writeln!(
            io::stdout(),
            "{reached_egress} of {sent} reached the egress; least {least}, mean {mean}, most {most}"
        )?;
    }
    if reached_egress < sent {
        let (failed, sent) = (sent - reached_egress, counted(sent, "request"));
        bail!("the egress did not confirm {failed} of {sent}; `rsvpx trace` finds the hop at fault");
    }
    Ok(ExitCode::SUCCESS)
}

pub(crate) fn trace(TraceArgs { max_hops, probing }: TraceArgs) -> anyhow::Result<ExitCode> {
    let Probing { tunnel, timeout, json, socket } = probing;
    let trace = Trace { max_hops, timeout: timeout.unwrap_or(Trace::default().timeout) };
    let hops = gather(Client::connect(&socket.path)?.trace(selection(tunnel), trace)?, json)?;
    let reached_egress = hops.last().is_some_and(ProbeReport::has_reached_egress);
    let last_heard = hops.iter().rev().find_map(|hop| Some((hop.sequence, hop.reply.clone()?)));
    if json {
        print_json(&TraceSummary { reached_egress, hops })?;
    }
    match last_heard {
        _ if reached_egress => Ok(ExitCode::SUCCESS),
        Some((hop, reply)) => bail!(
            "the trace did not reach the egress; the last reply came from {} at hop {hop}: {}",
            reply.from,
            printable(&reply.result)
        ),
        None => bail!("no hop replied; each needs a route back to this switch"),
    }
}

/// Prints a line for each report as it comes, unless JSON is to be printed at the end.
fn gather(reports: impl Iterator<Item = anyhow::Result<ProbeReport>>, json: bool) -> anyhow::Result<Vec<ProbeReport>> {
    let print = |report: ProbeReport| {
        if !json {
            writeln!(io::stdout(), "{:<3} {}", report.sequence, line_for(&report))?;
        }
        Ok(report)
    };
    reports.map(|report| report.and_then(print)).collect()
}

fn line_for(report: &ProbeReport) -> String {
    let Some(reply) = &report.reply else { return "no reply".into() };
    let (time, result) = (microseconds(reply.round_trip_us), printable(&reply.result));
    let onward = reply.next_hop.as_ref().map_or(String::new(), |NextHop { address, labels, mtu }| {
        let labels: Vec<_> = labels.iter().copied().map(describe).collect();
        format!(", to {address} with label {}, MTU {mtu}", labels.join(" over "))
    });
    format!("{:<15} {time:<9} {result} ({}){onward}", reply.from, reply.return_code)
}
