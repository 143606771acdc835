//! `rsvpx bench refresh`: what it costs to keep LSPs standing.

use std::process::ExitCode;

use rsvpx_bench::engine::Upkeep;
use rsvpx_bench::report::{grouped, percent};

use super::terminal::conclude;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The LSPs that stand
    #[arg(long, value_name = "N", default_value_t = 1_000_000)]
    held: usize,
    /// Refresh with Srefresh messages, in place of whole Paths and Resvs
    #[arg(long)]
    summary: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(Args { held, summary, json }: Args) -> anyhow::Result<ExitCode> {
    let upkeep = if summary { Upkeep::measure_summaries(held) } else { Upkeep::measure(held) }?;
    let [left, expired, received, sent] =
        [upkeep.connections, upkeep.expired, upkeep.refreshes_received, upkeep.refreshes_sent].map(grouped);
    let rows = [
        (
            "LSPs",
            format!("{left} of {} stand after {} s; {expired} states expired", grouped(held as u64), upkeep.seconds),
        ),
        ("refreshes", format!("{received} received, {sent} sent")),
        ("engine", format!("{} of one core", percent(upkeep.core_share))),
        ("I/O", "memory ports, in virtual time".into()),
        ("CPU", upkeep.cpu.clone()),
    ];
    conclude(&upkeep, &rows, json, upkeep.passed())
}
