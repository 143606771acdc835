//! `rsvpx bench calendar`: how the cost of a timed admission grows with the bookings.

use std::process::ExitCode;

use rsvpx_bench::calendar::Cost;

use super::terminal::conclude;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(Args { json }: Args) -> anyhow::Result<ExitCode> {
    let cost = Cost::measure();
    let summary = [
        ("1,000 booked", format!("{} ns to admit a call and end another", cost.ns_with_1000)),
        ("100,000 booked", format!("{} ns, which is {:.2} times as much", cost.ns_with_100000, cost.ratio)),
        ("I/O", "none".into()),
        ("CPU", cost.cpu.clone()),
    ];
    conclude(&cost, &summary, json, true)
}
