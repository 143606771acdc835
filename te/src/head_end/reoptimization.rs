//! Looking for a better path for a tunnel that is up. The move is a make-before-break.

use rsvpx_datapath::Method;
use rsvpx_datapath::time::Time;
use rsvpx_wire::Step;

use super::state::HeadEnd;
use super::tunnel::{LspRole, Purpose, TunnelPhase, TunnelRecord};

impl TunnelRecord {
    pub(super) fn reoptimization_deadline(&self) -> Time {
        let can_start = self.successor.is_none() && matches!(self.stage, TunnelPhase::Up(_));
        if can_start { self.reoptimize_at } else { Time::NEVER }
    }

    /// Only `cspf` compares its answer with the present route. Other methods answer as for a new tunnel.
    pub(super) fn is_worth_a_move(&self, found: &[Step]) -> bool {
        let present = self.order(LspRole::Present).steps();
        match self.request.method() {
            Method::MinHop | Method::Spf(_) if self.reroute.open.is_empty() => found.len() < present.len(),
            _ => found != present,
        }
    }
}

impl HeadEnd {
    /// Each tunnel has its own moment in the period, so that tunnels which came up together do not search together.
    pub(super) fn plan_reoptimization(&mut self, id: u16) {
        let tunnel = &self.tunnels[&id];
        let has_a_timer = tunnel.request.method() == Method::Cspf && tunnel.timed.is_none();
        let period = self.shared.settings.selection.reoptimize_period.filter(|_| has_a_timer);
        self.tunnel(id).reoptimize_at = period.map_or(Time::NEVER, |period| {
            let period = Time::after_start(period).0.max(1);
            let since_last = self.now.0.wrapping_add(self.shared.keyed_hash(id) >> 1) % period;
            Time(self.now.0.saturating_add(period - since_last))
        });
    }

    /// A tunnel that another node has asked to move is searching already.
    pub(super) fn fire_reoptimization_timer(&mut self, id: u16) {
        self.plan_reoptimization(id);
        if self.has_room_for_a_successor() && self.tunnels[&id].reroute.open.is_empty() {
            self.start_successor(id, self.tunnels[&id].request.clone(), Purpose::Reoptimization);
        } else {
            self.arm_timer(id);
        }
    }

    /// Ends a search that has found no better path.
    pub(super) fn stay_on_route(&mut self, id: u16) {
        self.end_successor(id);
        self.arm_timer(id);
        self.answer(id);
    }
}
