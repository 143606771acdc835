//! The Paths that preempt, the connections that they may preempt, and what both want.

use std::net::Ipv4Addr;

use rsvpx_admission::{Holder, Share, Width};
use rsvpx_datapath::LinkId;
use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::services::walk::EntryLocation;
use rsvpx_datapath::tables::connection::{Claim, Connection, ConnectionName, Phase};
use rsvpx_datapath::tables::connectivity::{FabricChannel, PortIndex};
use rsvpx_datapath::tables::neighbors::NeighborKey;
use rsvpx_datapath::tables::state::{Entry, EntryId, StateTable};
use rsvpx_wire::SessionAttribute;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Resource {
    Link(LinkId),
    /// The ports `towards` a node, for a circuit that enters on `inlet`. The egress needs no outgoing port.
    Ports {
        towards: Option<Ipv4Addr>,
        inlet: PortIndex,
        width: Width,
    },
}

#[derive(Clone, Copy)]
pub(crate) struct Preemptor {
    pub(crate) id: EntryId,
    pub(crate) name: ConnectionName,
    pub(crate) tries_left: u8,
    pub(super) resource: Resource,
    pub(super) claim: Claim,
    pub(super) setup_priority: u8,
    /// What the Path needs of its class type. It counts as reserved, so that no other call takes that room.
    pub(super) earmark: Share,
}

impl Preemptor {
    /// Every thread can take the room from now on, so the Path's own try must follow at once.
    pub(crate) fn release_earmark(&self, shared: &Shared) {
        if let Resource::Link(link) = self.resource {
            shared.class_accounts[link.index()].remove(self.earmark);
        }
    }
}

/// A connection that could be preempted, together with those of its session that share its bandwidth.
#[derive(Clone, Copy)]
pub(super) struct Victim {
    pub(super) location: EntryLocation,
    pub(super) name: ConnectionName,
    pub(super) holder: Holder,
    pub(super) outlet: Option<FabricChannel>,
}

/// The connections that share one claim on a link with the connection `id`, which is among them.
pub(super) fn sharing(state: &StateTable, id: EntryId) -> impl Iterator<Item = EntryId> {
    let link = |connection: &Connection| connection.nhop.filter(|_| connection.claim.shared).map(NeighborKey::link);
    let own = link(&state[id].connection);
    state.ring(id).filter(move |&other| other == id || own.is_some() && link(&state[other].connection) == own)
}

/// Whether a victim would keep its labels. One without a label has no traffic to save, and neither a delay bound nor a
/// circuit means anything without its resources.
pub(super) fn is_softly_preemptable(Entry { connection, stored, .. }: &Entry) -> bool {
    connection.phase == Phase::Established
        && connection.options.label
        && connection.reserves_only_bandwidth()
        && stored.path().attribute().is_some_and(|it| it.flags & SessionAttribute::SOFT_PREEMPTION != 0)
}
