//! Who may change what. A message acts only on a connection that names the message's sender, and the link on which the
//! message came, as its PHOP or as its NHOP.
//!
//! Several connections can have one sender, because a detour has the name of the LSP that it protects (RFC 4090, 6.1.2).
//! No two of them have the same PHOP, or the same NHOP.

use rsvpx_wire::{Class, Hop, Mac, Message, MessageType, Sender};

use super::machine::StateMachine;
use super::received::Received;
use super::role::Role;
use crate::dispatch::{Inbound, is_addressed_here, only_passes};
use crate::services::arrival::Arrival;
use crate::tables::connection::{Connection, Phase};
use crate::tables::fabric::LabelHop;
use crate::tables::neighbors::NeighborKey;
use crate::tables::routing::Reach;
use crate::tables::state::EntryId;

impl<R: Role> StateMachine<R> {
    /// Whether a message is for another node, and is to be routed as an IP packet.
    #[inline(always)]
    pub(crate) fn is_for_another_node(&self, inbound: &Inbound<'_>, kind: MessageType) -> bool {
        !is_addressed_here(&self.router.table, kind, &inbound.arrival) && self.only_passes(inbound)
    }

    #[cold]
    fn only_passes(&self, inbound: &Inbound<'_>) -> bool {
        let Inbound { header, arrival, session, hash } = *inbound;
        if header.kind() != MessageType::PathTear {
            return only_passes(&self.router.table, header, &arrival);
        }
        let address = header.peek(Class::RsvpHop).and_then(Hop::parse).map_or(arrival.source, |hop| hop.address);
        let phop = NeighborKey::new(arrival.segment, self.router.table.control_address(address));
        // The control thread knows more of a session that is only marked here.
        let may_end = |connection: &Connection| connection.phase == Phase::ControlThread || connection.comes_from(phop);
        let any = session.and_then(|session| self.state.find_session(session, hash));
        !any.is_some_and(|any| self.state.ring(any).any(|id| may_end(&self.state[id].connection)))
    }

    /// The sender's connection whose Path comes from `phop`. `any` is an entry of the session.
    #[inline(always)]
    pub(super) fn find_from_phop(&self, any: Option<EntryId>, sender: Sender, phop: NeighborKey) -> Option<EntryId> {
        let first = any?;
        let connection = &self.state[first].connection;
        if connection.sender == sender && connection.phop == phop {
            return Some(first);
        }
        self.search_from_phop(first, sender, phop)
    }

    #[cold]
    fn search_from_phop(&self, any: EntryId, sender: Sender, phop: NeighborKey) -> Option<EntryId> {
        self.with_sender(any, sender).find(|(_, connection)| connection.comes_from(phop)).map(|(id, _)| id)
    }

    /// The sender's connection whose Path went to where the message comes from.
    #[inline(always)]
    pub(super) fn find_from_nhop(
        &self,
        received: &Received<'_>,
        message: &Message<'_>,
        sender: Option<Sender>,
    ) -> Option<EntryId> {
        let (first, sender) = (received.any?, sender?);
        let connection = &self.state[first].connection;
        if connection.sender == sender && connection.nhop == Some(received.neighbor) {
            return Some(first);
        }
        let handle = message.hop().map(|hop| hop.handle);
        self.search_from_nhop(first, sender, received.neighbor, received.inbound, handle)
    }

    /// A router may answer from another of its addresses, and a plain flow may cross routers without RSVP. The logical
    /// interface handle then shows which Path the message answers. A PathErr has no handle, and its IP source may be
    /// any node downstream.
    #[cold]
    fn search_from_nhop(
        &self,
        any: EntryId,
        sender: Sender,
        from: NeighborKey,
        inbound: &Inbound<'_>,
        handle: Option<u32>,
    ) -> Option<EntryId> {
        let is_named = |it: &Connection| it.is_same_neighbor(it.nhop, from) || it.is_reserved_by(from);
        let is_alias = |connection: &Connection| {
            let Some(nhop) = connection.nhop else { return false };
            // Where the switch cannot tell, no newcomer may change a reservation that stands.
            let is_trusted_in_doubt = handle.is_none() || connection.phase != Phase::Established;
            // RFC 3209, 4.2.5: an LSP crosses no router without RSVP, so a message that one has routed is a stranger's.
            let may_be_routed = connection.is_circuit() || !connection.options.label;
            handle.is_none_or(|handle| handle == nhop.handle())
                && (may_be_routed || inbound.arrival.ttl == inbound.header.send_ttl())
                && self.has_come_through(nhop, from, inbound.arrival.source_mac).unwrap_or(is_trusted_in_doubt)
        };
        let find = |test: &dyn Fn(&Connection) -> bool| self.with_sender(any, sender).find(|(_, it)| test(it));
        find(&is_named)
            .or_else(|| find(&is_alias))
            .map(|(id, _)| id)
            .or_else(|| self.find_repaired(any, sender, from.address(), handle))
    }

    /// Whether a message may have come through an LSP's NHOP, from that node or from one further downstream.
    pub fn may_have_come_through(&self, hop: LabelHop, from: NeighborKey, arrival: &Arrival) -> bool {
        let nhop = NeighborKey::new(from.segment(), hop.next_hop);
        hop.link == from.link()
            && (nhop == from || self.has_come_through(nhop, from, arrival.source_mac) != Some(false))
    }

    /// Whether a message from another address than the NHOP's has come from or through the NHOP. `None` if neither the
    /// routes nor ARP can tell.
    fn has_come_through(&self, nhop: NeighborKey, from: NeighborKey, source_mac: Mac) -> Option<bool> {
        if from.segment() != nhop.segment() {
            return Some(false);
        }
        let routing = &self.router.table;
        let way = routing.adjacency(from.address());
        let by_mac = routing.resolved_mac(nhop.segment(), nhop.address()).map(|known| known == source_mac);
        // A route over another link says nothing about a distant node, because routes need not be symmetric.
        let telling_way = way.filter(|way| way.reach == Reach::Direct || way.neighbor.segment() == nhop.segment());
        by_mac.or(telling_way.map(|way| way.neighbor == nhop))
    }

    /// Whether a message that no connection has accepted bears the address of a connection's NHOP, on another link.
    #[cold]
    pub(super) fn impersonates_an_nhop(&self, any: EntryId, from: NeighborKey) -> bool {
        let mut nhops = self.state.ring(any).filter_map(|id| self.state[id].connection.nhop);
        nhops.clone().all(|nhop| nhop != from) && nhops.any(|nhop| nhop.address() == from.address())
    }

    /// The connections of a session that have this sender.
    pub(super) fn with_sender(&self, any: EntryId, sender: Sender) -> impl Iterator<Item = (EntryId, &Connection)> {
        let all = self.state.ring(any).map(|id| (id, &self.state[id].connection));
        all.filter(move |(_, connection)| connection.sender == sender)
    }
}
