//! The window that a timed tunnel asks for, and the one that it gets.

use std::time::Duration;

use rsvpx_admission::{Extent, Window};
use rsvpx_datapath::time::Time;
use rsvpx_wire::Timing;

use super::request::{Request, Schedule};

/// A call that names no start asks to start after this. If the answer takes longer, the call asks again for a start
/// after twice the time that the answer took.
pub(super) const USUAL_ROUND_TRIP: Duration = Duration::from_millis(10);

#[derive(Clone, Copy)]
pub(super) struct TimedWindow {
    /// The start as asked for, by the switch's clock and in whole microseconds.
    pub(super) start: Duration,
    pub(super) granted: Option<Window>,
    pub(super) tries: u8,
}

pub(super) fn start_after(now: Time, time: Duration) -> Duration {
    Duration::from_micros((now + time).0.div_ceil(1000))
}

impl TimedWindow {
    pub(super) fn new(schedule: &Schedule, now: Time) -> Self {
        Self { start: start_after(now, schedule.start.unwrap_or(USUAL_ROUND_TRIP)), granted: None, tries: 1 }
    }

    /// Finding a route may have used up the time of a call that names no start.
    pub(super) fn keep_ahead(&mut self, request: &Request, now: Time) {
        if request.schedule.is_some_and(|it| it.start.is_none()) {
            self.start = self.start.max(start_after(now, USUAL_ROUND_TRIP));
        }
    }

    pub(super) fn timing(self, request: &Request) -> Option<Timing> {
        let Schedule { extent, wait, least_bandwidth, .. } = request.schedule?;
        let (bytes, duration) = match extent {
            Extent::Size(size) => (size.0, Duration::ZERO),
            Extent::Duration(duration) => (0, duration),
        };
        let [rate, least_rate] = [request.bandwidth, least_bandwidth.unwrap_or(request.bandwidth)].map(u64::from);
        Some(Timing { start: self.start, wait, rate, least_rate, bytes, duration, ..Timing::default() })
    }

    pub(super) fn ends_at(self) -> Time {
        self.granted.map_or(Time::NEVER, |window| Time::after_start(window.end))
    }
}
