//! What becomes of a neighbour's connections when Hellos show that the neighbour has gone, restarted or come.

use std::time::Duration;

use foldhash::HashMap;
use rsvpx_datapath::services::walk::{ConnectionAction, Connections, Visitor, Walker};
use rsvpx_datapath::tables::connection::{Phase, RefreshPeriod};
use rsvpx_datapath::tables::neighbors::NeighborKey;
use rsvpx_datapath::tables::state::EntryId;

/// How long a neighbour that has restarted has to send its Paths again. It may have sent some before its first Hello,
/// and refreshes those after up to 45 s.
const GRACE: Duration = Duration::from_secs(50);

/// If two events are due for one neighbour, the later one in this list counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum NeighborEvent {
    Up,
    /// The neighbour is up, and this switch has only just started or had lost it. So the neighbour waits to hear of all
    /// the state that the two share.
    Met,
    Restarted,
    Lost,
}

/// The events that one table walk applies to all connections.
#[derive(Debug, Default)]
pub(crate) struct NeighborEvents(HashMap<NeighborKey, NeighborEvent>);

impl NeighborEvents {
    pub(crate) fn note(&mut self, neighbor: NeighborKey, event: NeighborEvent) {
        let known = self.0.entry(neighbor).or_insert(event);
        *known = event.max(*known);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn of(&self, neighbor: NeighborKey) -> Option<NeighborEvent> {
        self.0.get(&neighbor).copied()
    }

    fn apply(&self, connections: &mut dyn Connections, id: EntryId) {
        let connection = connections.state()[id].connection;
        let (at_phop, at_nhop) = (self.of(connection.phop), connection.nhop.and_then(|nhop| self.of(nhop)));
        // RFC 3473, section 9: a fault of the control channel leaves a circuit alone.
        let is_circuit = connection.is_circuit();
        if at_phop == Some(NeighborEvent::Lost) && !is_circuit {
            return connections.act(id, ConnectionAction::TearPath);
        }
        // A label from before a restart may lead anywhere.
        if at_nhop >= Some(NeighborEvent::Restarted) && !is_circuit {
            connections.act(id, ConnectionAction::TearReservation);
        }
        if matches!(at_phop, Some(NeighborEvent::Met | NeighborEvent::Restarted)) {
            remind_phop(connections, id, at_phop == Some(NeighborEvent::Restarted));
        }
        let resends_path = match at_nhop {
            None => false,
            Some(NeighborEvent::Up) => connection.phase != Phase::Established,
            Some(NeighborEvent::Met | NeighborEvent::Restarted) => true,
            Some(NeighborEvent::Lost) => connection.path_period != RefreshPeriod::Short,
        };
        if resends_path {
            connections.connection_mut(id).resv.heard_id = None;
            connections.act(id, ConnectionAction::ResendPath);
        }
    }
}

impl Visitor for NeighborEvents {
    fn step(&mut self, walker: &mut Walker, connections: &mut dyn Connections) -> bool {
        walker.visit_next(connections, |connections, id| self.apply(connections, id))
    }
}

fn remind_phop(connections: &mut dyn Connections, id: EntryId, has_restarted: bool) {
    let (now, is_established) = (connections.now(), connections.state()[id].connection.phase == Phase::Established);
    if is_established {
        connections.act(id, ConnectionAction::ResendResv);
    }
    if has_restarted {
        let connection = connections.connection_mut(id);
        connection.path.heard_id = None;
        if !connection.is_circuit() {
            connection.path.expires_at = connection.path.expires_at.min(now + GRACE);
        }
        // A PHOP that has no path state yet refuses the Resv above, and needs another after its Path.
        connection.resv_unsent = is_established;
    }
    connections.act(id, ConnectionAction::ArmTimer);
}

#[cfg(test)]
mod tests {
    use rsvpx_wire::MessageType::{Path, PathTear, Resv, ResvTear};

    use super::*;
    use crate::test_kit::*;

    #[test]
    fn each_event_sends_what_the_neighbours_need() {
        let cases = [
            (phop(), NeighborEvent::Lost, vec![(EAST, PathTear)]),
            (phop(), NeighborEvent::Restarted, vec![(WEST, Resv)]),
            (nhop(), NeighborEvent::Restarted, vec![(WEST, ResvTear), (EAST, Path)]),
            (nhop(), NeighborEvent::Lost, vec![(WEST, ResvTear)]),
            (nhop(), NeighborEvent::Up, vec![]),
        ];
        for (neighbor, event, expected) in cases {
            let (mut core, mut events) = (control_core(settings()), NeighborEvents::default());
            establish(&mut core, &Sample::path(1, 10), 10);
            events.note(neighbor, event);
            walk(&mut events, &mut core);
            assert_eq!(sent(&mut core), expected, "{event:?}");
        }
    }
}
