//! Which database is in force while FRR is away, and just after it has come back.

use std::time::{Duration, Instant};

/// How long the last database stays in force when no new one can be read.
pub(super) const LIFETIME: Duration = Duration::from_secs(600);
/// How long a daemon that has come back may take to learn the network again. isisd needs some 30 s by default.
const RELEARNING: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Retention {
    /// The number of links in the database in force, and when FRR last agreed with it.
    in_force: Option<(usize, Instant)>,
    phase: Phase,
}

#[derive(Clone, Copy, Default)]
enum Phase {
    #[default]
    Steady,
    Away,
    RelearningUntil(Instant),
}

impl Retention {
    /// Returns whether the database in force has expired just now.
    pub(super) fn note_failure(&mut self, now: Instant) -> bool {
        self.phase = Phase::Away;
        self.in_force.take_if(|(_, read_at)| now >= *read_at + LIFETIME).is_some()
    }

    /// Returns whether a database of this many links is to be in force. A daemon that has come back first has only a
    /// part of the network, and paths through that part would be needlessly bad.
    pub(super) fn accepts(&mut self, links: usize, now: Instant) -> bool {
        if let Phase::Away = self.phase {
            self.phase = Phase::RelearningUntil(now + RELEARNING);
        }
        if let (Phase::RelearningUntil(end), Some((known, read_at))) = (self.phase, self.in_force)
            && links < known
            && now < end.min(read_at + LIFETIME)
        {
            return false;
        }
        (self.phase, self.in_force) = (Phase::Steady, Some((links, now)));
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A retention that took a database of 8 links at second 0, and a clock.
    fn start() -> (Retention, impl Fn(u64) -> Instant) {
        let (mut retention, start) = (Retention::default(), Instant::now());
        assert!(retention.accepts(8, start));
        (retention, move |seconds| start + Duration::from_secs(seconds))
    }

    #[test]
    fn a_smaller_database_waits_only_after_an_outage() {
        let (mut retention, at) = start();
        assert!(retention.accepts(6, at(1)) && !retention.note_failure(at(2)));
        let reads = [(0, 10), (5, 11), (6, 12), (2, 13)];
        assert_eq!(reads.map(|(links, time)| retention.accepts(links, at(time))), [false, false, true, true]);
    }

    #[test]
    fn a_network_that_has_shrunk_meanwhile_is_believed_after_a_minute() {
        let (mut retention, at) = start();
        retention.note_failure(at(1));
        assert_eq!([10, 69, 70].map(|time| retention.accepts(6, at(time))), [false, false, true]);
    }

    #[test]
    fn the_last_database_expires_once() {
        let (mut retention, at) = start();
        assert_eq!([1, 599, 600, 601].map(|time| retention.note_failure(at(time))), [false, false, true, false]);
        assert!(retention.accepts(0, at(602)));
    }
}
