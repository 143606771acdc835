//! The messages that concern no connection's state. Each has passed the state machine's common checks.

use std::net::Ipv4Addr;

use rsvpx_datapath::assemble::{self, Addressing, Numbering, Outgoing};
use rsvpx_datapath::counters::DropCause;
use rsvpx_datapath::process::Parts;
use rsvpx_datapath::services::arrival::Trust;
use rsvpx_datapath::services::guard::Ends;
use rsvpx_datapath::tables::neighbors::NeighborKey;
use rsvpx_datapath::{Inbound, Switching};
use rsvpx_wire::{Class, Header, Hello, Integrity, Malformed, Message, MessageId, MessageType, Object};

use super::state::Controller;
use crate::hello::{HeardHello, HelloOutput};

/// A message, with the neighbour that sent it.
#[derive(Clone, Copy)]
struct Stateless<'a> {
    from: NeighborKey,
    inbound: &'a Inbound<'a>,
    message: &'a Message<'a>,
}

impl Controller {
    pub(super) fn on_stateless(
        &mut self,
        from: NeighborKey,
        inbound: &Inbound<'_>,
        message: &Message<'_>,
    ) -> Result<(), DropCause> {
        let received = Stateless { from, inbound, message };
        match message.kind() {
            MessageType::ResvConf => self.on_resv_conf(received),
            MessageType::Srefresh => self.on_summary_refresh(received),
            MessageType::Hello => self.on_hello(received),
            // Route selection travels in mandatory private objects, for which any other router would reject the Notify.
            MessageType::Notify if message.rejection().is_some() => {
                self.accept(received);
                self.with_route_selection(|te, node| te.hear_peer(node, from, message))
            }
            MessageType::Notify => self.on_notify(received),
            MessageType::Challenge => self.on_challenge(received),
            MessageType::ResvTearConf => {
                self.accept(received);
                Ok(())
            }
            _ => {
                self.accept(received);
                Err(DropCause::UnsupportedMessage)
            }
        }
    }

    fn accept(&mut self, Stateless { from, inbound, message }: Stateless<'_>) {
        self.core.acknowledge(from, inbound, message);
    }

    /// The IP source of a message without a MESSAGE_ID may be far away, so the switch learns no neighbour from it.
    fn accept_if_numbered(&mut self, received: Stateless<'_>) {
        if received.message.has(Class::MessageId) {
            self.accept(received);
        }
    }

    /// RFC 2205, 3.1.9: a ResvConf goes hop by hop to the receiver that asked for it.
    fn on_resv_conf(&mut self, received: Stateless<'_>) -> Result<(), DropCause> {
        let (message, arrival) = (received.message, &received.inbound.arrival);
        let receiver = message.object(Class::ResvConfirm).and_then(Object::address);
        let destination = receiver.ok_or(Malformed::Contents(Class::ResvConfirm))?;
        self.accept_if_numbered(received);
        let machine = self.core.machine();
        if machine.routing().is_local(destination) {
            return Ok(());
        }
        let (neighbor, ttl) = machine.next_ip_hop(arrival, destination, received.inbound.header)?;
        // RFC 2747, section 4: the receiver of a signed message finds the key by the IP source.
        let source = match self.core.shared().guard.has_key_for(neighbor.address()) {
            true => machine.routing().source_address(neighbor.segment(), neighbor.address()),
            false => arrival.source,
        };
        let addressing = Addressing::Beyond { source, destination, ttl, router_alert: true };
        // The IP source stays the sender's, so an acknowledgement would not come back here.
        let outgoing = Outgoing { kind: MessageType::ResvConf, neighbor, addressing };
        self.core.assembler().send(outgoing, Numbering::None, |out, _| assemble::forwarded(out, message));
        Ok(())
    }

    fn on_summary_refresh(&mut self, received: Stateless<'_>) -> Result<(), DropCause> {
        self.accept(received);
        let summaries = &mut self.core.parts().role.summaries;
        received
            .message
            .objects()
            .flat_map(MessageId::listed)
            .try_for_each(|id| summaries.note_listed(received.from, id))
    }

