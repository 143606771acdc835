//! Everything between "send this to that neighbour" and frames in the outbox.

mod frames;
mod outbox;
mod peers;
mod queue;
mod reliable;

use std::net::Ipv4Addr;
use std::sync::Arc;

use rsvpx_wire::{Envelope, Header, Mac, MessageId, MessageType, PathProperties, Writer};

use self::frames::Parked;
use self::outbox::Outbox;
use self::peers::{MAX_PEERS, Peer, PeerIndex, Peers};
use self::queue::ByteQueue;
use self::reliable::Retransmissions;
use crate::counters::{Counters, DropCause, Event};
use crate::shared::Shared;
use crate::tables::message_ids::OwnId;
use crate::tables::neighbors::{PeerKey, Support};
use crate::tables::routing::Routing;
use crate::time::Time;
use crate::{RefreshReduction, Settings, Switching};

/// The most acknowledgements that ride in another message.
const PIGGYBACK_LIMIT: usize = 32;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Addressing {
    Neighbor {
        ttl: u8,
    },
    /// Through the neighbour, as a Path travels.
    Beyond {
        source: Ipv4Addr,
        destination: Ipv4Addr,
        ttl: u8,
        router_alert: bool,
    },
}

impl Addressing {
    const NEIGHBOR: Self = Self::Neighbor { ttl: u8::MAX };
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Outgoing {
    pub(crate) kind: MessageType,
    pub(crate) peer: PeerKey,
    pub(crate) addressing: Addressing,
}

impl Outgoing {
    #[inline]
    pub(crate) fn to_neighbor(kind: MessageType, peer: PeerKey) -> Self {
        Self { kind, peer, addressing: Addressing::NEIGHBOR }
    }

    /// Whether the neighbour's RSVP takes the message, and not just its IP forwarding.
    #[inline]
    fn is_for_the_neighbor(&self) -> bool {
        !matches!(self.addressing, Addressing::Beyond { router_alert: false, .. })
    }
}

/// Which MESSAGE_ID a message gets, if its neighbour takes them at all.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Numbering {
    None,
    /// A new one. The message that it supersedes is not sent again.
    Trigger(Option<OwnId>),
    /// The one that first advertised this state, if there was one.
    Refresh(Option<OwnId>),
}

impl Numbering {
    #[inline]
    pub(crate) fn of(last_sent: Option<OwnId>, is_trigger: bool) -> Self {
        if is_trigger { Self::Trigger(last_sent) } else { Self::Refresh(last_sent) }
    }
}

/// What the objects of a message depend on, besides the connection.
#[derive(Clone, Copy)]
pub(crate) struct Sending {
    pub(crate) source: Ipv4Addr,
    pub(crate) link: PathProperties,
    /// False on a second try, if the message was too long (RFC 3209, 4.4.3).
    pub(crate) record_route: bool,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Sent {
    pub(crate) id: Option<OwnId>,
    pub(crate) without_route: bool,
}

/// How much of RFC 2961 to use towards one neighbour.
#[derive(Clone, Copy)]
pub(crate) struct Manner {
    pub(crate) message_ids: bool,
    pub(crate) bundles: bool,
}

impl Manner {
    #[inline]
    pub(crate) fn towards(support: Support, settings: &Settings) -> Self {
        let message_ids = match settings.refresh_reduction {
            RefreshReduction::Off => false,
            RefreshReduction::Auto if settings.switching == Switching::Mpls => support.message_ids(),
            RefreshReduction::Auto | RefreshReduction::On => !support.rejects_message_ids(),
        };
        Self { message_ids, bundles: message_ids && support.bundles() }
    }
}

/// A message but for the objects that its sender writes.
#[derive(Clone, Copy)]
struct Draft {
    outgoing: Outgoing,
    manner: Manner,
    id: Option<MessageId>,
    /// How many of the peer's owed acknowledgements it carries.
    acks: usize,
    record_route: bool,
}

impl Draft {
    /// Writes the message at the start of `buffer`, and returns its length if it fits.
    #[inline(always)]
    fn write(
        &self,
        peer: &Peer,
        ttl: u8,
        buffer: &mut [u8],
        objects: &impl Fn(&mut Writer<'_>, Sending),
    ) -> Option<usize> {
        let mut out = Writer::new(&mut buffer[Header::LENGTH..]);
        peer.owed_acks[..self.acks].iter().for_each(|ack| ack.emit_ack(&mut out));
        if let Some(id) = self.id {
            id.emit(&mut out);
        }
        let sending = Sending { source: peer.way.source, link: peer.way.properties, record_route: self.record_route };
        objects(&mut out, sending);
        let length = Header::LENGTH + out.finish()?;
        Header::seal(&mut buffer[..length], self.outgoing.kind, ttl, self.manner.message_ids);
        Some(length)
    }
}

pub(crate) struct Transmitter {
    shared: Arc<Shared>,
    routing: Arc<Routing>,
    pub(crate) now: Time,
    pub(crate) outbox: Outbox,
    pub(crate) counters: Counters,
    peers: Peers,
    /// The peers that may have an open bundle, and those that may be owed acknowledgements.
    bundling: Vec<PeerIndex>,
    creditors: Vec<PeerIndex>,
    acks_due: Time,
    retransmissions: Retransmissions,
    parked: ByteQueue<Parked>,
    parked_due: Time,
    identification: u16,
    /// For a message that cannot be finished where it is assembled.
    scratch: Vec<u8>,
}

impl Transmitter {
    pub(crate) fn new(shared: Arc<Shared>, routing: Arc<Routing>, engine: usize) -> Self {
        Self {
            shared,
            routing,
            now: Time::default(),
            outbox: Outbox::new(),
            counters: Counters::default(),
            peers: Peers::new(),
            bundling: Vec::with_capacity(MAX_PEERS),
            creditors: Vec::with_capacity(MAX_PEERS),
            acks_due: Time::NEVER,
            retransmissions: Retransmissions::new(),
            parked: ByteQueue::new(8192, 4 << 20),
            parked_due: Time::NEVER,
            identification: engine as u16,
            scratch: Vec::with_capacity(1 << 16),
        }
    }

