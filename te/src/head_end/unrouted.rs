//! The kept tunnels that have found no route. A change of the database cuts their back-off short, one after another.

use std::collections::BTreeSet;
use std::time::Duration;

use rsvpx_datapath::time::Time;

/// However often the database changes, a tunnel waits this long after its last try.
const LEAST_WAIT: Duration = Duration::from_millis(500);
/// The least time between the early tries of two tunnels, since each costs a search.
const SPACING: Duration = Duration::from_millis(4);

#[derive(Default)]
pub(super) struct Unrouted {
    /// When each tunnel failed, and its ID.
    tunnels: BTreeSet<(Time, u16)>,
    changed_at: Option<Time>,
    not_before: Time,
}

impl Unrouted {
    pub(super) fn add(&mut self, since: Time, id: u16) {
        self.tunnels.insert((since, id));
    }

    pub(super) fn remove(&mut self, since: Time, id: u16) {
        self.tunnels.remove(&(since, id));
    }

    pub(super) fn note_change(&mut self, now: Time) {
        self.changed_at = Some(now);
    }

    pub(super) fn next_deadline(&self) -> Time {
        let outdated = self.tunnels.first().filter(|&&(since, _)| Some(since) <= self.changed_at);
        outdated.map_or(Time::NEVER, |&(since, _)| self.not_before.max(since + LEAST_WAIT))
    }

    /// The tunnel whose turn it is to try again.
    pub(super) fn take_due(&mut self, now: Time) -> Option<u16> {
        if self.next_deadline() > now {
            return None;
        }
        self.not_before = now + SPACING;
        self.tunnels.pop_first().map(|(_, id)| id)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::test_kit::at;

    #[test]
    fn only_the_tunnels_that_failed_before_a_change_try_again_and_not_all_at_once() {
        let mut unrouted = Unrouted::default();
        unrouted.add(at(0), 1);
        unrouted.add(at(0), 2);
        assert_eq!(unrouted.next_deadline(), Time::NEVER);
        unrouted.note_change(at(100));
        unrouted.add(at(200), 3);
        let due = [499, 500, 503, 504, 9000].map(|time| unrouted.take_due(at(time)));
        assert_eq!(due, [None, Some(1), None, Some(2), None]);
    }
}
