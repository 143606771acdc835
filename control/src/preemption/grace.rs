//! The soft preemption timers (RFC 5712, 6.1), and the walk that ends the victims whose time is up.

use std::collections::{BTreeMap, VecDeque};

use rsvpx_datapath::services::walk::{Connections, Visitor, Walker};
use rsvpx_datapath::tables::connection::ConnectionName;
use rsvpx_datapath::tables::state::EntryId;
use rsvpx_datapath::time::Time;

use super::eviction::preempt;

/// While this many timers run, a further victim is ended at once.
const MAX_TIMERS: usize = 65_536;

/// A timer is never cancelled. When it ends, it finds its connection gone, moved or still preempted.
#[derive(Default)]
pub(super) struct GraceTimers {
    /// All timers are equally long, so the order of their starts is that of their ends.
    running: VecDeque<(Time, ConnectionName)>,
    /// A connection that has moved and been preempted again is ended by its last timer only.
    last_end: BTreeMap<ConnectionName, Time>,
    is_walking: bool,
}

impl GraceTimers {
    /// How many more timers may be started.
    pub(super) fn room(&self) -> usize {
        MAX_TIMERS.saturating_sub(self.running.len())
    }

    pub(super) fn start(&mut self, name: ConnectionName, end: Time) {
        self.running.push_back((end, name));
        self.last_end.insert(name, end);
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.running.front().filter(|_| !self.is_walking).map_or(Time::NEVER, |&(end, _)| end)
    }

    pub(super) fn next_expiry(&mut self, now: Time) -> Option<GraceExpiry> {
        if self.next_deadline() > now {
            return None;
        }
        let mut names = Vec::new();
        while let Some((end, name)) = self.running.pop_front_if(|&mut (end, _)| end <= now) {
            if self.last_end.get(&name) == Some(&end) {
                self.last_end.remove(&name);
                names.push(name);
            }
        }
        self.is_walking = true;
        Some(GraceExpiry { names, position: 0 })
    }

    pub(super) fn note_walk_ended(&mut self) {
        self.is_walking = false;
    }
}

/// Every thread looks for every name, because a session may have moved to the control thread meanwhile.
pub(crate) struct GraceExpiry {
    names: Vec<ConnectionName>,
    position: usize,
}

impl Visitor for GraceExpiry {
    fn step(&mut self, _: &mut Walker, connections: &mut dyn Connections) -> bool {
        let Some(&(session, sender)) = self.names.get(self.position) else {
            self.position = 0;
            return false;
        };
        self.position += 1;
        let state = connections.state();
        // A detour has the name of its protected LSP.
        let is_victim =
            |&id: &EntryId| state[id].connection.sender == sender && state[id].connection.claim.is_preempted;
        let any = state.find_session(session, connections.shared().hash(session));
        if let Some(id) = any.and_then(|any| state.ring(any).find(is_victim)) {
            preempt(connections, id);
        }
        true
    }
}
