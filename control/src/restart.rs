//! The switch's own graceful restart: the timers of the Recovery Period, and the bandwidth that is saved for it.

use std::sync::Arc;
use std::time::Duration;

use rsvpx_admission::Bandwidth;
use rsvpx_datapath::LinkId;
use rsvpx_datapath::services::recovery::Recovery;
use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::time::Time;

use crate::hello::LONGEST_HURRY;

/// The version of the texts that one run saves for the next. A change to any saved type needs a new version.
pub const RESTART_RECORD_VERSION: u32 = 1;

/// New calls are held off until this long after the last neighbour has learned of the restart. In that time the
/// neighbour marks its connections, and its Paths then have a RECOVERY_LABEL.
const MARKING_TIME: Duration = Duration::from_secs(1);
/// The links' reservations are compared with the saved ones no more often than this.
const SAVING_PERIOD: Duration = Duration::from_millis(100);

pub(crate) struct Restart {
    shared: Arc<Shared>,
    /// Each of these two times is `NEVER` once it has passed, and after a cold start.
    hold_off_ends_at: Time,
    recovery_ends_at: Time,
    saved_bandwidths: Vec<Bandwidth>,
    save_at: Time,
}

impl Restart {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        let if_warm = |time| if shared.settings.is_warm_start { time } else { Time::NEVER };
        Self {
            hold_off_ends_at: if_warm(Time::after_start(LONGEST_HURRY + MARKING_TIME)),
            recovery_ends_at: if_warm(shared.recovery.ends_at()),
            saved_bandwidths: Vec::new(),
            save_at: Time::default(),
            shared,
        }
    }

    pub(crate) fn next_deadline(&self) -> Time {
        self.hold_off_ends_at.min(self.recovery_ends_at)
    }

    /// `has_uninformed_neighbors` is asked only while new calls are held off.
    pub(crate) fn run_hold_off(&mut self, now: Time, has_uninformed_neighbors: impl FnOnce() -> bool) {
        if self.hold_off_ends_at <= now {
            self.hold_off_ends_at = Time::NEVER;
            self.shared.guard.end_hold_off();
        } else if self.hold_off_ends_at != Time::NEVER && !has_uninformed_neighbors() {
            self.hold_off_ends_at = self.hold_off_ends_at.min(now + MARKING_TIME);
        }
    }

    /// At the end of the Recovery Period, frees what no LSP has claimed. Returns the number of entries then removed.
    pub(crate) fn sweep_if_due(&mut self, now: Time) -> Option<u64> {
        if self.recovery_ends_at > now {
            return None;
        }
        self.recovery_ends_at = Time::NEVER;
        for (link, capacity) in (0..).map(LinkId).zip(&self.shared.bandwidth) {
            capacity.give_back(self.shared.recovery.draw(link, Bandwidth::UNLIMITED));
        }
        Some(Recovery::sweep(&self.shared.fabric, &self.shared.labels))
    }

    /// What is reserved on each link, if that has changed since it was last taken.
    pub(crate) fn take_unsaved_bandwidths(&mut self, now: Time) -> Option<&[Bandwidth]> {
        if self.save_at > now {
            return None;
        }
        self.save_at = now + SAVING_PERIOD;
        let reserved: Vec<_> = self.shared.bandwidth.iter().map(|link| link.reserved()).collect();
        (std::mem::replace(&mut self.saved_bandwidths, reserved) != self.saved_bandwidths)
            .then_some(&self.saved_bandwidths)
    }

    /// Keeps new calls from what the last run had reserved on each link.
    pub(crate) fn restore_bandwidths(&self, reserved: Vec<Bandwidth>) {
        for ((link, capacity), reserved) in (0..).map(LinkId).zip(&self.shared.bandwidth).zip(reserved) {
            self.shared.recovery.earmark(link, capacity, reserved);
        }
    }
}
