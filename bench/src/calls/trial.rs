//! What a trial found. The serialized names are the keys of `--json`.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use serde::{Serialize, Serializer};
use strum::{Display, EnumCount, VariantArray};

use super::Rate;
use crate::traffic::Lsp;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Display, EnumCount, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Failure {
    Timeout,
    Refused,
    Dropped,
    LostTeardown,
    WrongCall,
    InvalidLabel,
    DuplicateLabel,
    BadResv,
    BadPath,
    NotForwarded,
    BadChecksum,
    Malformed,
}

impl Failure {
    pub fn meaning(self) -> &'static str {
        match self {
            Self::Timeout => "no Resv came in time",
            Self::Refused => "a PathErr or ResvErr refused the call",
            Self::Dropped => "the device ended a call, or stopped refreshing it",
            Self::LostTeardown => "the PathTear did not reach the tail",
            Self::WrongCall => "a message named a call that was never made",
            Self::InvalidLabel => "the label was missing, reserved or out of range",
            Self::DuplicateLabel => "the label was still in use by another call",
            Self::BadResv => "the Resv had another handle, interface or traffic than the Path",
            Self::BadPath => "the Path reached the tail with another request or a stale route",
            Self::NotForwarded => "a Resv came though the Path never reached the tail",
            Self::BadChecksum => "a message had a wrong IP or RSVP checksum",
            Self::Malformed => "a message could not be parsed",
        }
    }

    /// Whether a sound device does this when overloaded. Anything else is wrong at any rate.
    fn is_loss(self) -> bool {
        matches!(self, Self::Timeout | Self::Refused | Self::Dropped | Self::LostTeardown)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Verdict {
    Passed,
    Failed,
    /// The generator did not keep up, so the figures say nothing about the device.
    Invalid,
    Unfinished,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Counts {
    /// Calls whose Path was sent, or at a tail alone received.
    pub offered: u64,
    pub established: u64,
    /// Calls that were set up, held and torn down without a fault.
    pub completed: u64,
    pub failed: u64,
    /// Calls that the generator was too busy to start on time.
    pub sent_late: u64,
    /// Calls that the limit on calls in flight kept from starting on time.
    pub held_back: u64,
    /// Refreshes, retransmissions and other messages that told nothing new.
    pub duplicates: u64,
    /// Resvs for calls that had timed out.
    pub late_answers: u64,
    /// Messages about the calls of an earlier trial.
    pub leftovers: u64,
    pub bundles_sent: u64,
    pub bundles_received: u64,
    /// Frames that the generator's own ports could not send or receive.
    pub generator_drops: u64,
}

impl Counts {
    pub fn in_flight(&self) -> u64 {
        self.offered - self.completed - self.failed
    }

    /// A scheduler's rare hiccups do not change the rate that a device sees; one call in a hundred does.
    fn is_many(&self, delayed: u64) -> bool {
        delayed * 100 > self.offered
    }

    pub(crate) fn was_held_back(&self) -> bool {
        self.is_many(self.held_back)
    }

    pub(super) fn generator_fell_behind(&self) -> bool {
        self.is_many(self.sent_late) || self.generator_drops > 0
    }
}

/// From a call's intended start to its Resv. Percentiles are exact to 1%.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Latency {
    #[serde(serialize_with = "microseconds")]
    pub p50: Duration,
    #[serde(serialize_with = "microseconds")]
    pub p99: Duration,
    #[serde(serialize_with = "microseconds")]
    pub p999: Duration,
    #[serde(serialize_with = "microseconds")]
    pub max: Duration,
}

impl Latency {
    pub(crate) const NAMES: [&str; 4] = ["p50", "p99", "p99.9", "max"];

    /// The exact percentiles of some times. `None` if there are none.
    pub fn of(mut times: Vec<Duration>) -> Option<Self> {
        times.sort_unstable();
        let max = *times.last()?;
        let [p50, p99, p999] = [500, 990, 999].map(|per_mille| times[(times.len() * per_mille).div_ceil(1000) - 1]);
        Some(Self { p50, p99, p999, max })
    }

    pub(crate) fn values(self) -> [Duration; 4] {
        [self.p50, self.p99, self.p999, self.max]
    }
}

impl fmt::Display for Latency {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "p50 {:.1?}, p99 {:.1?}, p99.9 {:.1?}, max {:.1?}", self.p50, self.p99, self.p999, self.max)
    }
}

