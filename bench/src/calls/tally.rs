//! The counts and latencies of a running trial.

use std::collections::BTreeMap;
use std::time::Duration;

use hdrhistogram::Histogram;
use rsvpx_wire::ErrorCode;
use strum::{EnumCount, VariantArray};

use super::{Counts, Failure, Latency, Rate, Sample};
use crate::traffic::Lsp;

const SAMPLE_PERIOD: Duration = Duration::from_secs(1);
/// A day's worth. Later samples are still shown, but not kept.
const MAX_SAMPLES: usize = 86_400;
/// The device chooses the codes, so their number needs a limit.
const MAX_ERROR_CODES: usize = 32;
const LONGEST_LATENCY: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub(super) struct Tally {
    pub(super) counts: Counts,
    failures: [u64; Failure::COUNT],
    errors: BTreeMap<ErrorCode, u64>,
    pub(super) last_established: Duration,
    whole_trial: Latencies,
    since_sample: Latencies,
    sampled_counts: Counts,
    sampled_at: Duration,
    pub(super) samples: Vec<Sample>,
    pub(super) standing: Vec<Lsp>,
}

impl Tally {
    pub(super) fn establish(&mut self, intended_start: Duration, now: Duration) {
        self.counts.established += 1;
        self.last_established = now;
        let latency = now.saturating_sub(intended_start);
        self.whole_trial.record(latency);
        self.since_sample.record(latency);
    }

    /// A bad message that ends no call.
    pub(super) fn fault(&mut self, failure: Failure) {
        self.failures[failure as usize] += 1;
    }

    pub(super) fn fail_call(&mut self, failure: Failure) {
        self.fault(failure);
        self.counts.failed += 1;
    }

    pub(super) fn note_error(&mut self, error: ErrorCode) {
        if self.errors.len() < MAX_ERROR_CODES || self.errors.contains_key(&error) {
            *self.errors.entry(error).or_default() += 1;
        }
    }

    pub(super) fn failures(&self) -> BTreeMap<Failure, u64> {
        Failure::VARIANTS.iter().copied().zip(self.failures).collect()
    }

    pub(super) fn errors(&self) -> BTreeMap<String, u64> {
        self.errors.iter().map(|(error, &count)| (error.to_string(), count)).collect()
    }

    pub(super) fn latency(&self) -> Option<Latency> {
        self.whole_trial.summary()
    }

    pub(super) fn sample_if_due(&mut self, now: Duration) -> Option<Sample> {
        (now >= self.sampled_at + SAMPLE_PERIOD).then(|| self.sample(now))
    }

    /// Closes the last period, unless it is too short to say anything that the others do not.
    pub(super) fn finish(&mut self, now: Duration) {
        if self.samples.is_empty() || now >= self.sampled_at + SAMPLE_PERIOD / 10 {
            self.sample(now);
        }
    }

    fn sample(&mut self, now: Duration) -> Sample {
        let before = std::mem::replace(&mut self.sampled_counts, self.counts);
        let period = now - std::mem::replace(&mut self.sampled_at, now);
        let sample = Sample {
            elapsed: now,
            offered_rate: Rate::of(self.counts.offered - before.offered, period),
            completed_rate: Rate::of(self.counts.completed - before.completed, period),
            in_flight: self.counts.in_flight(),
            failed: self.counts.failed - before.failed,
            latency: self.since_sample.summary(),
        };
        self.since_sample.clear();
        if self.samples.len() < MAX_SAMPLES {
            self.samples.push(sample);
        }
        sample
    }
}

struct Latencies {
    nanoseconds: Histogram<u64>,
    max: Duration,
}

impl Default for Latencies {
    /// Two digits keep the histogram small enough to sum between two calls.
    fn default() -> Self {
        let nanoseconds = Histogram::new_with_max(LONGEST_LATENCY.as_nanos() as u64, 2).expect("the bounds are valid");
        Self { nanoseconds, max: Duration::ZERO }
    }
}

impl Latencies {
    fn record(&mut self, latency: Duration) {
        self.nanoseconds.saturating_record(latency.as_nanos() as u64);
        self.max = self.max.max(latency);
    }

    fn clear(&mut self) {
        self.nanoseconds.reset();
        self.max = Duration::ZERO;
    }

    fn summary(&self) -> Option<Latency> {
        let at = |quantile| Duration::from_nanos(self.nanoseconds.value_at_quantile(quantile)).min(self.max);
        (!self.nanoseconds.is_empty()).then(|| Latency { p50: at(0.5), p99: at(0.99), p999: at(0.999), max: self.max })
    }
}
