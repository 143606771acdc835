//! A timed tunnel: the window that it asks for, the one that it gets, and its end.

use std::time::Duration;

use rsvpx_admission::{Extent, Window};
use rsvpx_wire::{Grant, Message, Timing};

use super::tunnel::Stage;
use super::{HeadEnd, Request, Schedule};
use crate::report::{Failure, TunnelState};
use crate::time::Time;

/// For a call that names no start. If the answer takes longer, the call asks again with twice that time.
const USUAL_ROUND_TRIP: Duration = Duration::from_millis(10);
const MAX_TRIES: u8 = 3;

#[derive(Clone, Copy)]
pub(super) struct Appointment {
    /// As asked for, by the switch's clock and in whole microseconds.
    pub(super) start: Duration,
    pub(super) granted: Option<Window>,
    tries: u8,
}

fn start_after(now: Time, time: Duration) -> Duration {
    Duration::from_micros((now + time).0.div_ceil(1000))
}

impl Appointment {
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

impl HeadEnd {
    /// For a tunnel's Resv. `None` if the tunnel has failed, or has asked again.
    pub(super) fn take_grant(&mut self, id: u16, resv: &Message<'_>, round_trip: Duration) -> Option<()> {
        let (now, own) = (self.now, self.shared.settings.enterprise);
        let tunnel = self.tunnel(id);
        let Some(appointment) = tunnel.appointment.as_mut().filter(|it| it.granted.is_none()) else { return Some(()) };
        let Grant { offset, rate, duration } = resv.passed_on().find_map(|object| Grant::parse(object, own))?;
        let start = appointment.start + offset;
        if now.elapsed() <= start {
            appointment.granted = Some(Window { start, end: start + duration, rate: rate.into() });
            return Some(());
        }
        self.ask_for_a_later_start(id, round_trip);
        None
    }

    fn ask_for_a_later_start(&mut self, id: u16, round_trip: Duration) {
        let now = self.now;
        let tunnel = self.tunnel(id);
        let may_move = tunnel.request.schedule.is_some_and(|it| it.start.is_none());
        let Some(appointment) = tunnel.appointment.as_mut().filter(|it| may_move && it.tries < MAX_TRIES) else {
            return self.fail(id, Failure::too_late(round_trip));
        };
        (appointment.start, appointment.tries) =
            (start_after(now, USUAL_ROUND_TRIP.max(round_trip * 2)), appointment.tries + 1);
        self.tear_down(id);
        self.signal(id);
    }

    /// Returns whether the tunnel has ended. Every hop knows when, so nothing is sent.
    pub(super) fn end_if_over(&mut self, id: u16) -> bool {
        let tunnel = &self.tunnels[&id];
        if tunnel.appointment.map_or(Time::NEVER, Appointment::ends_at) > self.now {
            return false;
        }
        self.lsp_ids.remove(&tunnel.lsp_id);
        self.set_stage(id, Stage::Waiting { since: self.now });
        self.remove(id, TunnelState::Ended);
        true
    }

    pub(crate) fn gate_opened(&mut self, id: u16) {
        self.ingress_changed |= self.tunnels.get(&id).is_some_and(|tunnel| !tunnel.request.prefixes.is_empty());
    }
}
