//! Medians, their spread and their ratios. The serialized names are the keys of `--json`.

use std::fmt;

use rsvpx_bench::calls::{Placement, Rate};
use rsvpx_bench::report::{cpu_model, grouped};
use rsvpx_bench::traffic::{Delivery, Ride};
use rsvpx_datapath::port::Mode;
use serde::Serialize;

use super::churn::Churn;

const TARGET_TO_BARE_REDIRECT: f64 = 0.8;

#[derive(Serialize)]
pub(super) struct Report {
    labels: u32,
    swapping: Swapping,
    churn: Churn,
    /// Empty if the run passed. A missed target is no problem.
    problems: Vec<String>,
    io: Mode,
    cores: Placement,
    cpu: String,
}

/// The contest of the XDP program with a bare redirect.
#[derive(Serialize)]
pub(super) struct Swapping {
    switch: Series,
    bare_redirect: Series,
    direct: Series,
    switch_to_bare_redirect: Ratio,
    /// What a frame takes through the switch beyond what it takes through the bare redirect.
    extra_ns_per_frame: f64,
    /// What the direct lane takes, as a share of the bare redirect's time.
    rig_share: f64,
}

/// The trials of one lane.
#[derive(Serialize)]
struct Series {
    frames_per_second: Rate,
    min_frames_per_second: Rate,
    max_frames_per_second: Rate,
    rounds: Vec<Rate>,
    #[serde(flatten)]
    delivery: Delivery,
}

/// Taken round by round, so that a machine that changes its speed changes both sides.
#[derive(Serialize)]
struct Ratio {
    ratio: f64,
    min: f64,
    max: f64,
    target: f64,
    met: bool,
}

impl Report {
    pub(super) fn new(labels: u32, swapping: Swapping, churn: Churn, io: Mode, cores: Placement) -> Self {
        let mut problems = churn.problems.clone();
        for (name, series) in swapping.lanes() {
            problems.extend(series.delivery.problems().iter().map(|problem| format!("{}: {problem}", name.trim())));
        }
        Self { labels, swapping, churn, problems, io, cores, cpu: cpu_model() }
    }

    pub(super) fn passed(&self) -> bool {
        self.problems.is_empty()
    }

    pub(super) fn summary(&self) -> Vec<(&'static str, String)> {
        let Self { swapping, churn, .. } = self;
        let Delivery { sent, received, lost, misdirected, rig_drops } = churn.delivery;
        let [labels, sent, received, switched] = [self.labels.into(), sent, received, churn.switched].map(grouped);
        let rounds = swapping.switch.rounds.len();
        let mut lines =
            vec![("swapping", format!("60-byte frames on {labels} LSPs; the median of {rounds} and its spread"))];
        lines.extend(swapping.lanes().map(|(name, series)| (name, series.to_string())));
        lines.extend([
            ("  ratio", swapping.switch_to_bare_redirect.to_string()),
            ("  switching", format!("{:.0} ns a frame more than the bare redirect", swapping.extra_ns_per_frame)),
            ("  rig", format!("{:.0}% of the bare redirect's time", swapping.rig_share * 100.0)),
            ("churn", format!("{} other calls at {} calls/s", grouped(churn.calls), churn.calls_per_second)),
            ("  frames", format!("{sent} sent, {received} received, {switched} counted by the switch")),
            ("  faults", format!("{lost} lost, {misdirected} misdirected; the rig dropped {rig_drops}")),
            ("I/O", format!("{} on veth", self.io)),
            ("CPU", format!("{}, {}", self.cpu, self.cores)),
        ]);
        lines.extend(self.problems.iter().map(|problem| ("problem", problem.clone())));
        lines
    }
}

impl Swapping {
    /// Each lane must have had the same rounds, and at least one.
    pub(super) fn new(trials: [Vec<Ride>; 3]) -> Self {
        let [switch, bare_redirect, direct] = trials.map(|trials| Series::of(&trials));
        let [_, extra_ns_per_frame, _] = switch.compare(&bare_redirect, |own, bare| 1e9 / own - 1e9 / bare);
        let [_, rig_share, _] = direct.compare(&bare_redirect, |own, bare| bare / own);
        let switch_to_bare_redirect = Ratio::of(&switch, &bare_redirect, TARGET_TO_BARE_REDIRECT);
        Self { switch, bare_redirect, direct, switch_to_bare_redirect, extra_ns_per_frame, rig_share }
    }

    fn lanes(&self) -> [(&'static str, &Series); 3] {
        [("  switch", &self.switch), ("  bare redirect", &self.bare_redirect), ("  direct", &self.direct)]
    }
}

impl Series {
    fn of(trials: &[Ride]) -> Self {
        let [min, median, max] = spread(trials.iter().map(|trial| trial.rate.0)).map(Rate);
        Self {
            frames_per_second: median,
            min_frames_per_second: min,
            max_frames_per_second: max,
            rounds: trials.iter().map(|trial| trial.rate).collect(),
            delivery: trials.iter().map(|trial| trial.delivery).sum(),
        }
    }

    /// The spread of a figure made of the two rates of each round.
    fn compare(&self, other: &Self, figure: fn(f64, f64) -> f64) -> [f64; 3] {
        spread(self.rounds.iter().zip(&other.rounds).map(|(own, other)| figure(own.0, other.0)))
    }
}

impl fmt::Display for Series {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { frames_per_second: median, min_frames_per_second: min, max_frames_per_second: max, .. } = self;
        write!(out, "{median} frames/s ({min} to {max})")
    }
}

impl Ratio {
    fn of(series: &Series, baseline: &Series, target: f64) -> Self {
        let [min, ratio, max] = series.compare(baseline, |own, baseline| own / baseline);
        Self { ratio, min, max, target, met: ratio.is_finite() && ratio >= target }
    }
}

impl fmt::Display for Ratio {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Rounded down, so that a near miss never reads as the target.
        let [ratio, min, max] = [self.ratio, self.min, self.max].map(|ratio| (ratio * 100.0).floor() / 100.0);
        let outcome = if self.met { "met" } else { "missed" };
        write!(out, "{ratio:.2} ({min:.2} to {max:.2}); the target of {} is {outcome}", self.target)
    }
}

/// The least, the median and the greatest. Of two in the middle, the median is the lower.
fn spread(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    [0, (values.len() - 1) / 2, values.len() - 1].map(|index| values[index])
}
