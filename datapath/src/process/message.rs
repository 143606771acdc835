//! The checks that all messages share, and the choice of handler.
//!
//! A message is first read and only then acted on. Reading may find the message damaged, late or outside the fast
//! subset, and then no connection has changed.

use rsvpx_wire::{Class, ErrorCode, Label, Malformed, Message, MessageType, Sender};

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
                let outcome = self.handle(&mut received, message);
                MessageVerdict { accepted_from: received.is_accepted.then_some(received.neighbor), outcome }
            }
        }
    }

    #[inline(always)]
    fn check<'a>(&mut self, inbound: &'a Inbound<'a>, message: &Message<'_>) -> Result<Received<'a>, Unhandled> {
        let any = match inbound.session {
            Some(session) => self.state.find_session(session, inbound.hash),
            None => None,
        };
        self.keep_to_fast_subset(message, Work::Message { any })?;
        if inbound.arrival.trust == Trust::Unsigned
            && let Some(any) = any
            && self.speaks_for_a_keyed_neighbor(&message.anew(), any)
        {
            return Err(DropCause::Unsigned.into());
        }
        Ok(Received { inbound, neighbor: self.sender_of(inbound, message)?, any, is_accepted: false })
    }

    #[inline(always)]
    fn handle(&mut self, received: &mut Received<'_>, message: &Message<'_>) -> Handled {
        let kind = message.kind();
        // A Challenge is not signed, so nothing else in it counts.
        if let Some(error) = message.rejection()
            && kind != MessageType::Challenge
            && !self.understands(&message.anew(), error)
        {
            return self.reject(received.inbound, received.neighbor, &message.anew(), error);
        }
        if message.has(Class::MessageIdAck) && kind != MessageType::Challenge {
            self.take_acknowledgements(message);
        }
        match kind {
            MessageType::Path if message.has(Class::RecoveryLabel) => {
                received.aside(message, |received, path| self.on_path_with_recovery_label(received, path))
            }
            MessageType::Path => self.take_path(received, message, None),
            MessageType::Resv => {
                let mut room = None;
                let request = self.read_resv(received, message, &mut room)?;
                self.keep_to_fast_subset(message, Work::Resv(&request))?;
                self.on_resv(received, message, request)
            }
            MessageType::PathTear => self.on_path_tear(received, message),
            MessageType::ResvTear => received.aside(message, |received, tear| self.on_resv_tear(received, tear)),
            MessageType::PathErr => received.aside(message, |received, error| self.on_path_err(received, error)),
            MessageType::ResvErr => received.aside(message, |received, error| self.on_resv_err(received, error)),
            MessageType::Ack => {
                received.accept();
                Ok(())
            }
            _ => Err(Unhandled::Stateless { from: received.neighbor }),
        }
    }

    /// `recovery_label` is the one that the Path has come with.
    #[inline(always)]
    pub(super) fn take_path(
        &mut self,
        received: &mut Received<'_>,
        path: &Message<'_>,
        recovery_label: Option<Label>,
    ) -> Handled {
        let request = self.read_path(received, path)?;
        self.keep_to_fast_subset(path, Work::Path { request: &request, from: received.neighbor, any: received.any })?;
        self.on_path(received, path, request, recovery_label)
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
        let address = match message.hop() {
            Some(hop) if hop.is_well_formed() => hop.address,
            Some(_) => return Err(Malformed::Contents(Class::RsvpHop).into()),
            None if message.has(Class::RsvpHop) => return Err(DropCause::UnknownObject.into()),
            None => inbound.arrival.source,
        };
        // The range leaves out "this network", multicast and the reserved block.
        if !matches!(address.octets()[0], 1..224) {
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
        // A backup would merge into the connection, although it has another sender.
        let backup = message.sender().filter(|_| message.kind() == MessageType::Path);
        let is_named = |&id: &EntryId| {
            let own = self.state[id].connection.sender;
            named().next().is_none()
                || named().any(|it| it == own || it.id() == own.id() && self.state[id].connection.is_repaired())
                || backup.is_some_and(|it| {
                    it.id() == own.id() && self.state[id].connection.is_live() && self.is_protected(id)
                })
        };
        let rightful_sender = |connection: &Connection| match message.kind() {
            MessageType::Path | MessageType::PathTear | MessageType::ResvErr => Some(connection.phop),
            MessageType::Resv | MessageType::ResvTear | MessageType::PathErr | MessageType::Notify => connection.nhop,
            _ => None,
        };
        let connections = self.state.ring(any).filter(is_named).map(|id| &self.state[id].connection);
        connections.filter_map(rightful_sender).any(|neighbor| self.shared.guard.has_key_for(neighbor.address()))
    }

    /// Answers a message with an unknown object (RFC 2205, 3.10). Teardowns and errors are never answered with errors.
    #[cold]
    fn reject(&mut self, inbound: &Inbound<'_>, from: NeighborKey, message: &Message<'_>, error: ErrorCode) -> Handled {
        self.decide(RareDecision::LearnMac { of: from, mac: inbound.arrival.source_mac });
        match message.kind() {
            MessageType::Path => self.refuse_received_path(inbound, message, from, error.into()),
            MessageType::Resv => self.refuse_resv(from, message, None, error, false),
            _ => return Err(DropCause::UnknownObject.into()),
        }
        Ok(())
    }

    /// Any message may carry acknowledgements and NACKs.
    #[inline(always)]
    fn take_acknowledgements(&mut self, message: &Message<'_>) {
        let ids = &self.shared.message_ids;
        if message.for_each_acknowledgement(
            #[inline(always)]
            |ack| ids.acknowledge(ack),
        ) {
            self.decide(RareDecision::ReportNacks);
        }
    }
}
