//! The time slots or wavelengths of a circuit: within its LABEL_SET, and in both directions if it has an
//! UPSTREAM_LABEL (RFC 3473, 2.6 and section 3).

use rsvpx_admission::Width;
use rsvpx_wire::{Class, ErrorCode, Label, LabelSet, Message, Object, Traffic};

use crate::process::machine::StateMachine;
use crate::process::next_hop::Onward;
use crate::process::role::Role;
use crate::tables::connection::{Circuit, Reservation};
use crate::tables::connectivity::{Connectivity, Direction, FabricChannel, PortIndex};
use crate::tables::state::EntryId;

/// Whether two Paths restrict the labels alike.
pub(super) fn name_the_same_labels(one: &Message<'_>, other: &Message<'_>) -> bool {
    let names_labels = |object: &Object<'_>| matches!(object.class(), Some(Class::LabelSet | Class::UpstreamLabel));
    one.objects().filter(names_labels).eq(other.objects().filter(names_labels))
}

impl<R: Role> StateMachine<R> {
    /// Takes the channel that the PHOP suggests if it is free, and the lowest free channel towards the NHOP.
    #[inline(always)]
    pub(super) fn admit_circuit(
        &mut self,
        id: EntryId,
        port: PortIndex,
        width: Width,
        onward: Option<Onward>,
        path: &Message<'_>,
    ) -> Result<(), ErrorCode> {
        let connectivity = &self.shared.connectivity;
        let inlet = claim_inlet(connectivity, port, width, path)?;
        let outlet = match onward {
            Some(onward) => claim_outlet(connectivity, onward, width).map(Some),
            None => Ok(None),
        };
        let circuit =
            Circuit { inlet, outlet: outlet.unwrap_or_default(), is_bidirectional: path.has(Class::UpstreamLabel) };
        self.state[id].connection.reservation = Reservation::Circuit(circuit);
        outlet?;
        let Some(label) = path.object(Class::UpstreamLabel) else { return Ok(()) };
        self.role.reverse_channels().ok_or(ErrorCode::UNACCEPTABLE_LABEL)?.claim(id, circuit, Label::parse(label, true))
    }

    /// RFC 3473, 2.5: the NHOP has the last word on the label, whatever this switch has suggested. Returns the
    /// outlet that the NHOP's choice replaces.
    #[inline(always)]
    pub(super) fn confirm_circuit(
        &mut self,
        id: EntryId,
        circuit: Circuit,
        flowspec: &[u8],
        label: Option<Label>,
    ) -> Result<Option<FabricChannel>, ErrorCode> {
        // RFC 4606, 2.2: the FLOWSPEC of a SONET circuit repeats its TSpec.
        let tspec = self.state[id].stored.tspec();
        // The two objects differ in their class, which is in the third byte.
        if !(tspec.len() == flowspec.len() && tspec.get(3..) == flowspec.get(3..) || is_same_traffic(tspec, flowspec)) {
            return Err(ErrorCode::BAD_FLOWSPEC);
        }
        let (held, label) = circuit.outlet.zip(label).ok_or(ErrorCode::UNACCEPTABLE_LABEL)?;
        let connectivity = &self.shared.connectivity;
        if connectivity.channel(held.port, held.width, label) == Some(held) {
            return Ok(None);
        }
        let chosen =
            connectivity.claim(held.port, Direction::Out, held.width, label).ok_or(ErrorCode::UNACCEPTABLE_LABEL)?;
        self.state[id].connection.reservation = Reservation::Circuit(Circuit { outlet: Some(chosen), ..circuit });
        Ok(Some(held))
    }

    /// A changed explicit route may name another port than the circuit leaves on.
    pub(super) fn may_keep_outlet(&self, circuit: Circuit, onward: Option<Onward>) -> bool {
        let named = onward.and_then(|onward| onward.route.interface);
        named.zip(circuit.outlet).is_none_or(|(id, held)| self.shared.connectivity.port(held.port).settings.id == id)
    }

    #[inline(always)]
    pub(super) fn release_circuit(&mut self, id: EntryId, circuit: Circuit) {
        self.shared.connectivity.release(circuit.inlet, Direction::In);
        if let Some(outlet) = circuit.outlet {
            self.shared.connectivity.release(outlet, Direction::Out);
            self.admission.note_freed();
        }
        if circuit.is_bidirectional
            && let Some(channels) = self.role.reverse_channels()
        {
            channels.release(id);
        }
    }
}

/// A wavelength carries whatever packets it is given.
#[cold]
fn is_same_traffic(tspec: &[u8], flowspec: &[u8]) -> bool {
    let [tspec, flowspec] = [tspec, flowspec].map(|object| Object::from_checked(object).and_then(Traffic::parse));
    tspec == flowspec || matches!((tspec, flowspec), (Some(Traffic::Packets(_)), Some(Traffic::Packets(_))))
}

#[inline(always)]
fn claim_inlet(
    connectivity: &Connectivity,
    port: PortIndex,
    width: Width,
    path: &Message<'_>,
) -> Result<FabricChannel, ErrorCode> {
    let suggested =
        if let Some(object) = path.object(Class::SuggestedLabel) { Label::parse(object, true) } else { None };
    if path.has(Class::LabelSet) {
        let path = path.anew();
        let set = LabelSet::of(&path).ok_or(ErrorCode::LABEL_SET)?;
        let first = suggested.and_then(|label| connectivity.channel(port, width, label));
        let channels = first.into_iter().chain(connectivity.channels(port, width));
        let allowed = channels.filter(|&channel| set.contains(connectivity.label(channel)));
        return connectivity.claim_first(Direction::In, allowed).ok_or(ErrorCode::LABEL_SET);
    }
    if let Some(label) = suggested
        && let Some(inlet) = connectivity.claim(port, Direction::In, width, label)
    {
        return Ok(inlet);
    }
    connectivity.claim_lowest(port, Direction::In, width).ok_or(ErrorCode::BANDWIDTH_UNAVAILABLE)
}

#[inline(always)]
fn claim_outlet(connectivity: &Connectivity, onward: Onward, width: Width) -> Result<FabricChannel, ErrorCode> {
    let ports = connectivity.towards(onward.next.node);
    if ports.is_empty() {
        return Err(ErrorCode::NO_ROUTE);
    }
    for &port in ports {
        if onward.route.interface.is_none_or(|id| connectivity.port(port).settings.id == id)
            && let Some(outlet) = connectivity.claim_lowest(port, Direction::Out, width)
        {
            return Ok(outlet);
        }
    }
    Err(ErrorCode::BANDWIDTH_UNAVAILABLE)
}
