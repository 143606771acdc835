//! What `rsvpx bench forward` found. The serialized names are the keys of `--json`.

use rsvpx_bench::calls::Placement;
use rsvpx_bench::report::{cpu_model, grouped};
use rsvpx_bench::traffic::{Delivery, Ride};
use rsvpx_ports::Mode;
use serde::Serialize;

use super::churn::Churn;
use super::series::{Ratio, Series};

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
