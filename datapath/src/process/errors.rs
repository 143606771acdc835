//! PathErr and ResvErr: those that this switch sends, and those that pass through it.

use std::net::Ipv4Addr;

use rsvpx_wire::{
    Class, Deferral, ErrorCode, ErrorSpec, FlowDescriptor, Hop, Malformed, Message, MessageType, Sender, Writer,
};

use super::guarantee::asks_for_a_bound;
use super::plan::Refusal;
use super::{Handled, Received};
use crate::Switching;
use crate::assemble;
use crate::counters::DropCause;
use crate::engine::Engine;
use crate::tables::connection::{Connection, Phase};
use crate::tables::neighbors::{PeerKey, Support};
use crate::tables::state::EntryId;
use crate::transmit::{Numbering, Outgoing};

impl Engine {
    /// RFC 2205, 3.10. Teardowns and errors are never answered with errors.
    #[cold]
    pub(super) fn reject(&mut self, received: &Received<'_>, error: ErrorCode) -> Handled {
        self.transmitter.note_mac(received.peer, received.inbound.arrival.source_mac);
        match received.message.kind() {
            MessageType::Path => self.refuse_path(received, error.into()),
            MessageType::Resv => self.send_resv_err(received.peer, received.message, None, error, false),
            _ => return Err(DropCause::UnknownObject.into()),
        }
        Ok(())
    }

    #[cold]
    pub(super) fn refuse_path(&mut self, received: &Received<'_>, refusal: Refusal<'_>) {
        // Looked up afresh: a refused move has removed the connection.
        let any = received.inbound.session.and_then(|session| self.state.find_session(session, received.inbound.hash));
        let kept = received.message.sender().and_then(|sender| self.state.find_sender(any, sender));
        let frees = self.frees_refused_paths(received.message);
        self.send_path_err(received.peer, received.message, refusal, kept.is_none() && frees);
    }

    /// RFC 3473, 4.4: the nodes upstream can then free their slots, queues or windows at once.
    pub(super) fn frees_refused_paths(&self, path: &Message<'_>) -> bool {
        let settings = &self.shared.settings;
        settings.switching != Switching::Mpls
            || asks_for_a_bound(path)
            || self.is_timed(path)
            || Deferral::of(path, settings.enterprise).is_some()
    }

    fn own_error(&mut self, error: ErrorCode, flags: u8) -> ErrorSpec {
        self.counters.refused(error);
        ErrorSpec { node: self.shared.settings.router_id, flags, error }
    }

    /// `removed` is Path_State_Removed.
    #[cold]
    pub(super) fn send_path_err(&mut self, upstream: PeerKey, path: &Message<'_>, refusal: Refusal<'_>, removed: bool) {
        let error = self.own_error(refusal.error, if removed { ErrorSpec::PATH_STATE_REMOVED } else { 0 });
        self.transmitter.send(
            Outgoing::to_neighbor(MessageType::PathErr, upstream),
            Numbering::Trigger(None),
            |out, _| {
                assemble::path_err(out, path, error, refusal.offending);
            },
        );
        self.notify(path.notify_node(), |out| assemble::path_notice(out, path, error));
    }

    #[cold]
    pub(super) fn send_stored_path_err(&mut self, id: EntryId, error: ErrorCode) {
        let stored = self.state[id].stored.clone();
        self.send_path_err(self.state[id].connection.upstream, &stored.path(), error.into(), false);
    }

    /// Tells upstream that the connection is about to be removed here.
    #[cold]
    pub(crate) fn abandon_path(&mut self, id: EntryId, error: ErrorCode) {
        let stored = self.state[id].stored.clone();
        self.send_path_err(self.state[id].connection.upstream, &stored.path(), error.into(), true);
    }

    /// `in_place` says that an earlier reservation still stands.
    #[cold]
    pub(super) fn send_resv_err(
        &mut self,
        downstream: PeerKey,
        resv: &Message<'_>,
        descriptor: Option<FlowDescriptor<'_>>,
        error: ErrorCode,
        in_place: bool,
    ) {
        let error = self.own_error(error, if in_place { ErrorSpec::IN_PLACE } else { 0 });
        let tlvs = resv.hop().map_or(&[][..], |hop| hop.tlvs);
        let outgoing = Outgoing::to_neighbor(MessageType::ResvErr, downstream);
        self.transmitter.send(outgoing, Numbering::Trigger(None), |out, sending| {
            let hop = Hop { address: sending.source, handle: assemble::handle(downstream), tlvs };
            assemble::resv_err(out, hop, resv, error, descriptor);
        });
        self.notify(resv.notify_node(), |out| {
            error.emit(out);
            let objects = descriptor.map_or([resv.object(Class::Flowspec), resv.object(Class::FilterSpec)], |it| {
                [it.flowspec, Some(it.filter)]
            });
            [resv.object(Class::Session)]
                .into_iter()
                .chain(objects)
                .flatten()
                .for_each(|object| out.bytes(object.bytes()));
        });
    }

    /// RFC 3209, 4.4.3: the receiver hears that the route was dropped, and tells the sender.
    #[cold]
    pub(super) fn report_long_resv_route(&mut self, id: EntryId) {
        match self.state[id].connection.reserver {
            Some(_) => self.notify_reserver(id, ErrorCode::RRO_TOO_LARGE, 0),
            None => self.send_stored_path_err(id, ErrorCode::RRO_NOTIFICATION),
        }
    }

