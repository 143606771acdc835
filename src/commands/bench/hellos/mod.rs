//! How promptly a testbed's switch answers Hellos, and how busy its control thread is meanwhile.

mod neighbor;

use std::time::{Duration, Instant};
use std::{fmt, fs, thread};

use anyhow::Context;
use nix::unistd::{SysconfVar, sysconf};
use rsvpx_bench::calls::Latency;
use serde::Serialize;

pub(super) use self::neighbor::Neighbor;
use super::testbed::DEVICE;
use crate::lab::Lab;

/// The serialized names are keys of `--json`.
#[derive(Serialize)]
pub(super) struct HelloTrial {
    seconds: f64,
    /// The control thread's processor time, as a share of the trial's length.
    busy_share: f64,
    hellos: usize,
    pub(super) unanswered: usize,
    hello_us: Latency,
}

impl HelloTrial {
    /// Sends Hellos and times the control thread for as long as `work` takes.
    pub(super) fn beside<T: Send>(
        lab: &Lab,
        neighbor: &Neighbor,
        work: impl FnOnce() -> anyhow::Result<T> + Send,
    ) -> anyhow::Result<(Self, T)> {
        let (start, busy_before) = (Instant::now(), busy_time(lab)?);
        let (hellos, outcome) = thread::scope(|scope| {
            let worker = scope.spawn(work);
            let hellos = neighbor.time_hellos(|| worker.is_finished());
            (hellos, worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        });
        let (elapsed, outcome) = (start.elapsed(), outcome?);
        let (delays, unanswered) = hellos.context("cannot exchange Hellos")?;
        let trial = Self {
            seconds: elapsed.as_secs_f64(),
            busy_share: (busy_time(lab)? - busy_before).div_duration_f64(elapsed),
            hellos: delays.len() + unanswered,
            unanswered,
            hello_us: Latency::of(delays).context("the switch answered no Hello")?,
        };
        Ok((trial, outcome))
    }
}

/// The user and system time of the switch's first thread, which is its control thread.
pub(super) fn busy_time(lab: &Lab) -> anyhow::Result<Duration> {
    let pid = lab.pid(DEVICE).context("the lab has no switch")?;
    let stat = fs::read_to_string(format!("/proc/{pid}/task/{pid}/stat")).context("the switch has ended")?;
    // proc_pid_stat(5): these are fields 14 and 15, and the name in brackets is field 2.
    let times = stat.rsplit(')').next().unwrap_or_default().split_whitespace().skip(11).take(2);
    let ticks: u64 = times.map(str::parse::<u64>).sum::<Result<_, _>>()?;
    let ticks_per_second = sysconf(SysconfVar::CLK_TCK)?.context("Linux does not tell the length of a tick")?;
    Ok(Duration::from_secs(ticks) / ticks_per_second.try_into()?)
}

impl fmt::Display for HelloTrial {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seconds, busy_share, hellos, unanswered, hello_us } = self;
        let (busy, answered) = (busy_share * 100.0, hellos - unanswered);
        write!(
            out,
            "control thread {busy:.1}% busy for {seconds:.1} s; {answered} of {hellos} Hellos answered: {hello_us}"
        )
    }
}
