//! The walk that takes their resources from the victims.

use rsvpx_admission::Bandwidth;
use rsvpx_datapath::counters::Event;
use rsvpx_datapath::services::walk::{ConnectionAction, Connections, Visitor, Walker};
use rsvpx_datapath::tables::connection::{ConnectionName, Phase};
use rsvpx_datapath::tables::state::EntryId;
use rsvpx_wire::ErrorCode;

use super::parties::{Preemptor, Resource, Victim, is_softly_preemptable, sharing};

pub(crate) struct Eviction {
    pub(super) resource: Resource,
    pub(super) preemptors: Vec<Preemptor>,
    /// Sorted by thread, with those of the first thread at the end.
    pub(super) victims: Vec<Victim>,
    /// The bandwidth that is kept for the preemptors: what the victims had, and what was free.
    pub(super) carried: Bandwidth,
    /// The victims that have kept their labels, and the most that may.
    pub(super) softly_preempted: Vec<ConnectionName>,
    pub(super) most_soft: usize,
}

impl Eviction {
    pub(super) fn carry(&mut self, more: Bandwidth) {
        self.carried = (u64::from(self.carried) + u64::from(more)).into();
    }

    fn evict(&mut self, connections: &mut dyn Connections, id: EntryId) {
        let entry = &connections.state()[id];
        if self.softly_preempted.len() < self.most_soft && is_softly_preemptable(entry) {
            self.softly_preempted.push(entry.connection.name());
            connections.act(id, ConnectionAction::PreemptSoftly);
        } else {
            preempt(connections, id);
        }
    }
}

impl Visitor for Eviction {
    fn step(&mut self, _: &mut Walker, connections: &mut dyn Connections) -> bool {
        let Some(victim) = self.victims.pop_if(|victim| victim.location.thread == connections.thread()) else {
            return false;
        };
        let connection = &connections.state()[victim.location.id].connection;
        if connection.is_live() && connection.name() == victim.name {
            connections.admission().settle();
            let ids: Vec<_> = sharing(connections.state(), victim.location.id).collect();
            ids.into_iter().for_each(|id| self.evict(connections, id));
            if let Resource::Link(link) = self.resource {
                self.carry(connections.admission().withdraw_bandwidth(link));
            }
        }
        true
    }
}

pub(super) fn preempt(connections: &mut dyn Connections, id: EntryId) {
    connections.count(Event::Preempted);
    if connections.state()[id].connection.phase == Phase::Established {
        connections.act(id, ConnectionAction::SendResvErr(ErrorCode::PREEMPTED));
    }
    // The ResvTear is for routers that do not know Path_State_Removed.
    connections.act(id, ConnectionAction::TearReservation);
    connections.act(id, ConnectionAction::AbandonPath(ErrorCode::PREEMPTED));
    connections.act(id, ConnectionAction::TearPath);
}
