//! The message for each of the state machine's decisions: whom it is addressed to, and how it is numbered.

use arrayvec::ArrayVec;
use rsvpx_wire::{
    Class, ErrorCode, ErrorSpec, FlowDescriptor, Hop, Label, Message, MessageType, Object, Objects, Session, Writer,
};

use super::assembler::Assembler;
use super::objects;
use super::outgoing::{Addressing, Numbering, Outgoing};
use crate::link::LinkId;
use crate::process::{ErrorSubject, OnwardRoute, PathExtensions, Sent};
use crate::services::peers::Peers;
use crate::services::shared::Shared;
use crate::tables::connection::{Connection, ConnectionName, RefreshPeriod};
use crate::tables::holds::Holds;
use crate::tables::neighbors::NeighborKey;
use crate::tables::state::{Entry, EntryId, StateTable};
use crate::tables::stored::ResvLengths;

const MAX_MERGED_OBJECTS: usize = 16;
const MAX_MERGED_BYTES: usize = 1024;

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
    #[inline(always)]
    fn received(&self, kind: MessageType) -> Option<&'a Message<'a>> {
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
    #[inline(always)]
    pub(crate) fn path(
        &mut self,
        sources: DecisionSources<'_>,
        id: EntryId,
        is_trigger: bool,
        route: OnwardRoute,
    ) -> Sent {
        let Entry { connection, stored, .. } = &sources.state[id];
        let stored_path;
        let path = match sources.received(MessageType::Path) {
            Some(received) => received,
            None => {
                stored_path = stored.path();
                &stored_path
            }
        };
        let Some(outgoing) = along_the_data(MessageType::Path, connection) else { return Sent::default() };
        // A timed Path that was retransmitted as it is would name a later window.
        let numbering =
            if connection.is_timed() { Numbering::None } else { Numbering::of(connection.path.sent_id, is_trigger) };
        let promised = connection.is_bounded().then(|| sources.holds.newest(id)).flatten().map(|hold| hold.advertised);
        self.send(
            outgoing,
            numbering,
            #[inline(always)]
            |out, mut sending| {
                sending.link.delay = promised.or(sending.link.delay);
                sending.is_long &=
                    (is_trigger || connection.path_period != RefreshPeriod::Short) && !connection.is_timed();
                objects::path(out, sending, sources.shared, connection, path, route);
                if let Some(extensions) = sources.extensions {
                    objects::path_extensions(out, extensions, sources.shared.settings.enterprise);
                }
            },
        )
    }

    /// One Resv speaks for all the senders that share a reservation and a PHOP, with the largest of their FLOWSPECs.
    #[inline(always)]
    pub(crate) fn resv(
        &mut self,
        sources: DecisionSources<'_>,
        id: EntryId,
        is_trigger: bool,
        upstream_label: Option<Label>,
    ) -> Sent {
        let DecisionSources { shared, state, holds, .. } = sources;
        let entry = &state[id];
        let merged;
        let (flowspec, of_sharers) = if state.is_alone(id) {
            (entry.stored.resv().flowspec, &[][..])
        } else {
            merged = objects_of_sharers(state, id);
            (largest_flowspec(state, id), &merged[..])
        };
        let confirm = sources.received(MessageType::Resv).map_or(&[][..], |resv| resv.raw(Class::ResvConfirm));
        self.send(
            Outgoing::to_neighbor(MessageType::Resv, entry.connection.phop),
            Numbering::of(entry.connection.resv.sent_id, is_trigger),
            #[inline(always)]
            |out, mut sending| {
                sending.is_long &= is_trigger || entry.connection.resv_period != RefreshPeriod::Short;
                objects::resv(out, sending, shared, entry, flowspec, confirm, of_sharers);
                objects::resv_sender(out, sending, shared, entry, || holds.get(id), upstream_label);
                for (id, other) in state.sharers(id) {
                    objects::resv_sender(out, sending, shared, other, || holds.get(id), None);
                }
            },
        )
    }

    #[inline(always)]
    pub(crate) fn path_tear(&mut self, sources: DecisionSources<'_>, id: EntryId) {
        let (entry, cause) = (&sources.state[id], sources.received(MessageType::PathTear));
        if let Some(outgoing) = along_the_data(MessageType::PathTear, &entry.connection) {
            self.send(
                outgoing,
                Numbering::Trigger(entry.connection.path.sent_id),
                #[inline(always)]
                |out, sending| objects::path_tear(out, sending, sources.shared, entry, cause),
            );
        }
    }

    pub(crate) fn resv_tear(&mut self, sources: DecisionSources<'_>, id: EntryId, withdrawn: ResvLengths) -> Sent {
        let (entry, cause) = (&sources.state[id], sources.received(MessageType::ResvTear));
        let flowspec = entry.stored.resv_with(withdrawn).flowspec;
        let outgoing = Outgoing::to_neighbor(MessageType::ResvTear, entry.connection.phop);
        self.send(outgoing, Numbering::Trigger(entry.connection.resv.sent_id), |out, sending| {
            objects::resv_tear(out, sending, entry, flowspec, cause);
        })
    }

    pub(crate) fn resv_tear_conf(&mut self, sources: DecisionSources<'_>, to: NeighborKey) {
        self.send(Outgoing::to_neighbor(MessageType::ResvTearConf, to), Numbering::None, |out, sending| {
            objects::resv_tear_conf(out, sources.cause(), sending.source);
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
                    address: sending.source,
                    handle: to.handle(),
                    tlvs: resv.hop().map_or(&[][..], |hop| hop.tlvs),
                };
                objects::resv_err(out, hop, resv, error, descriptor.and_then(|position| sources.descriptor(position)));
            }
            ErrorSubject::Reservation { id, lengths } => {
                let Entry { connection, stored, .. } = &sources.state[id];
                objects::reservation_err(
                    out,
                    sending,
                    sources.shared,
                    connection,
                    stored.resv_with(lengths).flowspec,
                    error,
                );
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
            objects::forwarded_resv_err(
                out,
                sending,
                sources.shared,
                &sources.state[id].connection,
                sources.cause(),
                descriptor,
            );
        });
    }

    /// Sends a link's peer a Notify with the private objects of route selection. `about` is `None` for a routing
    /// update.
    pub fn notify_peer(
        &mut self,
        link: LinkId,
        about: Option<ConnectionName>,
        private: impl Fn(&mut Writer<'_>) + Copy,
    ) {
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

/// A Path or PathTear is addressed as its data is. A circuit's cannot be, and goes to the NHOP (RFC 3473, 10.2).
#[inline(always)]
fn along_the_data(kind: MessageType, connection: &Connection) -> Option<Outgoing> {
    let (source, destination) = (connection.sender.address(), connection.session.destination());
    let end_to_end = Addressing::Beyond { source, destination, ttl: connection.ttl, router_alert: true };
    let addressing = if connection.is_circuit() { Addressing::Neighbor { ttl: connection.ttl } } else { end_to_end };
    Some(Outgoing { kind, neighbor: connection.nhop?, addressing })
}

/// RFC 2205, 3.10: a Resv for several senders passes on the union of their opaque objects. Returns the other senders'
/// objects that the connection `id` lacks, up to a limit, so that the senders cannot make the Resv too long to send.
#[cold]
fn objects_of_sharers(state: &StateTable, id: EntryId) -> ArrayVec<Object<'_>, MAX_MERGED_OBJECTS> {
    let (own, mut union, mut room) = (state[id].stored.resv().passed_on, ArrayVec::new(), MAX_MERGED_BYTES);
    let others = state.sharers(id).map(|(_, other)| other.stored.resv().passed_on).filter(|&others| others != own);
    for object in others.flat_map(Objects::new).filter(|object| object.is_merged()) {
        if let Some(left) = room.checked_sub(object.bytes().len())
            && !union.contains(&object)
            && Objects::new(own).all(|known| known != object)
            && union.try_push(object).is_ok()
        {
            room = left;
        }
    }
    union
}

#[cold]
fn largest_flowspec(state: &StateTable, id: EntryId) -> &[u8] {
    let others = state.sharers(id).map(|(_, other)| other.stored.resv());
    others
        .fold(state[id].stored.resv(), |largest, other| if other.rate() > largest.rate() { other } else { largest })
        .flowspec
}
