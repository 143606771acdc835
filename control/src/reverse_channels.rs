//! The second direction of bidirectional circuits (RFC 3473, section 3).

use std::sync::Arc;

use foldhash::HashMap;
use rsvpx_datapath::process::ReverseChannels;
use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::tables::connection::Circuit;
use rsvpx_datapath::tables::connectivity::{Direction, FabricChannel};
use rsvpx_datapath::tables::fabric::CrossConnect;
use rsvpx_datapath::tables::state::EntryId;
use rsvpx_wire::{ErrorCode, Label};

pub(crate) struct ReverseCircuits {
    shared: Arc<Shared>,
    by_entry: HashMap<EntryId, ReverseCircuit>,
}

/// The channels from the NHOP to the PHOP.
#[derive(Clone, Copy)]
struct ReverseCircuit {
    /// `None` at the egress.
    inlet: Option<FabricChannel>,
    outlet: FabricChannel,
}

impl ReverseCircuit {
    fn cross_connect(self) -> Option<CrossConnect> {
        Some(CrossConnect::Circuit { incoming: self.inlet?, outgoing: Some(self.outlet) })
    }
}

impl ReverseCircuits {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        Self { shared, by_entry: HashMap::default() }
    }
}

impl ReverseChannels for ReverseCircuits {
    fn claim(&mut self, id: EntryId, forward: Circuit, label: Option<Label>) -> Result<(), ErrorCode> {
        let (connectivity, FabricChannel { port, width, .. }) = (&self.shared.connectivity, forward.inlet);
        let outlet = label.and_then(|label| connectivity.claim(port, Direction::Out, width, label));
        let outlet = outlet.ok_or(ErrorCode::UNACCEPTABLE_LABEL)?;
        let reverse = self.by_entry.entry(id).insert_entry(ReverseCircuit { inlet: None, outlet }).into_mut();
        if let Some(onward) = forward.outlet {
            // The reverse direction takes the highest slots, and suggested labels take the lowest. So two calls that
            // cross do not contend for one slot.
            reverse.inlet = connectivity.claim_first(Direction::In, connectivity.channels(onward.port, width).rev());
            // Section 3.1: the label is valid as soon as the Path is sent.
            self.shared.fabric.connect(reverse.cross_connect().ok_or(ErrorCode::LABEL_ALLOCATION_FAILURE)?);
        }
        Ok(())
    }

    fn release(&mut self, id: EntryId) {
        let Some(reverse) = self.by_entry.remove(&id) else { return };
        if let Some(cross_connect) = reverse.cross_connect() {
            self.shared.fabric.disconnect(cross_connect);
        }
        if let Some(inlet) = reverse.inlet {
            self.shared.connectivity.release(inlet, Direction::In);
        }
        self.shared.connectivity.release(reverse.outlet, Direction::Out);
    }

    fn label_for_nhop(&self, id: EntryId) -> Option<Label> {
        Some(self.shared.connectivity.label(self.by_entry.get(&id)?.inlet?))
    }

    fn label_from_phop(&self, id: EntryId) -> Option<Label> {
        Some(self.shared.connectivity.label(self.by_entry.get(&id)?.outlet))
    }
}

#[cfg(test)]
mod tests {
    use rsvpx_admission::Width;
    use rsvpx_datapath::{PortSettings, Settings, Switching};

    use super::*;
    use crate::test_kit::*;

    #[test]
    fn the_reverse_direction_takes_the_highest_wavelength_and_is_connected_at_once() {
        let id = establish(&mut control_core(settings()), &Sample::path(1, 0), 0);
        let ports = [(1, HEAD), (2, TAIL)].map(|(id, neighbor)| PortSettings { id, neighbor, remote_id: id, slots: 8 });
        let shared =
            foundation(&Settings { switching: Switching::Lambda, ports: ports.into(), ..settings() }).shared().clone();
        let channel =
            |node| shared.connectivity.channels(shared.connectivity.towards(node)[0], Width::One).next().unwrap();
        let forward = Circuit { inlet: channel(HEAD), outlet: Some(channel(TAIL)), is_bidirectional: true };
        let mut circuits = ReverseCircuits::new(shared.clone());
        assert_eq!(circuits.claim(id, forward, Some(Label(9))), Err(ErrorCode::UNACCEPTABLE_LABEL));
        assert_eq!(circuits.claim(id, forward, Some(Label(3))), Ok(()));
        assert_eq!((circuits.label_from_phop(id), circuits.label_for_nhop(id)), (Some(Label(3)), Some(Label(8))));
        assert_eq!(shared.fabric.cross_connects().count(), 1);
        circuits.release(id);
        assert_eq!(shared.fabric.cross_connects().count(), 0);
        assert_eq!(circuits.claim(id, forward, Some(Label(3))), Ok(()));
    }
}
