//! When a link's bandwidth is advertised. Every change makes the IGP flood, so small ones wait.

use std::time::{Duration, Instant};

use rsvpx_admission::Bandwidth;

/// The least time between two advertisements of a link.
const PACE: Duration = Duration::from_secs(1);
/// The same after a refusal, which shows that some head end relies on old figures.
const PACE_AFTER_REFUSAL: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct LinkBandwidth {
    pub(super) reservable: Bandwidth,
    /// By set-up priority.
    pub(super) unreserved: [Bandwidth; 8],
}

#[derive(Clone, Copy)]
pub(super) struct Policy {
    /// A share of the reservable bandwidth.
    pub(super) threshold: f64,
    pub(super) period: Duration,
}

impl Policy {
    /// Whether a change should not wait for the period.
    fn is_significant(&self, old: &LinkBandwidth, new: &LinkBandwidth) -> bool {
        let threshold = Bandwidth::from((new.reservable.bits_per_second() as f64 * self.threshold).round() as u64);
        let matters = |(&old, &now): (&Bandwidth, &Bandwidth)| {
            let (less, more) = (old.min(now), old.max(now));
            let is_nearly_full = less < threshold;
            old != now && (more.saturating_sub(less) >= threshold || is_nearly_full || now == new.reservable)
        };
        old.reservable != new.reservable || old.unreserved.iter().zip(&new.unreserved).any(matters)
    }
}

/// What was last advertised of one link.
pub(super) struct Pacer {
    pub(super) advertised: LinkBandwidth,
    advertised_at: Instant,
    /// The link's refusals that the advertised figures account for.
    refusals: u64,
}

impl Pacer {
    pub(super) fn new(advertised: LinkBandwidth, refusals: u64, now: Instant) -> Self {
        Self { advertised, advertised_at: now, refusals }
    }

    /// Returns whether `present` is to be advertised now, and if so takes it as advertised.
    pub(super) fn offer(&mut self, policy: &Policy, present: LinkBandwidth, refusals: u64, now: Instant) -> bool {
        if present == self.advertised {
            self.refusals = refusals;
            return false;
        }
        let wait = if refusals != self.refusals {
            PACE_AFTER_REFUSAL
        } else if policy.is_significant(&self.advertised, &present) {
            PACE
        } else {
            policy.period
        };
        let is_due = now >= self.advertised_at + wait;
        if is_due {
            *self = Self::new(present, refusals, now);
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const POLICY: Policy = Policy { threshold: 0.1, period: Duration::from_secs(180) };

    /// A link of 1,000 bit/s whose bookings have the lowest priority.
    fn link(free: u64) -> LinkBandwidth {
        let mut unreserved = [1000.into(); 8];
        unreserved[7] = free.into();
        LinkBandwidth { reservable: 1000.into(), unreserved }
    }

    /// The milliseconds from one advertisement to the next, if `new` follows at once.
    fn wait(old: LinkBandwidth, new: LinkBandwidth, refusals: u64) -> Option<u64> {
        let start = Instant::now();
        let mut pacer = Pacer::new(old, 0, start);
        (0..200_000).step_by(20).find(|&ms| pacer.offer(&POLICY, new, refusals, start + Duration::from_millis(ms)))
    }

    #[test]
    fn a_change_waits_for_the_period_unless_it_reaches_the_threshold() {
        let waits = [500, 401, 400, 599, 600].map(|free| wait(link(500), link(free), 0));
        assert_eq!(waits, [None, Some(180_000), Some(1000), Some(180_000), Some(1000)]);
    }

    #[test]
    fn any_change_counts_on_a_link_that_is_nearly_full_or_becomes_free() {
        let waits = [(101, 100), (100, 99), (5, 0), (0, 1), (99, 101), (999, 1000), (1000, 999)]
            .map(|(old, new)| wait(link(old), link(new), 0).unwrap());
        assert_eq!(waits, [180_000, 1000, 1000, 1000, 1000, 1000, 180_000]);
    }

    #[test]
    fn a_new_reservable_bandwidth_counts_however_close_it_is() {
        assert_eq!(wait(link(500), LinkBandwidth { reservable: 1001.into(), ..link(500) }, 0), Some(1000));
    }

    #[test]
    fn a_refusal_brings_the_smallest_change_out() {
        assert_eq!([499, 500].map(|free| wait(link(500), link(free), 1)), [Some(100), None]);
    }

    #[test]
    fn a_refusal_on_true_figures_does_not_hurry_a_later_change() {
        let start = Instant::now();
        let mut pacer = Pacer::new(link(500), 0, start);
        assert!(!pacer.offer(&POLICY, link(500), 1, start + PACE));
        assert!(!pacer.offer(&POLICY, link(499), 1, start + 2 * PACE));
    }

    #[test]
    fn the_first_change_after_a_quiet_time_goes_at_once_and_a_storm_is_paced() {
        let start = Instant::now();
        let mut pacer = Pacer::new(link(1000), 0, start);
        let is_sent = |&ms: &u64| pacer.offer(&POLICY, link(ms / 20 % 97), 0, start + Duration::from_millis(ms));
        assert_eq!((5000..8000).step_by(20).filter(is_sent).collect::<Vec<_>>(), [5000, 6000, 7000]);
    }
}