    pub(crate) fn follow(&mut self, routing: Arc<Routing>) {
        self.peers.follow(&routing, &self.shared.settings);
        self.routing = routing;
        self.review_parked();
    }

    #[inline]
    fn peer(&mut self, key: PeerKey) -> PeerIndex {
        self.peers.find(key).unwrap_or_else(|| self.new_peer(key))
    }

    #[cold]
    fn new_peer(&mut self, key: PeerKey) -> PeerIndex {
        if self.peers.is_full() {
            self.send_all_acks();
            self.close_bundles();
            self.peers.clear();
        }
        self.peers.insert(key, &self.routing, &self.shared.settings)
    }

    #[inline]
    fn manner(&self, peer: PeerKey) -> Manner {
        Manner::towards(self.shared.neighbors.support(peer), &self.shared.settings)
    }

    /// Notes a sound message from a neighbour, which may want it acknowledged.
    #[inline]
    pub(crate) fn heard(&mut self, key: PeerKey, mac: Mac, id: Option<MessageId>) {
        let index = self.peer(key);
        if let Some(id) = id.filter(|id| id.ack_desired()) {
            self.owe_ack(index, id);
        }
        let peer = &mut self.peers[index];
        if peer.heard_mac != Some(mac) && mac.is_unicast() {
            let was_unknown = peer.mac().is_none();
            if was_unknown {
                // It was opened without the MAC.
                self.close_bundles();
            }
            self.peers[index].heard_mac = Some(mac);
            if was_unknown && self.parked.len() > 0 {
                self.review_parked();
            }
        }
    }

