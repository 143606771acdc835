//! The message for each of the state machine's rarer decisions: whom it is addressed to, and how it is numbered.

use rsvpx_wire::{Class, ErrorCode, ErrorSpec, FlowDescriptor, Hop, Message, MessageType, Session, Writer};

use super::assembler::Assembler;
use super::objects;
use super::outgoing::{Numbering, Outgoing};
use crate::link::LinkId;
use crate::process::{ErrorSubject, PathExtensions, Sent};
use crate::services::peers::Peers;
use crate::services::shared::Shared;
use crate::tables::connection::ConnectionName;
use crate::tables::holds::Holds;
use crate::tables::neighbors::NeighborKey;
use crate::tables::state::{Entry, EntryId, StateTable};
use crate::tables::stored::ResvLengths;

/// Where the objects that a decision speaks of are read from.
#[derive(Clone, Copy)]
pub(crate) struct DecisionSources<'a> {
    pub(crate) shared: &'a Shared,
    pub(crate) state: &'a StateTable,
    pub(crate) holds: &'a Holds,
    pub(crate) extensions: Option<&'a PathExtensions>,
    /// The message that has led to the decision, if one has.
    pub(crate) received: Option<&'a Message<'a>>,
}

impl<'a> DecisionSources<'a> {
    /// The received message, if it is of this type. A message that goes on keeps some objects of the one that came.
    pub(crate) fn received(&self, kind: MessageType) -> Option<&'a Message<'a>> {
        self.received.filter(|message| message.kind() == kind)
    }

    fn cause(&self) -> &'a Message<'a> {
        self.received.expect("only a message leads to a decision about that message")
    }

    fn descriptor(&self, position: u16) -> Option<FlowDescriptor<'a>> {
        self.cause().flow_descriptors().nth(position.into())
    }
}

impl Assembler {
    pub(crate) fn resv_tear(&mut self, sources: DecisionSources<'_>, id: EntryId, withdrawn: ResvLengths) -> Sent {
        let (entry, cause) = (&sources.state[id], sources.received(MessageType::ResvTear));
        let flowspec = entry.stored.resv_with(withdrawn).flowspec;
        let outgoing = Outgoing::to_neighbor(MessageType::ResvTear, entry.connection.phop);
        self.send(outgoing, Numbering::Trigger(entry.connection.resv.sent_id), |out, sending| {
            objects::resv_tear(out, sending, entry, flowspec, cause);
        })
    }

    /// The state machine repeats the message itself, so it needs no identifier.
    pub(crate) fn recovery_path(&mut self, entry: &Entry) {
        let outgoing = Outgoing::to_neighbor(MessageType::RecoveryPath, entry.connection.phop);
        self.send(outgoing, Numbering::None, |out, sending| objects::recovery_path(out, sending, entry));
    }

    pub(crate) fn resv_tear_conf(&mut self, sources: DecisionSources<'_>, to: NeighborKey) {
        self.send(Outgoing::to_neighbor(MessageType::ResvTearConf, to), Numbering::None, |out, sending| {
            objects::resv_tear_conf(out, sources.cause(), sending.route.source);
        });
    }

    /// A PathErr or a ResvErr that this switch originates.
    pub(crate) fn error(
        &mut self,
        sources: DecisionSources<'_>,
        to: NeighborKey,
        subject: ErrorSubject,
        error: ErrorSpec,
    ) {
        let kind = if let ErrorSubject::Path { .. } = subject { MessageType::PathErr } else { MessageType::ResvErr };
        self.send(Outgoing::to_neighbor(kind, to), Numbering::Trigger(None), |out, sending| match subject {
            ErrorSubject::Path { stored, offending } => {
                let stored = stored.map(|id| sources.state[id].stored.path());
                let path = stored.as_ref().unwrap_or_else(|| sources.cause());
                objects::path_err(out, path, error, offending.within(path));
            }
            ErrorSubject::Resv { descriptor } => {
                let resv = sources.cause();
                let hop = Hop {
                    address: sending.route.source,
                    handle: to.handle(),
                    tlvs: resv.hop().map_or(&[][..], |hop| hop.tlvs),
                };
                objects::resv_err(out, hop, resv, error, descriptor.and_then(|position| sources.descriptor(position)));
            }
            ErrorSubject::Reservation { id, lengths } => {
                let Entry { connection, stored, .. } = &sources.state[id];
                objects::reservation_err(out, sending, connection, stored.resv_with(lengths).flowspec, error);
            }
        });
    }

    /// The Notify that goes with an error (RFC 3473, 4.3.1).
    pub(crate) fn notify(
        &mut self,
        sources: DecisionSources<'_>,
        to: NeighborKey,
        subject: ErrorSubject,
        error: ErrorSpec,
    ) {
        self.send(Outgoing::to_neighbor(MessageType::Notify, to), Numbering::Trigger(None), |out, _| match subject {
            ErrorSubject::Path { stored, .. } => {
                let stored = stored.map(|id| sources.state[id].stored.path());
                objects::path_notice(out, stored.as_ref().unwrap_or_else(|| sources.cause()), error);
            }
            ErrorSubject::Resv { descriptor } => {
                objects::resv_notice(
                    out,
                    sources.cause(),
                    descriptor.and_then(|position| sources.descriptor(position)),
                    error,
                );
            }
            ErrorSubject::Reservation { id, lengths } => {
                let Entry { connection, stored, .. } = &sources.state[id];
                objects::reservation_notice(out, connection, stored.resv_with(lengths).flowspec, error);
            }
        });
    }

    pub(crate) fn pass_path_err(&mut self, sources: DecisionSources<'_>, to: NeighborKey) {
        let outgoing = Outgoing::to_neighbor(MessageType::PathErr, to);
        self.send(outgoing, Numbering::Trigger(None), |out, _| objects::forwarded(out, sources.cause()));
    }

    pub(crate) fn pass_resv_err(
        &mut self,
        sources: DecisionSources<'_>,
        to: NeighborKey,
        id: EntryId,
        descriptor: u16,
    ) {
        let Some(descriptor) = sources.descriptor(descriptor) else { return };
        self.send(Outgoing::to_neighbor(MessageType::ResvErr, to), Numbering::Trigger(None), |out, sending| {
            objects::forwarded_resv_err(out, sending, &sources.state[id].connection, sources.cause(), descriptor);
        });
    }

    /// Sends a link's peer a Notify with the private objects of route selection. `about` is `None` for a routing
    /// update.
    pub fn notify_peer(&mut self, link: LinkId, about: Option<ConnectionName>, private: impl FnOnce(&mut Writer<'_>)) {
        let (node, peers) = (self.shared.settings.router_id, Peers::new(&self.shared.settings, &self.routing));
        let session = about.map_or_else(|| Session::tunnel(peers.on(link).router_id, 0, node), |(session, _)| session);
        self.send(Outgoing::to_neighbor(MessageType::Notify, peers.key(link)), Numbering::None, |out, _| {
            ErrorSpec { node, flags: 0, error: ErrorCode::CONFIRMATION }.emit(out);
            session.emit(out);
            if let Some((_, sender)) = about {
                sender.emit(Class::SenderTemplate, out);
            }
            private(out);
        });
    }
}
