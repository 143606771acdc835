//! A timed tunnel's grant, and its end.

use std::time::Duration;

use rsvpx_admission::Window;
use rsvpx_datapath::time::Time;
use rsvpx_wire::{Grant, Message};

use super::state::HeadEnd;
use super::tunnel::{RouteSearch, TunnelPhase};
use super::window::{TimedWindow, USUAL_ROUND_TRIP, start_after};
use crate::report::{Failure, TunnelState};

const MAX_TRIES: u8 = 3;

impl HeadEnd {
    /// Takes the grant in a tunnel's Resv. `None` if the tunnel has failed, or has asked again.
    pub(super) fn take_grant(&mut self, id: u16, resv: &Message<'_>, round_trip: Duration) -> Option<()> {
        let (now, own) = (self.now, self.shared.settings.enterprise);
        let tunnel = self.tunnel(id);
        let Some(timed) = tunnel.timed.as_mut().filter(|it| it.granted.is_none()) else { return Some(()) };
        let Grant { offset, rate, duration } = resv.passed_on().find_map(|object| Grant::parse(object, own))?;
        let start = timed.start + offset;
        if now.elapsed() <= start {
            timed.granted = Some(Window { start, end: start + duration, rate: rate.into() });
            return Some(());
        }
        self.ask_for_a_later_start(id, round_trip);
        None
    }

    fn ask_for_a_later_start(&mut self, id: u16, round_trip: Duration) {
        let now = self.now;
        let tunnel = self.tunnel(id);
        let may_move = tunnel.request.schedule.is_some_and(|it| it.start.is_none());
        let Some(timed) = tunnel.timed.as_mut().filter(|it| may_move && it.tries < MAX_TRIES) else {
            return self.fail(id, Failure::too_late(round_trip));
        };
        (timed.start, timed.tries) = (start_after(now, USUAL_ROUND_TRIP.max(round_trip * 2)), timed.tries + 1);
        self.tear_down(id);
        self.signal(id, RouteSearch::default());
    }

    /// Returns whether the tunnel has ended. Every hop knows when, so nothing is sent.
    pub(super) fn end_if_over(&mut self, id: u16) -> bool {
        let tunnel = &self.tunnels[&id];
        if tunnel.timed.map_or(Time::NEVER, TimedWindow::ends_at) > self.now {
            return false;
        }
        self.free_lsp_id(tunnel.lsp_id);
        self.set_stage(id, TunnelPhase::Waiting { since: self.now });
        self.remove(id, TunnelState::Ended);
        true
    }

    pub(crate) fn note_open_window(&mut self, id: u16) {
        self.ingress_changed |= self.tunnels.get(&id).is_some_and(|tunnel| !tunnel.request.prefixes.is_empty());
    }
}
