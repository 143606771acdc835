//! `rsvpx bench failover`: the packets that a link's failure or a switch's restart costs, on veth pairs (RFC 6894).
//!
//! | File | Job |
//! | --- | --- |
//! | `plan.rs` | The flags, and the events that can be measured |
//! | `series.rs` | The steps of each trial, whatever the fault. Start here |
//! | `fault.rs` | What a trial needs to know of a fault |
//! | `repair.rs`, `restart.rs` | The faults: a protected link that fails, and a transit switch that restarts |
//! | `network.rs` | A lab of switches between the generator's two ends, with its LSPs |
//! | `report.rs` | The figures, as JSON and as text |

mod fault;
mod network;
mod plan;
mod repair;
mod report;
mod restart;
mod series;

use std::process::ExitCode;

use rsvpx_bench::calls::Placement;

pub(crate) use self::plan::Args;
use self::plan::Plan;
use self::report::Report;
use super::terminal::{LiveLine, conclude};
use crate::interruption::catch_interruptions;

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (cores, stop, live) = (Placement::on_this_host()?, catch_interruptions()?, LiveLine::new());
    let mut all_series = Vec::new();
    for &event in &args.events {
        for &lsps in &args.lsps {
            let plan = Plan { args: &args, event, lsps, cores, stop: &stop };
            all_series.push(series::measure(plan, &live).inspect_err(|_| live.clear())?);
        }
    }
    live.clear();
    let report = Report::new(&args, &all_series, cores);
    conclude(&report, &report.summary(), args.json, report.passed())
}