    /// Assembles a message whose own objects `objects` writes, perhaps more than once.
    #[inline]
    pub(crate) fn send(
        &mut self,
        outgoing: Outgoing,
        numbering: Numbering,
        objects: impl Fn(&mut Writer<'_>, Sending),
    ) -> Sent {
        let index = self.peer(outgoing.peer);
        self.ask_for_mac_if_due(index);
        let manner = self.manner(outgoing.peer);
        let (own_id, is_trigger) = self.number(numbering, manner);
        let peer = &mut self.peers[index];
        let envelope = peer.envelope(outgoing.addressing);
        let room = peer.way.max_packet - envelope.ip_length();
        // Section 4.6: only a message addressed to the neighbour can carry its acknowledgements.
        let acks = peer.owed_acks.len().min(match (outgoing.kind, outgoing.addressing) {
            (MessageType::Ack, _) => (room - Header::LENGTH) / MessageId::LENGTH,
            (_, Addressing::Neighbor { .. }) => PIGGYBACK_LIMIT,
            _ => 0,
        });
        let id = own_id.map(|id| self.shared.message_ids.object(id, is_trigger));
        let draft = Draft { outgoing, manner, id, acks, record_route: true };
        let trigger = own_id.filter(|_| is_trigger);

        let start = envelope.length();
        let Some(length) = draft.write(peer, envelope.ttl, &mut self.outbox.room()[start..][..room], &objects) else {
            return Sent { id: own_id, without_route: self.send_long(index, draft, trigger, &objects) };
        };
        if acks > 0 {
            peer.owed_acks.drain(..acks);
        }
        let message = &self.outbox.room()[start..][..length];
        if let Some(id) = trigger {
            let abandoned = self.retransmissions.keep(self.now, id, outgoing, message, &self.shared.message_ids);
            self.counters.note_many(Event::RetransmissionsAbandoned, abandoned);
        }
        if !manner.bundles && !peer.has_open_bundle() {
            let identification = self.next_identification();
            envelope.write(&mut self.outbox.room()[..start + length], identification);
            self.counters.sent(outgoing.kind);
            self.commit(index, start + length);
        } else if manner.bundles && peer.add_to_bundle(&envelope, message) {
            self.counters.sent(outgoing.kind);
            self.list_for_bundle(index);
        } else {
            self.send_after_bundle(outgoing, start, length);
        }
        Sent { id: own_id, without_route: false }
    }

    /// The identifier, and whether it is new.
    #[inline]
    fn number(&self, numbering: Numbering, manner: Manner) -> (Option<OwnId>, bool) {
        let ids = &self.shared.message_ids;
        if let Numbering::Trigger(superseded) = numbering {
            ids.forget(superseded);
        }
        match numbering {
            _ if !manner.message_ids => (None, false),
            Numbering::None => (None, false),
            Numbering::Refresh(Some(id)) => (Some(id), false),
            Numbering::Trigger(_) | Numbering::Refresh(None) => (Some(ids.issue()), true),
        }
    }

    /// The open bundle has to go first, and needs the room in which the message lies.
    fn send_after_bundle(&mut self, outgoing: Outgoing, start: usize, length: usize) {
        let mut message = std::mem::take(&mut self.scratch);
        message.clear();
        message.extend_from_slice(&self.outbox.room()[start..][..length]);
        self.send_sealed(outgoing, &message);
        self.scratch = message;
    }

    /// Sheds the acknowledgements, then the recorded route, and fragments only if neither helps.
    /// Returns whether the route was shed.
    #[cold]
    fn send_long(
        &mut self,
        index: PeerIndex,
        draft: Draft,
        trigger: Option<OwnId>,
        objects: &dyn Fn(&mut Writer<'_>, Sending),
    ) -> bool {
        let peer = &self.peers[index];
        let envelope = peer.envelope(draft.outgoing.addressing);
        let one_packet = peer.way.max_packet - envelope.ip_length();
        let mut message = std::mem::take(&mut self.scratch);
        message.resize(Envelope::MAX_PAYLOAD, 0);
        let tries = [(true, one_packet), (false, one_packet), (true, message.len()), (false, message.len())];
        let written = tries.into_iter().find_map(|(record_route, room)| {
            let draft = Draft { acks: 0, record_route, ..draft };
            Some((draft.write(peer, envelope.ttl, &mut message[..room], &objects)?, record_route))
        });
        match written {
            Some((length, _)) => {
                if let Some(id) = trigger {
                    let ids = &self.shared.message_ids;
                    let abandoned = self.retransmissions.keep(self.now, id, draft.outgoing, &message[..length], ids);
                    self.counters.note_many(Event::RetransmissionsAbandoned, abandoned);
                }
                self.send_sealed(draft.outgoing, &message[..length]);
            }
            None => {
                self.shared.message_ids.forget(trigger);
                self.counters.dropped(DropCause::TooLarge);
            }
        }
        self.scratch = message;
        written.is_some_and(|(_, record_route)| !record_route)
    }

    /// Sends what is due, and what this turn has bundled.
    #[inline]
    pub(crate) fn finish_turn(&mut self) {
        if self.now >= self.acks_due {
            self.send_all_acks();
        }
        self.retransmit();
        self.close_bundles();
        if self.now >= self.parked_due {
            self.review_parked();
        }
    }

    pub(crate) fn next_deadline(&self) -> Time {
        self.acks_due.min(self.parked_due).min(self.retransmissions.next_deadline())
    }
}
