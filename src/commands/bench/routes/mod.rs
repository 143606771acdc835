//! `rsvpx bench routes`: what a large routing table that keeps changing costs the control thread.

mod neighbor;
mod table;

use std::process::ExitCode;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{fmt, fs, thread};

use anyhow::{Context, ensure};
use humantime::parse_duration;
use nix::unistd::{SysconfVar, sysconf};
use rsvpx_bench::calls::{Latency, Placement};
use rsvpx_bench::report::{cpu_model, grouped};
use rsvpx_control::report::Resources;
use rsvpx_daemon::socket::{Client, Subject};
use rsvpx_ports::{Io, Mode};
use serde::Serialize;

use self::neighbor::Neighbor;
use self::table::{MAX_ROUTES, Table};
use super::terminal::{LiveLine, conclude};
use super::testbed::{Additions, DEVICE, Device, GENERATOR, Plan, Testbed};
use crate::interruption::catch_interruptions;
use crate::lab::Lab;
use crate::output::mebibytes;

const SCHEDULED_LINK: &str = "bandwidth = '1Gbps'\nscheduler = 'deadline'";
/// How long the switch may take to catch up with the routes, and how often it is asked.
const PATIENCE: Duration = Duration::from_secs(120);
const GLANCE: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The routes in Linux's table
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_ROUTES)), default_value_t = 1_000_000)]
    routes: u32,
    /// Changes of routes in each second
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..), default_value_t = 1000)]
    changes: u32,
    /// The length of the trial without changes, and of the one with them
    #[arg(short, long, value_name = "TIME", value_parser = parse_duration, default_value = "10s")]
    duration: Duration,
    /// Give the link that the routes lead to a scheduler
    #[arg(long)]
    scheduler: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

/// The serialized names are the keys of `--json`.
#[derive(Serialize)]
struct Report {
    routes: u32,
    /// As Linux took them.
    changes_per_second: f64,
    /// While the routes are added as fast as Linux takes them, and until the switch has them all.
    loading: Trial,
    quiet: Trial,
    changing: Trial,
    resident_bytes: Option<u64>,
    scheduler: bool,
    io: Mode,
    cores: Placement,
    cpu: String,
}

#[derive(Serialize)]
struct Trial {
    seconds: f64,
    /// The control thread's processor time, as a share of the trial's length.
    busy_share: f64,
    hellos: usize,
    unanswered: usize,
    hello_us: Latency,
}

struct Rig<'a> {
    lab: Lab,
    neighbor: Neighbor,
    stop: &'a AtomicBool,
}

pub(crate) fn run(Args { routes, changes, duration, scheduler, json }: Args) -> anyhow::Result<ExitCode> {
    ensure!(!duration.is_zero(), "the duration must be above zero");
    let (cores, stop, live) = (Placement::on_this_host()?, catch_interruptions()?, LiveLine::new());
    let plan = Plan { device: Device::Switch(Io::Xdp), generator_io: Io::Socket, bundle: false, cores };
    let tail_link = if scheduler { SCHEDULED_LINK } else { "" }.into();
    let testbed = Testbed::up_with(&plan, &Additions { tail_link, ..Additions::default() }, &stop)?;
    let (io, lab) = (testbed.device_mode, testbed.into_lab());
    let rig = Rig { neighbor: lab.within(GENERATOR, Neighbor::open)?, lab, stop: &stop };
    let table = Table { lab: &rig.lab, routes, stop: &stop };

    live.show(&format!("adding {} routes", grouped(routes.into())));
    let (loading, ()) = rig.measure(|| table.fill().and_then(|()| rig.await_routes(&table, 1)))?;
    live.show("measuring without changes");
    let (quiet, _) = rig.measure(|| table.change(0, duration))?;
    live.show("measuring with changes");
    let (changing, changes_per_second) = rig.measure(|| table.change(changes, duration))?;
    rig.await_routes(&table, 2)?;
    live.clear();

    let (resident_bytes, cpu) = (rig.resources()?.resident_bytes, cpu_model());
    let report =
        Report { routes, changes_per_second, loading, quiet, changing, resident_bytes, scheduler, io, cores, cpu };
    let summary = [
        ("routes", format!("{}, with {changes_per_second:.0} changes a second", grouped(routes.into()))),
        ("loading", report.loading.to_string()),
        ("quiet", report.quiet.to_string()),
        ("changing", report.changing.to_string()),
        ("memory", resident_bytes.map_or("unknown".into(), mebibytes)),
        ("I/O", format!("{io} on veth pairs; the worker on core {}", cores.switch)),
        ("CPU", report.cpu.clone()),
    ];
    let is_all_answered = [&report.loading, &report.quiet, &report.changing].iter().all(|it| it.unanswered == 0);
    conclude(&report, &summary, json, is_all_answered)
}

