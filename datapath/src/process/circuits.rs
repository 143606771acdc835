//! The time slots or wavelengths of a circuit: within its LABEL_SET, and in both directions if it has an
//! UPSTREAM_LABEL (RFC 3473, 2.6 and section 3).

use rsvpx_admission::Width;
use rsvpx_wire::{Class, ErrorCode, Label, LabelSet, Message, Object};

use super::next_hop::Onward;
use crate::engine::Engine;
use crate::tables::connectivity::{Channel, Direction, PortIndex};
use crate::tables::fabric::Patch;
use crate::tables::state::EntryId;

/// The channels from downstream to upstream. The egress has only the second.
#[derive(Clone, Copy)]
pub(crate) struct WayBack {
    pub(super) inlet: Option<Channel>,
    pub(super) outlet: Channel,
}

impl WayBack {
    fn patch(self) -> Option<Patch> {
        Some(Patch::Circuit { incoming: self.inlet?, outgoing: Some(self.outlet) })
    }
}

/// Whether two Paths restrict the labels alike.
pub(super) fn name_the_same_labels(one: &Message<'_>, other: &Message<'_>) -> bool {
    let names_labels = |object: &Object<'_>| matches!(object.class(), Some(Class::LabelSet | Class::UpstreamLabel));
    one.objects().filter(names_labels).eq(other.objects().filter(names_labels))
}

impl Engine {
    /// Takes the slots that the neighbour suggests if they are free, and the lowest free ones onward.
    #[inline(never)]
    pub(super) fn claim_channels(
        &mut self,
        id: EntryId,
        port: PortIndex,
        width: Width,
        onward: Option<Onward<'_>>,
        path: &Message<'_>,
    ) -> Result<(), ErrorCode> {
        let (connectivity, connection) = (&self.shared.connectivity, &mut self.state[id].connection);
        let suggested = path.object(Class::SuggestedLabel).and_then(|object| Label::parse(object, true));
        connection.inlet = Some(if path.has(Class::LabelSet) {
            let set = LabelSet::of(path).ok_or(ErrorCode::LABEL_SET)?;
            let channels = suggested
                .and_then(|label| connectivity.channel(port, width, label))
                .into_iter()
                .chain(connectivity.channels(port, width));
            let allowed = channels.filter(|&channel| set.contains(connectivity.label(channel)));
            connectivity.claim_first(Direction::In, allowed).ok_or(ErrorCode::LABEL_SET)?
        } else {
            let inlet = suggested.and_then(|label| connectivity.claim(port, Direction::In, width, label));
            inlet
                .or_else(|| connectivity.claim_lowest(port, Direction::In, width))
                .ok_or(ErrorCode::BANDWIDTH_UNAVAILABLE)?
        });
        if let Some(onward) = onward {
            let ports = connectivity.towards(onward.next.node);
            if ports.is_empty() {
                return Err(ErrorCode::NO_ROUTE);
            }
            let is_named =
                |port: &&PortIndex| onward.route.interface.is_none_or(|id| connectivity.port(**port).settings.id == id);
            connection.outlet =
                ports.iter().filter(is_named).find_map(|&port| connectivity.claim_lowest(port, Direction::Out, width));
            connection.outlet.ok_or(ErrorCode::BANDWIDTH_UNAVAILABLE)?;
        }
        path.object(Class::UpstreamLabel).map_or(Ok(()), |label| self.claim_way_back(id, port, width, label))
    }

    /// It takes the highest slots, and suggestions take the lowest. So two calls that cross do not contend for one.
    #[cold]
    fn claim_way_back(
        &mut self,
        id: EntryId,
        port: PortIndex,
        width: Width,
        label: Object<'_>,
    ) -> Result<(), ErrorCode> {
        let connectivity = &self.shared.connectivity;
        let outlet = Label::parse(label, true).and_then(|label| connectivity.claim(port, Direction::Out, width, label));
        let outlet = outlet.ok_or(ErrorCode::UNACCEPTABLE_LABEL)?;
        let way_back = self.ways_back.entry(id).insert_entry(WayBack { inlet: None, outlet }).into_mut();
        if let Some(forward) = self.state[id].connection.outlet {
            way_back.inlet = connectivity.claim_first(Direction::In, connectivity.channels(forward.port, width).rev());
            // Section 3.1: the label is valid as soon as the Path is sent.
            self.shared.fabric.connect(way_back.patch().ok_or(ErrorCode::LABEL_ALLOCATION_FAILURE)?);
        }
        Ok(())
    }

    #[cold]
    pub(super) fn release_way_back(&mut self, id: EntryId) {
        if let Some(way_back) = self.ways_back.remove(&id) {
            way_back.patch().into_iter().for_each(|patch| self.shared.fabric.disconnect(patch));
            way_back.inlet.into_iter().for_each(|inlet| self.shared.connectivity.release(inlet, Direction::In));
            self.shared.connectivity.release(way_back.outlet, Direction::Out);
        }
    }
}