/// One second of a trial.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Sample {
    #[serde(rename = "elapsed_seconds", serialize_with = "seconds")]
    pub elapsed: Duration,
    #[serde(rename = "offered_calls_per_second")]
    pub offered_rate: Rate,
    #[serde(rename = "completed_calls_per_second")]
    pub completed_rate: Rate,
    pub in_flight: u64,
    pub failed: u64,
    #[serde(rename = "latency_us")]
    pub latency: Option<Latency>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Trial {
    pub verdict: Verdict,
    #[serde(rename = "elapsed_seconds", serialize_with = "seconds")]
    pub elapsed: Duration,
    /// None in a closed loop, and at a tail alone.
    #[serde(rename = "asked_calls_per_second")]
    pub asked_rate: Option<Rate>,
    #[serde(rename = "offered_calls_per_second")]
    pub offered_rate: Rate,
    #[serde(rename = "completed_calls_per_second")]
    pub completed_rate: Rate,
    /// Of the busiest direction of either link while calls started, from 0 to 1. None if no speed is known.
    pub line_rate_share: Option<f64>,
    #[serde(rename = "latency_us")]
    pub latency: Option<Latency>,
    #[serde(flatten)]
    pub counts: Counts,
    /// Every cause, also those that did not occur.
    pub failures: BTreeMap<Failure, u64>,
    /// The calls that each RSVP error ended.
    pub errors: BTreeMap<String, u64>,
    pub samples: Vec<Sample>,
    /// What a trial with both ends has left standing.
    #[serde(skip)]
    pub standing: Vec<Lsp>,
}

impl Trial {
    /// The share of the offered calls that failed, from 0 to 1.
    pub fn loss(&self) -> f64 {
        self.counts.failed as f64 / self.counts.offered.max(1) as f64
    }

    /// The causes of failure that occurred.
    pub fn faults(&self) -> impl Iterator<Item = (Failure, u64)> {
        self.failures.iter().map(|(&failure, &count)| (failure, count)).filter(|&(_, count)| count > 0)
    }

    pub(crate) fn had_wrong_answers(&self) -> bool {
        self.faults().any(|(failure, _)| !failure.is_loss())
    }

    /// Why the trial did not pass, a line for each reason.
    pub fn reasons(&self) -> Vec<String> {
        let counts = &self.counts;
        let mut reasons = Vec::new();
        if self.verdict == Verdict::Unfinished {
            reasons.push(format!("the trial ended early, with {} calls in flight", counts.in_flight()));
        }
        if counts.is_many(counts.sent_late) {
            let late = counts.sent_late;
            reasons.push(format!("the generator started {late} calls late: lower the rate, or give it an idle core"));
        }
        if counts.generator_drops > 0 {
            let drops = counts.generator_drops;
            reasons.push(format!("the generator's ports dropped {drops} frames: check the links, or lower the load"));
        }
        if counts.was_held_back() {
            reasons.push(format!("{} calls waited for the limit on calls in flight", counts.held_back));
        }
        reasons.extend(self.faults().map(|(failure, count)| format!("{count} {failure}: {}", failure.meaning())));
        reasons.extend(self.errors.iter().map(|(error, count)| format!("{count} with the error: {error}")));
        reasons
    }
}

fn seconds<S: Serializer>(time: &Duration, out: S) -> Result<S::Ok, S::Error> {
    out.serialize_f64(time.as_secs_f64())
}

fn microseconds<S: Serializer>(time: &Duration, out: S) -> Result<S::Ok, S::Error> {
    out.serialize_f64(time.as_nanos() as f64 / 1e3)
}
