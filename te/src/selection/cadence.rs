//! When updates are sent: not at all until they are needed, and then periodically and soon after a change.

use std::time::Duration;

use rsvpx_datapath::time::Time;
use rsvpx_wire::Validity;

/// The least time between two updates on a link.
pub(super) const PACE: Duration = Duration::from_millis(10);
/// The first updates count as complete once they have told nothing new for so long.
const QUIET: Duration = Duration::from_millis(100);

pub(super) struct Cadence {
    woke_at: Time,
    changed_at: Time,
    periodic_at: Time,
    send_at: Time,
    sent_at: Option<Time>,
}

impl Default for Cadence {
    fn default() -> Self {
        Self {
            woke_at: Time::NEVER,
            changed_at: Time::NEVER,
            periodic_at: Time::NEVER,
            send_at: Time::NEVER,
            sent_at: None,
        }
    }
}

impl Cadence {
    pub(super) fn wake(&mut self, now: Time) {
        if self.woke_at == Time::NEVER {
            self.restart(now);
        }
    }

    /// Makes an update due now, and has requests wait for the first updates once more.
    pub(super) fn restart(&mut self, now: Time) {
        (self.woke_at, self.changed_at, self.periodic_at) = (now, now, now);
    }

    /// Brings the periodic update forward, if there is one.
    pub(super) fn hasten(&mut self, now: Time) {
        if self.woke_at != Time::NEVER {
            self.periodic_at = now;
        }
    }

    pub(super) fn note_change(&mut self, now: Time) {
        self.changed_at = now;
    }

    /// When the updates will have been quiet for long enough, and when `patience` since their start ends. `None` after
    /// that.
    pub(super) fn settling(&self, now: Time, patience: Duration) -> Option<(Time, Time)> {
        Some((self.changed_at + QUIET, self.woke_at + patience)).filter(|&(_, latest)| now < latest)
    }

    pub(super) fn send_soon(&mut self, now: Time) {
        self.send_at = self.sent_at.map_or(now, |last| last + PACE);
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.periodic_at.min(self.send_at)
    }

    pub(super) fn take_periodic(&mut self, now: Time, period: Duration) -> bool {
        let is_due = self.periodic_at <= now;
        if is_due {
            self.periodic_at = now + period;
            self.send_soon(now);
        }
        is_due
    }

    /// The validity of an update made now. Its lifetime lets three updates in a row be lost.
    pub(super) fn validity(&self, period: Duration) -> Validity {
        Validity { is_first: self.sent_at.is_none(), lifetime: period * 9 / 2 }
    }

    pub(super) fn take_sending(&mut self, now: Time) -> bool {
        let is_due = self.send_at <= now;
        if is_due {
            (self.send_at, self.sent_at) = (Time::NEVER, Some(now));
        }
        is_due
    }
}