    /// A ResvErr about the reservation that a connection has.
    #[cold]
    pub(crate) fn notify_reserver(&mut self, id: EntryId, error: ErrorCode, flags: u8) {
        let Some(reserver) = self.state[id].connection.reserver else { return };
        let error = self.own_error(error, flags);
        let outgoing = Outgoing::to_neighbor(MessageType::ResvErr, reserver);
        self.transmitter.send(outgoing, Numbering::Trigger(None), |out, sending| {
            assemble::resv_notice(out, sending, &self.shared, &self.state[id], error);
        });
        let (stored, Connection { session, sender, .. }) = (self.state[id].stored.clone(), self.state[id].connection);
        let passed_on = Message::from_objects(MessageType::Notify, stored.resv().passed_on);
        self.notify(passed_on.ok().and_then(|objects| objects.notify_node()), |out| {
            error.emit(out);
            session.emit(out);
            out.bytes(stored.resv().flowspec);
            sender.emit(Class::FilterSpec, out);
        });
    }

    /// RFC 3473, 4.3.2: an error also goes straight to the node that has asked for that.
    fn notify(&mut self, node: Option<Ipv4Addr>, objects: impl Fn(&mut Writer<'_>) + Copy) {
        let node =
            node.filter(|&node| !self.router.table.is_local(node)).map(|node| self.router.table.control_address(node));
        if let Some((node, (segment, _))) = node.and_then(|node| Some((node, self.router.table.first_hop(node)?))) {
            let outgoing = Outgoing::to_neighbor(MessageType::Notify, PeerKey::new(segment, node));
            self.transmitter.send(outgoing, Numbering::Trigger(None), move |out, _| objects(out));
        }
    }

    /// RFC 2961, 4.8: a neighbour that does not know MESSAGE_ID gets the message again without one.
    /// The error concerns this hop alone, and goes no further.
    fn learn_rejection(&mut self, peer: PeerKey, error: ErrorCode) -> bool {
        let rejected = error.rejects_class(Class::MessageId);
        if rejected {
            self.transmitter.note_support(peer, Support::REJECTING);
        }
        rejected
    }

    #[cold]
    pub(super) fn on_path_err(&mut self, received: &mut Received<'_>) -> Handled {
        let message = received.message;
        let spec = message.error().ok_or(Malformed::Contents(Class::ErrorSpec))?;
        // With no RSVP_HOP, the IP source may be any address of any node downstream.
        let found = message.sender().and_then(|sender| self.state.find_sender(received.any, sender));
        let from_downstream =
            |to: PeerKey| to.segment() == received.peer.segment() || to.address() == received.peer.address();
        let found =
            found.and_then(|id| Some((id, self.state[id].connection.downstream.filter(|&to| from_downstream(to))?)));
        let Some((id, downstream)) = found else {
            self.accept(received);
            return Err(DropCause::NoMatchingState.into());
        };
        let connection = self.state[id].connection;
        if connection.is_reserved_by(received.peer) && connection.resv.has_overtaken(message.message_id()) {
            return Err(DropCause::OutOfOrder.into());
        }
        self.accept(received);
        // RFC 2961, 4.5: an error acknowledges the message that caused it.
        self.shared.message_ids.forget(connection.path.sent_id);
        if self.learn_rejection(downstream, spec.error) {
            if connection.path.sent_id.is_some() {
                self.resend_path(id, true);
            }
            return Ok(());
        }
        let outgoing = Outgoing::to_neighbor(MessageType::PathErr, connection.upstream);
        self.transmitter.send(outgoing, Numbering::Trigger(None), |out, _| assemble::forwarded(out, message));
        if spec.flags & ErrorSpec::PATH_STATE_REMOVED != 0 {
            self.remove(id);
        } else if connection.wishes.bounded && connection.phase == Phase::Reserved && !spec.error.is_notice() {
            self.tear_path(id, None);
        }
        Ok(())
    }

    #[cold]
    pub(super) fn on_resv_err(&mut self, received: &mut Received<'_>) -> Handled {
        let message = received.message;
        let spec = message.error().ok_or(Malformed::Contents(Class::ErrorSpec))?;
        let mut outcome = Err(DropCause::NoMatchingState.into());
        for descriptor in message.flow_descriptors() {
            let found =
                Sender::parse(descriptor.filter).and_then(|sender| self.state.find_sender(received.any, sender));
            let Some((id, connection)) = found.map(|id| (id, self.state[id].connection)) else { continue };
            if !connection.comes_from(received.peer) || connection.phase != Phase::Established {
                continue;
            }
            if connection.path.has_overtaken(message.message_id()) {
                outcome = outcome.or(Err(DropCause::OutOfOrder.into()));
                continue;
            }
            outcome = Ok(());
            self.accept(received);
            self.shared.message_ids.forget(connection.resv.sent_id);
            if self.learn_rejection(received.peer, spec.error) {
                if connection.resv.sent_id.is_some() {
                    self.send_resv(id, true, &[]);
                    self.arm_timer(id);
                }
            } else if let Some(reserver) = connection.reserver {
                let outgoing = Outgoing::to_neighbor(MessageType::ResvErr, reserver);
                self.transmitter.send(outgoing, Numbering::Trigger(None), |out, sending| {
                    assemble::forwarded_resv_err(out, sending, &self.shared, &connection, message, descriptor);
                });
            } else if spec.error == ErrorCode::RRO_TOO_LARGE {
                self.send_stored_path_err(id, ErrorCode::RRO_NOTIFICATION);
            }
        }
        if outcome != Err(DropCause::OutOfOrder.into()) {
            self.accept(received);
        }
        outcome
    }
}
