//! What the demo found. The serialized names are the keys of `--json`.

use rsvpx_bench::calls::{Latency, Placement, Rate, Trial};
use rsvpx_bench::report::{cpu_model, grouped, percent};
use rsvpx_control::report::Counts;
use rsvpx_ports::Mode;
use serde::{Serialize, Serializer};

use super::stage::Stage;
use super::traffic::Traffic;

#[derive(Serialize)]
pub(super) struct Report {
    calls_per_second: Rate,
    saturated_latency_us: Option<Latency>,
    paced_calls_per_second: Rate,
    latency_us: Option<Latency>,
    completed: u64,
    failed: u64,
    /// Empty if the demo passed.
    problems: Vec<String>,
    fast_path_share: f64,
    fast_path_messages: u64,
    software_messages: u64,
    /// `None` if the calls failed.
    traffic: Option<Traffic>,
    #[serde(serialize_with = "mode_or_memory")]
    io: Option<Mode>,
    cores: Placement,
    cpu: String,
}

impl Report {
    pub(super) fn new(stage: &Stage, paced: &Trial, flat_out: &Trial) -> anyhow::Result<Self> {
        let Counts { fast_path_messages, software_messages, .. } = stage.counts()?;
        // On a busy machine calls start late. That shows in their latency, and is no failure.
        let faulty = [paced, flat_out].into_iter().filter(|trial| trial.faults().next().is_some());
        Ok(Self {
            calls_per_second: flat_out.completed_rate,
            saturated_latency_us: flat_out.latency,
            paced_calls_per_second: paced.asked_rate.unwrap_or_default(),
            latency_us: paced.latency,
            completed: paced.counts.completed + flat_out.counts.completed,
            failed: paced.counts.failed + flat_out.counts.failed,
            problems: faulty.flat_map(Trial::reasons).collect(),
            fast_path_share: fast_path_messages as f64 / (fast_path_messages + software_messages).max(1) as f64,
            fast_path_messages,
            software_messages,
            traffic: None,
            io: stage.mode(),
            cores: stage.cores(),
            cpu: cpu_model(),
        })
    }

    pub(super) fn add(&mut self, traffic: Traffic) {
        self.problems.extend(traffic.problems());
        self.traffic = Some(traffic);
    }

    pub(super) fn passed(&self) -> bool {
        self.problems.is_empty()
    }

    pub(super) fn summary(&self) -> Vec<(&'static str, String)> {
        let latency = |latency: Option<Latency>| {
            latency.map_or("unknown".into(), |Latency { p50, p99, .. }| format!("p50 {p50:.1?}, p99 {p99:.1?}"))
        };
        let messages = grouped(self.fast_path_messages + self.software_messages);
        let io = self.io.map_or("memory ports".into(), |mode| format!("{mode} on veth"));
        let mut lines = vec![
            ("rate", format!("{} calls/s", self.calls_per_second)),
            ("set-up latency", format!("{} at {} calls/s", latency(self.latency_us), self.paced_calls_per_second)),
            ("", format!("{} flat out", latency(self.saturated_latency_us))),
            ("calls", format!("{} completed, {} failed", grouped(self.completed), grouped(self.failed))),
            ("fast path", format!("{} of {messages} messages", percent(self.fast_path_share))),
        ];
        lines.extend(self.traffic.iter().flat_map(Traffic::summary));
        lines.extend([("I/O", io), ("CPU", format!("{}, {}", self.cpu, self.cores))]);
        lines.extend(self.problems.iter().map(|problem| ("problem", problem.clone())));
        lines
    }
}

fn mode_or_memory<S: Serializer>(mode: &Option<Mode>, out: S) -> Result<S::Ok, S::Error> {
    match mode {
        Some(mode) => mode.serialize(out),
        None => out.serialize_str("memory"),
    }
}
