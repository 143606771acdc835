//! `rsvpx bench delay`: whether delay bounds hold, in virtual time.

use std::process::ExitCode;

use rsvpx_bench::delay::{Outcome, Plan};
use rsvpx_bench::report::{grouped, percent};

use super::terminal::{LiveLine, conclude};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The conforming packets to judge
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..), default_value_t = 1_000_000)]
    packets: u64,
    /// Chooses the networks and their traffic
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(Args { packets, seed, json }: Args) -> anyhow::Result<ExitCode> {
    let live = LiveLine::new();
    let outcome = Plan { packets, seed, sabotage: None }.run(|so_far| live.show_on_terminal(&verdict(so_far)));
    live.clear();
    let outcome = outcome?;
    let Outcome { networks, admitted, refused, policed, best_effort_dropped, resizes, .. } = outcome;
    let [networks, admitted, refused, policed, dropped, resizes] =
        [networks, admitted, refused, policed, best_effort_dropped, resizes].map(grouped);
    let summary = [
        ("conforming", verdict(&outcome)),
        ("worst delay", format!("{} of its flow's bound", percent(outcome.closest_to_bound))),
        (
            "flows",
            format!("{admitted} admitted and {refused} refused in {networks} networks; {resizes} queues resized"),
        ),
        ("other packets", format!("{policed} policed, {dropped} of best effort dropped")),
        ("I/O", "memory ports, in virtual time".into()),
    ];
    conclude(&outcome, &summary, json, outcome.passed())
}

fn verdict(outcome: &Outcome) -> String {
    let [packets, late, lost] = [outcome.packets, outcome.late, outcome.lost].map(grouped);
    format!("{packets} packets, {late} late, {lost} lost")
}
