//! The checks that all messages share, and the choice of handler.
//!
//! A message is first read and only then acted on. Reading may find the message damaged, late or outside the fast
//! subset, and then no connection has changed.

use rsvpx_wire::{Class, ErrorCode, Malformed, Message, MessageType, Sender};

use super::decision::RareDecision;
use super::fast_subset::Work;
use super::machine::StateMachine;
use super::received::{Handled, MessageVerdict, Received, Unhandled};
use super::role::Role;
use crate::counters::DropCause;
use crate::dispatch::Inbound;
use crate::services::arrival::Trust;
use crate::tables::connection::Connection;
use crate::tables::neighbors::NeighborKey;
use crate::tables::state::EntryId;

impl<R: Role> StateMachine<R> {
    /// Runs the state machine for one message. [`Self::decisions`] then says what to send.
    #[inline(always)]
    pub(crate) fn process(&mut self, inbound: &Inbound<'_>, message: &Message<'_>) -> MessageVerdict {
        match self.check(inbound, message) {
            Err(unhandled) => MessageVerdict { accepted_from: None, outcome: Err(unhandled) },
            Ok(mut received) => {
                let outcome = self.handle(&mut received);
                MessageVerdict { accepted_from: received.is_accepted.then_some(received.neighbor), outcome }
            }
        }
    }

    #[inline(always)]
    fn check<'a>(&mut self, inbound: &'a Inbound<'a>, message: &'a Message<'a>) -> Result<Received<'a>, Unhandled> {
        let any = inbound.session.and_then(|session| self.state.find_session(session, inbound.hash));
        self.keep_to_fast_subset(message, Work::Message { any })?;
        if inbound.arrival.trust == Trust::Unsigned
            && any.is_some_and(|any| self.speaks_for_a_keyed_neighbor(message, any))
        {
            return Err(DropCause::Unsigned.into());
        }
        Ok(Received { inbound, message, neighbor: self.sender_of(inbound, message)?, any, is_accepted: false })
    }

    #[inline(always)]
    fn handle(&mut self, received: &mut Received<'_>) -> Handled {
        let (message, kind) = (received.message, received.message.kind());
        // A Challenge is not signed, so nothing else in it counts.
        if let Some(error) = message.rejection()
            && kind != MessageType::Challenge
            && !self.understands(message, error)
        {
            return self.reject(received, error);
        }
        if message.has(Class::MessageIdAck) && kind != MessageType::Challenge {
            self.take_acknowledgements(message);
        }
        match kind {
            MessageType::Path => {
                let request = self.read_path(received)?;
                self.keep_to_fast_subset(message, Work::Path { request: &request, from: received.neighbor })?;
                self.on_path(received, request)
            }
            MessageType::Resv => {
                let mut room = None;
                let request = self.read_resv(received, &mut room)?;
                self.keep_to_fast_subset(message, Work::Resv(&request))?;
                self.on_resv(received, request)
            }
            MessageType::PathTear => self.on_path_tear(received),
            MessageType::ResvTear => self.on_resv_tear(received),
            MessageType::PathErr => self.on_path_err(received),
            MessageType::ResvErr => self.on_resv_err(received),
            MessageType::Ack => {
                received.accept();
                Ok(())
            }
            _ => Err(Unhandled::Stateless { from: received.neighbor }),
        }
    }

    #[inline(always)]
    fn keep_to_fast_subset(&mut self, message: &Message<'_>, work: Work<'_>) -> Handled {
        if R::IS_CONTROL_THREAD || self.is_in_fast_subset(message, work) {
            return Ok(());
        }
        std::hint::cold_path();
        Err(Unhandled::NeedsControlThread)
    }

    /// RFC 2961, 4.5: RSVP_HOP names the neighbour, and without that object the IP source does.
    #[inline(always)]
    fn sender_of(&self, inbound: &Inbound<'_>, message: &Message<'_>) -> Result<NeighborKey, Unhandled> {
        let hop = message.hop();
        if hop.is_none() && message.has(Class::RsvpHop) {
            return Err(DropCause::UnknownObject.into());
        }
        let address = hop.map_or(inbound.arrival.source, |hop| hop.address);
        // The range leaves out "this network", multicast and the reserved block.
        let is_unicast = matches!(address.octets()[0], 1..224);
        if !is_unicast || hop.is_some_and(|hop| !hop.is_well_formed()) {
            return Err(Malformed::Contents(Class::RsvpHop).into());
        }
        if self.router.table.is_local(address) {
            return Err(DropCause::RoutingLoop.into());
        }
        Ok(NeighborKey::new(inbound.arrival.segment, self.router.table.control_address(address)))
    }

    /// Whether an unsigned message would act in the place of a neighbour that has a key.
    #[cold]
    fn speaks_for_a_keyed_neighbor(&self, message: &Message<'_>, any: EntryId) -> bool {
        let filters = || message.flow_descriptors().filter_map(|descriptor| Sender::parse(descriptor.filter));
        let named = || message.sender().into_iter().chain(filters());
        let is_named = |connection: &&Connection| named().next().is_none() || named().any(|it| it == connection.sender);
        let rightful_sender = |connection: &Connection| match message.kind() {
            MessageType::Path | MessageType::PathTear | MessageType::ResvErr => Some(connection.phop),
            MessageType::Resv | MessageType::ResvTear | MessageType::PathErr | MessageType::Notify => connection.nhop,
            _ => None,
        };
        let connections = self.state.ring(any).map(|id| &self.state[id].connection).filter(is_named);
        connections.filter_map(rightful_sender).any(|neighbor| self.shared.guard.has_key_for(neighbor.address()))
    }

    /// Answers a message with an unknown object (RFC 2205, 3.10). Teardowns and errors are never answered with errors.
    #[cold]
    fn reject(&mut self, received: &Received<'_>, error: ErrorCode) -> Handled {
        self.decide(RareDecision::LearnMac { of: received.neighbor, mac: received.inbound.arrival.source_mac });
        match received.message.kind() {
            MessageType::Path => {
                self.refuse_received_path(received.inbound, received.message, received.neighbor, error.into())
            }
            MessageType::Resv => self.refuse_resv(received, None, error, false),
            _ => return Err(DropCause::UnknownObject.into()),
        }
        Ok(())
    }

    /// Any message may carry acknowledgements and NACKs.
    #[inline(never)]
    fn take_acknowledgements(&mut self, message: &Message<'_>) {
        message.acknowledgements().for_each(|ack| self.shared.message_ids.acknowledge(ack));
        if message.nacks().next().is_some() {
            self.decide(RareDecision::ReportNacks);
        }
    }
}
