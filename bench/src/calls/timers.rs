use std::time::Duration;

use rsvpx_wire::Message;

/// The most calls that one kind of timer serves in a turn, so that receiving never waits long.
pub(super) const BURST: usize = 128;

/// How long the state in a Path or Resv lasts without a refresh (RFC 2205, 3.7, with K = 3).
pub(super) fn lifetime(message: &Message<'_>) -> Duration {
    message.refresh_period().unwrap_or_default() * 21 / 4
}

/// At most one timer for each slot of a table. All run for the same time, so the order in which they
/// were set is the order in which they end, and a linked list makes every operation constant-time.
pub(super) struct Timers {
    period: Duration,
    /// A ring through the last entry, which belongs to no slot. An idle entry links to itself.
    entries: Vec<Entry>,
}

struct Entry {
    previous: u32,
    next: u32,
    deadline: Duration,
}

impl Timers {
    pub(super) fn new(slots: usize, period: Duration) -> Self {
        let idle = |slot| Entry { previous: slot, next: slot, deadline: Duration::ZERO };
        Self { period, entries: (0..=slots as u32).map(idle).collect() }
    }

    fn anchor(&self) -> usize {
        self.entries.len() - 1
    }

    pub(super) fn start(&mut self, slot: usize, now: Duration) {
        self.cancel(slot);
        let anchor = self.anchor();
        let last = std::mem::replace(&mut self.entries[anchor].previous, slot as u32);
        self.entries[last as usize].next = slot as u32;
        self.entries[slot] = Entry { previous: last, next: anchor as u32, deadline: now + self.period };
    }

    pub(super) fn cancel(&mut self, slot: usize) {
        let entry = &mut self.entries[slot];
        let previous = std::mem::replace(&mut entry.previous, slot as u32);
        let next = std::mem::replace(&mut entry.next, slot as u32);
        self.entries[previous as usize].next = next;
        self.entries[next as usize].previous = previous;
    }

    fn first(&self) -> Option<usize> {
        Some(self.entries[self.anchor()].next as usize).filter(|&slot| slot != self.anchor())
    }

    pub(super) fn next_deadline(&self) -> Option<Duration> {
        self.first().map(|slot| self.entries[slot].deadline)
    }

    pub(super) fn pop_due(&mut self, now: Duration) -> Option<usize> {
        let slot = self.first().filter(|&slot| self.entries[slot].deadline <= now)?;
        self.cancel(slot);
        Some(slot)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn timers_end_in_order_unless_cancelled_or_restarted() {
        let second = Duration::from_secs;
        let mut timers = Timers::new(5, second(10));
        (0..4).for_each(|slot| timers.start(slot, second(slot as u64)));
        timers.cancel(1);
        timers.cancel(4);
        timers.start(0, second(5));
        assert_eq!(timers.next_deadline(), Some(second(12)));
        assert_eq!(timers.pop_due(second(11)), None);
        assert_eq!(std::iter::from_fn(|| timers.pop_due(second(15))).collect::<Vec<_>>(), [2, 3, 0]);
        assert_eq!(timers.next_deadline(), None);
    }
}