    fn on_hello(&mut self, received: Stateless<'_>) -> Result<(), DropCause> {
        let hello = Hello::of(received.message).ok_or(Malformed::Missing(Class::Hello))?;
        self.accept(received);
        let neighbor = self.neighbor_behind(received);
        let heard =
            HeardHello { from: received.from, neighbor, own_address: received.inbound.arrival.destination, hello };
        let outcome = self.hellos.hear(heard, self.core.now());
        self.carry_out_hellos();
        outcome
    }

    /// The neighbour whose router ID a Hello comes from (RFC 4558). A node further away, or one without that
    /// neighbour's key, speaks only for itself.
    fn neighbor_behind(&mut self, Stateless { from, inbound, .. }: Stateless<'_>) -> NeighborKey {
        let Parts { shared, router, .. } = self.core.parts();
        let is_same = |neighbor: &NeighborKey| {
            neighbor.segment() == from.segment()
                && inbound.arrival.ttl == inbound.header.send_ttl()
                && (inbound.arrival.trust == Trust::Signed || !shared.guard.has_key_for(neighbor.address()))
        };
        router.adjacency(from.address()).map(|next| next.neighbor).filter(is_same).unwrap_or(from)
    }

    pub(super) fn carry_out_hellos(&mut self) {
        for output in self.hellos.take_outputs() {
            match output {
                HelloOutput::Send { to, own_address, hello } => self.send_hello(to, own_address, hello),
                HelloOutput::Scaling { neighbor, long_refresh, flow_control } => {
                    self.core.assembler().note_scaling(neighbor, long_refresh, flow_control);
                }
                HelloOutput::Count(event) => self.core.parts().counters.note(event),
            }
        }
    }

    fn send_hello(&mut self, to: NeighborKey, own_address: Option<Ipv4Addr>, hello: Hello) {
        let (Parts { shared, router, .. }, assembler) = self.core.parts_and_assembler();
        let scales = shared.settings.offers_scaling() && assembler.capabilities(to).message_ids;
        let hello = Hello { long_refresh: scales, flow_control: scales, ..hello };
        let source = own_address.unwrap_or_else(|| router.table.source_address(to.segment(), to.address()));
        // A circuit's neighbour may be several routers away.
        let ttl = if shared.settings.switching == Switching::Mpls { 1 } else { u8::MAX };
        let addressing = Addressing::Beyond { source, destination: to.address(), ttl, router_alert: false };
        let outgoing = Outgoing { kind: MessageType::Hello, neighbor: to, addressing };
        assembler.send(outgoing, Numbering::None, |out, _| hello.emit(out));
    }

    /// The switch asks for no notifications, but any node of one of its LSPs may ask for that LSP to end (RFC 3473,
    /// 7.3).
    fn on_notify(&mut self, received: Stateless<'_>) -> Result<(), DropCause> {
        received.message.error().ok_or(Malformed::Missing(Class::ErrorSpec))?;
        self.accept_if_numbered(received);
        // Where neighbours have keys, a stranger must not end an LSP.
        if received.inbound.arrival.trust != Trust::Unsigned {
            self.head_end().hear_notify(received.message);
        }
        Ok(())
    }

    /// Answers an Integrity Challenge (RFC 2747, 4.3).
    fn on_challenge(&mut self, Stateless { from, message, .. }: Stateless<'_>) -> Result<(), DropCause> {
        let challenge = message.object(Class::Challenge).ok_or(Malformed::Missing(Class::Challenge))?;
        let (Parts { shared, now, router, .. }, assembler) = self.core.parts_and_assembler();
        let policy = shared.guard.policy();
        let mut keys = policy.associations.in_force(from.address(), now);
        let key =
            keys.find(|key| Some(key.id) == Integrity::challenged_key(challenge)).ok_or(DropCause::BadSignature)?;
        let (mut response, mut signed) = ([&[0; Header::LENGTH], challenge.bytes()].concat(), Vec::new());
        Header::write(&mut response, MessageType::Response, u8::MAX, assembler.capabilities(from).message_ids);
        let ends = Ends { own: router.table.source_address(from.segment(), from.address()), neighbor: from.address() };
        key.sign(ends, &response, &mut signed);
        assembler.send_sealed(Outgoing::to_neighbor(MessageType::Response, from), &signed);
        Ok(())
    }
}