impl Rig<'_> {
    /// Sends Hellos and times the control thread for as long as `work` takes.
    fn measure<T: Send>(&self, work: impl FnOnce() -> anyhow::Result<T> + Send) -> anyhow::Result<(Trial, T)> {
        let (start, busy_before) = (Instant::now(), self.busy_time()?);
        let (hellos, outcome) = thread::scope(|scope| {
            let worker = scope.spawn(work);
            let hellos = self.neighbor.time_hellos(|| worker.is_finished());
            (hellos, worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        });
        let (elapsed, busy) = (start.elapsed(), self.busy_time()? - busy_before);
        ensure!(!self.stop.load(Relaxed), "interrupted");
        let (outcome, (mut delays, unanswered)) = (outcome?, hellos.context("cannot exchange Hellos")?);
        delays.sort_unstable();
        let max = *delays.last().context("the switch answered no Hello")?;
        let [p50, p99, p999] = [500, 990, 999].map(|per_mille| delays[(delays.len() * per_mille).div_ceil(1000) - 1]);
        let trial = Trial {
            seconds: elapsed.as_secs_f64(),
            busy_share: busy.div_duration_f64(elapsed),
            hellos: delays.len() + unanswered,
            unanswered,
            hello_us: Latency { p50, p99, p999, max },
        };
        Ok((trial, outcome))
    }

    /// Adds one more route, and waits until the switch takes a Path along it and its control thread has come to rest.
    /// The switch applies changes in order, so it then has all earlier ones. `marker` counts these waits from 1.
    fn await_routes(&self, table: &Table<'_>, marker: u8) -> anyhow::Result<()> {
        let (destination, deadline) = (table.add_marker(marker)?, Instant::now() + PATIENCE);
        loop {
            let busy_before = self.busy_time()?;
            self.neighbor.send_path(destination)?;
            thread::sleep(GLANCE);
            if self.resources()?.connections == u64::from(marker) && self.busy_time()? - busy_before < GLANCE / 4 {
                return Ok(());
            }
            ensure!(!self.stop.load(Relaxed), "interrupted");
            ensure!(Instant::now() < deadline, "the switch has not caught up with the routes after {PATIENCE:?}");
        }
    }

    fn resources(&self) -> anyhow::Result<Resources> {
        Client::connect(&self.lab.socket(DEVICE))?.show_one(Subject::Resources)
    }

    /// The user and system time of the switch's first thread, which is its control thread.
    fn busy_time(&self) -> anyhow::Result<Duration> {
        let pid = self.lab.pid(DEVICE).context("the lab has no switch")?;
        let stat = fs::read_to_string(format!("/proc/{pid}/task/{pid}/stat")).context("the switch has ended")?;
        // proc_pid_stat(5): these are fields 14 and 15, and the name in brackets is field 2.
        let times = stat.rsplit(')').next().unwrap_or_default().split_whitespace().skip(11).take(2);
        let ticks: u64 = times.map(str::parse::<u64>).sum::<Result<_, _>>()?;
        let ticks_per_second = sysconf(SysconfVar::CLK_TCK)?.context("Linux does not tell the length of a tick")?;
        Ok(Duration::from_secs(ticks) / ticks_per_second.try_into()?)
    }
}

impl fmt::Display for Trial {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seconds, busy_share, hellos, unanswered, hello_us } = self;
        let (busy, answered) = (busy_share * 100.0, hellos - unanswered);
        write!(
            out,
            "control thread {busy:.1}% busy for {seconds:.1} s; {answered} of {hellos} Hellos answered: {hello_us}"
        )
    }
}
