//! The messages that concern no connection's state. Each has passed the state machine's common checks.

use rsvpx_datapath::Inbound;
use rsvpx_datapath::assemble::{self, Addressing, Numbering, Outgoing};
use rsvpx_datapath::counters::DropCause;
use rsvpx_datapath::process::Parts;
use rsvpx_datapath::services::arrival::Trust;
use rsvpx_datapath::services::guard::Ends;
use rsvpx_datapath::tables::neighbors::NeighborKey;
use rsvpx_datapath::time::Time;
use rsvpx_wire::{Challenge, Class, Header, Hello, Mac, Malformed, Message, MessageId, MessageType, Object, Writer};

use super::state::Controller;
use crate::hello::HelloOutput;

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
        // No packet on a link comes from a loopback address (RFC 1122, 3.2.1.3).
        if from.address().is_loopback() && !from.is_head_end() {
            return Err(DropCause::NotAllowed);
        }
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
            MessageType::Response => self.on_response(received),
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

    fn on_hello(&mut self, Stateless { from, inbound, message }: Stateless<'_>) -> Result<(), DropCause> {
        let hello = Hello::of(message).ok_or(Malformed::Missing(Class::Hello))?;
        let (routing, now) = (self.core.machine().routing(), self.core.now());
        // Screening has gone by an RSVP_HOP, if there is one, and a session goes by the IP source.
        if from.address() != routing.control_address(inbound.arrival.source) {
            return Err(DropCause::NotAllowed);
        }
        let heard = self.hellos.hear(hello, (&inbound.arrival, inbound.header.send_ttl()), routing, now);
        // The sender of a refused Hello may be asked to show who it is.
        let through = heard.inspect_err(|_| self.carry_out_hellos())?;
        // What the Hello shows of its sender holds for the way back, but a MAC holds only on its own segment.
        let mut inbound = *inbound;
        if through.segment() != inbound.arrival.segment {
            inbound.arrival.source_mac = Mac::UNKNOWN;
        }
        self.core.acknowledge(through, &inbound, message);
        self.carry_out_hellos();
        Ok(())
    }

    pub(super) fn carry_out_hellos(&mut self) {
        self.hellos.delegate(self.core.machine().routing());
        for output in self.hellos.take_outputs() {
            let (Parts { counters, .. }, assembler) = self.core.parts_and_assembler();
            match output {
                HelloOutput::Send(way, hello) => assembler.send_hello(way, hello),
                HelloOutput::Scaling { neighbor, long_refresh, flow_control } => {
                    assembler.note_scaling(neighbor, long_refresh, flow_control);
                }
                // The tunnels that wait for their next try need not sit their back-off out.
                HelloOutput::Returned => self.head_end().network_changed(),
                HelloOutput::TwoWay => self.protection.review_next_hops(),
                HelloOutput::Count(event) => counters.note(event),
            }
        }
    }

    /// The switch asks for no notifications, but any node of one of its LSPs may ask for that LSP to end (RFC 3473,
    /// 7.3). Such a Notify must come through the LSP's NHOP.
    fn on_notify(&mut self, received: Stateless<'_>) -> Result<(), DropCause> {
        received.message.error().ok_or(Malformed::Missing(Class::ErrorSpec))?;
        self.accept_if_numbered(received);
        // Where neighbours have keys, a stranger must not end an LSP.
        if received.inbound.arrival.trust != Trust::Unsigned {
            let Stateless { from, inbound, message } = received;
            for (deletion, hop) in self.head_end().deletions_in(message) {
                if self.core.machine().may_have_come_through(hop, from, &inbound.arrival) {
                    self.head_end().delete(deletion);
                }
            }
        }
        Ok(())
    }

    /// Answers an Integrity Challenge (RFC 2747, 4.3).
    fn on_challenge(&mut self, Stateless { from, message, .. }: Stateless<'_>) -> Result<(), DropCause> {
        let challenge = message.object(Class::Challenge).ok_or(Malformed::Missing(Class::Challenge))?;
        // Somebody has sent the switch's own Challenge back, to have it sign the Response.
        let asked = Challenge::parse(challenge).filter(|&it| !self.handshakes.is_own(it)).ok_or(DropCause::Replayed)?;
        let (Parts { shared, now, router, .. }, assembler) = self.core.parts_and_assembler();
        let policy = shared.guard.policy();
        let mut keys = policy.associations.in_force(from.address(), now);
        let key = keys.find(|key| key.id == asked.key_id).ok_or(DropCause::BadSignature)?;
        let (mut response, mut signed) = ([&[0; Header::LENGTH], challenge.bytes()].concat(), Vec::new());
        Header::write(&mut response, MessageType::Response, u8::MAX, assembler.capabilities(from).message_ids);
        let ends = Ends { own: router.table.source_address(from.segment(), from.address()), neighbor: from.address() };
        key.sign(ends, &response, &mut signed);
        assembler.send_sealed(Outgoing::to_neighbor(MessageType::Response, from), &signed);
        Ok(())
    }

    fn on_response(&mut self, Stateless { inbound, message, .. }: Stateless<'_>) -> Result<(), DropCause> {
        let returned = message.object(Class::Challenge).and_then(Challenge::parse);
        let returned = returned.ok_or(Malformed::Missing(Class::Challenge))?;
        let is_awaited = self.handshakes.conclude(returned, |doubt| doubt.key.sequence_of(inbound.header));
        is_awaited.then_some(()).ok_or(DropCause::Replayed)
    }

    pub(super) fn challenges_due(&self) -> Time {
        if self.core.shared().guard.doubts.is_empty() { self.handshakes.next_deadline() } else { Time::default() }
    }

    pub(super) fn send_challenges(&mut self) -> bool {
        let (Parts { shared, now, router, .. }, assembler) = self.core.parts_and_assembler();
        while let Some(doubt) = shared.guard.doubts.pop() {
            self.handshakes.begin(doubt, shared.keyed_hash(("cookie", shared.settings.started_at)), now);
        }
        for (doubt, challenge) in self.handshakes.take_due(now) {
            // A replay may have come from anywhere, so the Challenge is routed.
            let destination = doubt.neighbor.address();
            let segment = router.table.first_hop(destination).map_or(doubt.neighbor.segment(), |(segment, _)| segment);
            let (neighbor, source) =
                (NeighborKey::new(segment, destination), router.table.source_address(segment, destination));
            let mut message = [0; Header::LENGTH + Challenge::LENGTH];
            challenge.emit(&mut Writer::new(&mut message[Header::LENGTH..]));
            Header::seal(&mut message, MessageType::Challenge, u8::MAX, assembler.capabilities(neighbor).message_ids);
            // With this addressing the Challenge goes in no Bundle, which a restarted neighbour may not take.
            let addressing = Addressing::Beyond { source, destination, ttl: u8::MAX, router_alert: false };
            assembler.send_sealed(Outgoing { kind: MessageType::Challenge, neighbor, addressing }, &message);
        }
        false
    }
}
