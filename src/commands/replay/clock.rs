//! Between a capture's timestamps and a switch's virtual time.

use std::time::Duration;

/// Longer than state lasts with a refresh period of 20 minutes, the longest that routers use.
pub(super) const LONGEST_GAP: Duration = Duration::from_secs(2 * 3600);

/// One moment, on both clocks.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Moment {
    /// Since 1970.
    pub(super) in_capture: Duration,
    /// Since the first frame. It never goes back.
    pub(super) in_switch: Duration,
}

impl Moment {
    /// When the switch is to get a frame with this timestamp, and whether the capture's clock has jumped.
    ///
    /// A frame that is a little out of order comes at once. A jump is followed, so that one wrong timestamp
    /// does not stop the time for all later frames.
    pub(super) fn next(self, timestamp: Duration) -> (Self, bool) {
        let has_jumped = timestamp.abs_diff(self.in_capture) > LONGEST_GAP;
        let in_capture = if has_jumped { timestamp } else { timestamp.max(self.in_capture) };
        let in_switch = self.in_switch + timestamp.saturating_sub(self.in_capture).min(LONGEST_GAP);
        (Self { in_capture, in_switch }, has_jumped)
    }

    /// For something that the switch does at this moment or after it.
    pub(super) fn timestamp_of(self, in_switch: Duration) -> Duration {
        self.in_capture.saturating_add(in_switch - self.in_switch)
    }
}
