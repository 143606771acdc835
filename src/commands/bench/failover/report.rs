//! What `rsvpx bench failover` found. The serialized names are the keys of `--json`.

use std::fmt;
use std::time::Duration;

use rsvpx_bench::calls::{Placement, Rate};
use rsvpx_bench::report::{cpu_model, grouped};
use rsvpx_bench::spread;
use rsvpx_bench::traffic::{Delivery, Reception};
use rsvpx_ports::Mode;
use serde::Serialize;

use super::plan::{Args, Event, counted};
use super::series::{Series, Trial};

type Line = (&'static str, String);

#[derive(Serialize)]
pub(super) struct Report {
    results: Vec<Outcome>,
    /// Empty if the figures are sound. A loss during a failure is a figure, and no problem.
    problems: Vec<String>,
    protected: bool,
    /// Of each flow.
    frames_per_second: Rate,
    resolution_ms: f64,
    io: Mode,
    cores: Placement,
    cpu: String,
}

/// The figures of one series.
#[derive(Serialize)]
struct Outcome {
    event: Event,
    lsps: u32,
    failures: usize,
    hello_interval_ms: Option<f64>,
    graceful_restart_ms: Option<f64>,
    baseline: Delivery,
    failover: Loss,
    reversion: Option<Loss>,
    backup_signaling_ms: Option<Times>,
    relearning_ms: Option<Times>,
    changed_labels: Option<u64>,
}

/// What one step of each trial has cost the traffic.
#[derive(Serialize)]
struct Loss {
    /// A flow's lost frames over its rate.
    first_lsp_ms: Times,
    last_lsp_ms: Times,
    all_lsps_ms: Times,
    /// The longest time without an arrival, on the first LSP or on the last.
    longest_gap_ms: Times,
    sender_lag_ms: Times,
    #[serde(flatten)]
    delivery: Delivery,
}

/// In milliseconds.
#[derive(Serialize)]
struct Times {
    median: f64,
    worst: f64,
    trials: Vec<f64>,
}

impl Report {
    pub(super) fn new(args: &Args, all_series: &[Series<'_>], cores: Placement) -> Self {
        Self {
            results: all_series.iter().filter_map(Outcome::of).collect(),
            problems: all_series.iter().flat_map(problems_of).collect(),
            protected: !args.unprotected,
            frames_per_second: args.rate,
            resolution_ms: 1e3 / args.rate.0,
            io: all_series.iter().map(|series| series.mode).fold(Mode::ZeroCopy, Mode::max),
            cores,
            cpu: cpu_model(),
        }
    }

    pub(super) fn passed(&self) -> bool {
        self.problems.is_empty()
    }

    pub(super) fn summary(&self) -> Vec<Line> {
        let mut lines: Vec<_> = self.results.iter().flat_map(|outcome| outcome.summary(self.protected)).collect();
        let Self { resolution_ms, frames_per_second, .. } = self;
        lines.extend([
            (
                "method",
                format!("lost frames over the offered rate, which is {frames_per_second} a second for each flow"),
            ),
            ("resolution", format!("{resolution_ms:.2} ms")),
            ("I/O", format!("{} on veth", self.io)),
            ("CPU", format!("{}, {}", self.cpu, self.cores)),
        ]);
        lines.extend(self.problems.iter().map(|problem| ("problem", problem.clone())));
        lines
    }
}

fn problems_of(series: &Series<'_>) -> Vec<String> {
    let receptions = series.trials.iter().flat_map(|trial| [Some(trial.failure), trial.reversion]).flatten();
    let delivery: Delivery = receptions.map(|reception| reception.delivery()).sum();
    let problems = series.problem.iter().cloned().chain(Delivery { lost: 0, ..delivery }.problems());
    problems.map(|problem| format!("{}: {problem}", series.plan)).collect()
}

impl Outcome {
    /// `None` if no failure was measured.
    fn of(Series { plan, trials, .. }: &Series<'_>) -> Option<Self> {
        let (args, event) = (plan.args, plan.event);
        let is_graceful = matches!(event, Event::Crash | Event::Upgrade) && !args.unprotected;
        let times = |time: fn(&Trial) -> Option<Duration>| Times::of(trials.iter().filter_map(time));
        Some(Self {
            event,
            lsps: plan.lsps,
            failures: trials.len(),
            hello_interval_ms: (event == Event::Silent).then(|| milliseconds(args.hello_interval)),
            graceful_restart_ms: is_graceful.then(|| milliseconds(args.graceful_restart)),
            baseline: trials.iter().map(|trial| trial.baseline.delivery()).sum(),
            failover: Loss::of(trials.iter().map(|trial| &trial.failure), args.rate)?,
            reversion: Loss::of(trials.iter().filter_map(|trial| trial.reversion.as_ref()), args.rate),
            backup_signaling_ms: times(|trial| trial.recovery.backup_signaling),
            relearning_ms: times(|trial| trial.recovery.relearning),
            changed_labels: trials.iter().filter_map(|trial| trial.recovery.changed_labels).reduce(|a, b| a + b),
        })
    }

    fn summary(&self, is_protected: bool) -> Vec<Line> {
        let Self { baseline, failover, .. } = self;
        let lsps = counted(self.lsps.into(), if is_protected { "LSP" } else { "unprotected LSP" });
        let mut title = vec![lsps, counted(self.failures as u64, "failure")];
        title.extend(self.hello_interval_ms.map(|time| format!("Hellos every {time} ms")));
        title.extend(self.graceful_restart_ms.map(|time| format!("graceful restart of {} s", time / 1e3)));
        let lines = [
            (self.event.word(), Some(title.join(", "))),
            ("  baseline", Some(format!("{} with nothing wrong", lost_frames(baseline)))),
            ("  failures", Some(lost_frames(&failover.delivery))),
            ("  first LSP", Some(failover.first_lsp_ms.to_string())),
            ("  last LSP", Some(failover.last_lsp_ms.to_string())),
            ("  all LSPs", Some(failover.all_lsps_ms.to_string())),
            ("  longest gap", Some(failover.longest_gap_ms.to_string())),
            ("  sender's lag", Some(failover.sender_lag_ms.to_string())),
            ("  backups up", self.backup_signaling_ms.as_ref().map(Times::to_string)),
            ("  reversions", self.reversion.as_ref().map(|reversion| lost_frames(&reversion.delivery))),
            ("  relearning", self.relearning_ms.as_ref().map(Times::to_string)),
            ("  labels", self.changed_labels.map(|count| format!("{} changed", grouped(count)))),
        ];
        lines.into_iter().filter_map(|(heading, text)| Some((heading, text?))).collect()
    }
}

impl Loss {
    fn of<'a>(receptions: impl Iterator<Item = &'a Reception> + Clone, Rate(rate): Rate) -> Option<Self> {
        let times = |time: &dyn Fn(&Reception) -> Duration| Times::of(receptions.clone().map(time));
        let outage = |flow: usize| times(&|it| Duration::from_secs_f64(it.flows[flow].lost() as f64 / rate));
        Some(Self {
            first_lsp_ms: outage(0)?,
            last_lsp_ms: outage(1)?,
            all_lsps_ms: outage(2)?,
            longest_gap_ms: times(&|Reception { flows: [first, last, _], .. }| {
                first.longest_gap.max(last.longest_gap)
            })?,
            sender_lag_ms: times(&|it| it.sender_lag)?,
            delivery: receptions.clone().map(Reception::delivery).sum(),
        })
    }
}

impl Times {
    fn of(times: impl Iterator<Item = Duration>) -> Option<Self> {
        let trials: Vec<_> = times.map(milliseconds).collect();
        let [_, median, worst] = spread(trials.iter().copied(), |time| time)?;
        Some(Self { median, worst, trials })
    }
}

impl fmt::Display for Times {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [median, worst] = [self.median, self.worst]
            .map(|time| if time < 1e3 { format!("{time:.1} ms") } else { format!("{:.2} s", time / 1e3) });
        write!(out, "{median} in the median, {worst} at worst")
    }
}

fn lost_frames(delivery: &Delivery) -> String {
    format!("{} of {} frames lost", grouped(delivery.lost), grouped(delivery.sent))
}

fn milliseconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1e3
}
