//! Measuring a tunnel's traffic for auto-bandwidth.

use rsvpx_admission::{Bandwidth, Size};
use rsvpx_datapath::time::Time;

use super::request::AutoBandwidth;
use crate::report;

const SAMPLES_PER_INTERVAL: u32 = 5;

pub(super) struct Meter {
    /// The bandwidth that the tunnel was ordered with, by which a reload sees whether the file asks for another.
    pub(super) ordered: Bandwidth,
    pub(super) adjustments: u32,
    /// When the present LSP's counter was last read, and its bytes then.
    read_at: Time,
    bytes: u64,
    /// The samples of the present interval, and the highest rate among them.
    samples: u32,
    highest: Option<Bandwidth>,
}

impl Meter {
    pub(super) fn new(ordered: Bandwidth, now: Time) -> Self {
        Self { ordered, adjustments: 0, read_at: now, bytes: 0, samples: 0, highest: None }
    }

    /// Each LSP has a counter of its own, so a new LSP starts a new sample.
    pub(super) fn start_sample(&mut self, now: Time, bytes: u64) {
        (self.read_at, self.bytes) = (now, bytes);
    }

    pub(super) fn start_interval(&mut self) {
        (self.samples, self.highest) = (0, None);
    }

    pub(super) fn next_sample(&self, auto: &AutoBandwidth) -> Time {
        self.read_at + auto.interval / SAMPLES_PER_INTERVAL
    }

    pub(super) fn take_sample(&mut self, now: Time, bytes: u64) {
        // A counter goes back when a frame that it has counted is lost.
        let rate = Size(bytes.saturating_sub(self.bytes)).per(now.since(self.read_at).unwrap_or_default());
        (self.samples, self.highest) = (self.samples.saturating_add(1), self.highest.max(Some(rate)));
        self.start_sample(now, bytes);
    }

    /// Ends the interval if it has all its samples. Returns the new bandwidth, if a change is worth a new LSP.
    pub(super) fn conclude(&mut self, auto: &AutoBandwidth, present: Bandwidth) -> Option<Bandwidth> {
        let highest = self.highest.filter(|_| self.samples >= SAMPLES_PER_INTERVAL)?;
        self.start_interval();
        let wanted = auto.clamp(highest.bits_per_second().next_multiple_of(1000).into());
        let difference = wanted.bits_per_second().abs_diff(present.bits_per_second());
        (difference > 0 && difference as f64 >= auto.threshold * present.bits_per_second() as f64).then_some(wanted)
    }

    /// Whether a whole interval has passed without a sample.
    pub(super) fn is_idle(&self, auto: &AutoBandwidth, now: Time) -> bool {
        self.next_sample(auto) + auto.interval <= now
    }

    pub(super) fn describe(&self, auto: &AutoBandwidth) -> report::AutoBandwidth {
        report::AutoBandwidth {
            min: auto.min,
            max: auto.max,
            interval_ms: auto.interval.as_millis() as u64,
            measured: self.highest,
            adjustments: self.adjustments,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::test_kit::{at, megabits};

    /// What an interval with these rates makes of 20 Mbit/s.
    fn concluded(rates: &[u64]) -> Option<Bandwidth> {
        let auto =
            AutoBandwidth { min: megabits(5), max: megabits(50), interval: Duration::from_secs(5), threshold: 0.1 };
        let (mut meter, mut bytes) = (Meter::new(megabits(20), at(0)), 0);
        for rate in rates {
            bytes += rate * 125_000;
            meter.take_sample(meter.next_sample(&auto), bytes);
        }
        meter.conclude(&auto, megabits(20))
    }

    #[test]
    fn the_highest_rate_of_a_whole_interval_counts_within_the_range_and_from_the_threshold() {
        assert_eq!(concluded(&[1, 30, 2, 3]), None);
        assert_eq!(concluded(&[1, 30, 2, 3, 4]), Some(megabits(30)));
        assert_eq!([0, 99].map(|rate| concluded(&[rate; 5])), [5, 50].map(megabits).map(Some));
        let near = [18, 19, 21, 22].map(|rate| concluded(&[rate; 5]));
        assert_eq!(near, [Some(megabits(18)), None, None, Some(megabits(22))]);
    }
}
