//! `rsvpx bench queues`: labelled frames through policers and a guaranteed queue, timed against a bare AF_XDP echo.

use std::process::ExitCode;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use clap::value_parser;
use rsvpx_admission::Bandwidth;
use rsvpx_bench::calls::{Placement, Service};
use rsvpx_bench::report::{cpu_model, grouped};
use rsvpx_bench::traffic::Carousel;
use rsvpx_ports::{Io, Mode};
use serde::Serialize;

use super::contest::Contest;
use super::lanes;
use super::series::{Ratio, Series};
use crate::commands::bench::terminal::{LiveLine, conclude};
use crate::commands::bench::testbed::{self, Additions, Device, Plan, Testbed};
use crate::interruption::catch_interruptions;

const TARGET_TO_ECHO: f64 = 0.7;
/// Far more than a core can send, in all and for each flow, so that no frame is refused or held back.
const LINK: &str = "bandwidth = '100Gbps'\nqueue = [{ delay = '20ms', rate = '90Gbps' }]";
const RESERVED: u64 = 80_000_000_000;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The LSPs, each with a delay bound and a policer
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=50_000), default_value_t = 10_000)]
    flows: u32,
    /// The frames of each trial
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1000..), default_value_t = 500_000)]
    frames: u32,
    /// How many times each trial is made
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..), default_value_t = 15)]
    repeats: u16,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

/// The serialized names are the keys of `--json`.
#[derive(Serialize)]
struct Report {
    flows: u32,
    switch: Series,
    echo: Series,
    switch_to_echo: Ratio,
    /// As the guaranteed queue counted them, with the warm-up.
    scheduled: u64,
    /// Empty if the run passed. A missed target is no problem.
    problems: Vec<String>,
    io: Mode,
    cores: Placement,
    cpu: String,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (interrupted, live) = (catch_interruptions()?, LiveLine::new());
    let report = measure(&args, &interrupted, &live).inspect_err(|_| live.clear())?;
    let mut summary = vec![
        (
            "scheduling",
            format!(
                "60-byte frames of {} flows; the median of {} and its spread",
                grouped(report.flows.into()),
                args.repeats
            ),
        ),
        ("  switch", report.switch.to_string()),
        ("  bare echo", report.echo.to_string()),
        ("  ratio", report.switch_to_echo.to_string()),
        ("I/O", format!("{} on veth", report.io)),
        ("CPU", format!("{}, all on core {}", report.cpu, report.cores.switch)),
    ];
    summary.extend(report.problems.iter().map(|problem| ("problem", problem.clone())));
    conclude(&report, &summary, args.json, report.problems.is_empty())
}

fn measure(&Args { flows, frames, repeats, .. }: &Args, stop: &AtomicBool, live: &LiveLine) -> anyhow::Result<Report> {
    let cores = Placement::on_this_host()?;
    let plan = Plan { device: Device::Switch(Io::Xdp), generator_io: Io::Xdp, bundle: false, cores };
    let additions = Additions {
        switch: "settings = { refresh_period = '24h' }".into(),
        tail_link: LINK.into(),
        service: Some(Service::Bounded(
            Bandwidth::from_bits_per_second(RESERVED / u64::from(flows)),
            Duration::from_millis(85),
        )),
        tables: lanes::topology(),
    };
    let mut testbed = Testbed::up_with(&plan, &additions, stop)?;
    let io = testbed.device_mode;
    live.show(&format!("setting up {} LSPs", grouped(flows.into())));
    let lsps = testbed.driver.set_up_standing(flows, stop)?;
    let lab = testbed.into_lab();
    let echo = Some(lanes::start_echo(&lab, cores.switch)?);
    let contest =
        Contest { lab: &lab, carousel: Carousel::load(&lsps)?, core: cores.switch, frames, repeats, stop, live, echo };
    let [switch, echo] = contest.run([lanes::SWITCH, lanes::ECHO])?.map(|trials| Series::of(&trials));
    let scheduled = testbed::queues(&lab)?.first().map_or(0, |queue| queue.sent);
    let mut problems = [switch.delivery.problems(), echo.delivery.problems()].concat();
    if scheduled < switch.delivery.sent {
        problems.push(format!("the queue counted only {scheduled} of {} frames", switch.delivery.sent));
    }
    let switch_to_echo = Ratio::of(&switch, &echo, TARGET_TO_ECHO);
    Ok(Report { flows, switch, echo, switch_to_echo, scheduled, problems, io, cores, cpu: cpu_model() })
}
