//! Everything between "send this to that neighbour" and frames in the outbox.

mod compose;
mod flow_control;
mod frames;
mod outbox;
mod peers;
mod queue;
mod reliable;
mod summary;

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::sync::Arc;

use rsvpx_wire::{Envelope, Mac, MessageId, MessageType, PathProperties};

use self::flow_control::Throttle;
use self::frames::{Identifications, MAX_PARKED, Parked};
use self::outbox::Outbox;
use self::peers::{MAX_PEERS, PeerIndex, Peers, Signs};
use self::queue::ByteQueue;
use self::reliable::Retransmissions;
use self::summary::Summary;
use crate::counters::Counters;
use crate::shared::Shared;
use crate::tables::message_ids::OwnId;
use crate::tables::neighbors::{PeerKey, Support};
use crate::tables::routing::Routing;
use crate::time::Time;
use crate::{RefreshReduction, Settings, Signer, Switching};
use rsvpx_ports::MAX_FRAME;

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

    /// Whether soft state goes on repeating it.
    fn is_state(&self) -> bool {
        matches!(self.kind, MessageType::Path | MessageType::Resv)
    }

    /// Whether the neighbour's RSVP takes the message, and not just its IP forwarding.
    #[inline]
    fn is_for_the_neighbor(&self) -> bool {
        !matches!(self.addressing, Addressing::Beyond { router_alert: false, .. }) && self.kind != MessageType::Notify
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
    /// Whether the neighbour takes the long refresh period.
    pub(crate) is_long: bool,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Sent {
    pub(crate) id: Option<OwnId>,
    pub(crate) without_route: bool,
    pub(crate) is_long: bool,
}

/// How much of RFC 2961 to use towards one neighbour.
#[derive(Clone, Copy, Default)]
pub(crate) struct Manner {
    pub(crate) message_ids: bool,
    pub(crate) bundles: bool,
    /// These two are RFC 8370's.
    pub(crate) long_refresh: bool,
    pub(crate) flow_control: bool,
}

impl Manner {
    #[inline]
    pub(crate) fn towards(support: Support, settings: &Settings) -> Self {
        let message_ids = match settings.refresh_reduction {
            RefreshReduction::Off => false,
            RefreshReduction::Auto if settings.switching == Switching::Mpls => support.message_ids(),
            RefreshReduction::Auto | RefreshReduction::On => !support.rejects_message_ids(),
        };
        let bundles = message_ids && support.bundles();
        let long_refresh = bundles && settings.offers_scaling() && support.long_refresh();
        Self { message_ids, bundles, long_refresh, flow_control: long_refresh && support.flow_control() }
    }
}

pub(crate) struct Transmitter {
    shared: Arc<Shared>,
    routing: Arc<Routing>,
    pub(crate) now: Time,
    pub(crate) outbox: Outbox,
    pub(crate) counters: Counters,
    peers: Peers,
    neighbors_version: u64,
    /// The peers that may have an open bundle, and those that may be owed acknowledgements.
    bundling: Vec<PeerIndex>,
    creditors: Vec<PeerIndex>,
    acks_due: Time,
    retransmissions: Retransmissions,
    parked: ByteQueue<Parked>,
    parked_due: Time,
    identifications: Identifications,
    /// For a message that cannot be assembled in the frame that will carry it.
    scratch: Vec<u8>,
    signed: Vec<u8>,
    summaries: BTreeMap<PeerKey, Summary>,
    summaries_due: Time,
    throttles: BTreeMap<PeerKey, Throttle>,
    throttles_due: Time,
}

impl Transmitter {
    pub(crate) fn new(shared: Arc<Shared>, routing: Arc<Routing>, engine: usize) -> Self {
        Self {
            identifications: Identifications::new(engine, shared.software() + 1),
            shared,
            routing,
            now: Time::default(),
            outbox: Outbox::new(),
            counters: Counters::default(),
            peers: Peers::new(),
            neighbors_version: 0,
            bundling: Vec::with_capacity(MAX_PEERS),
            creditors: Vec::with_capacity(MAX_PEERS),
            acks_due: Time::NEVER,
            retransmissions: Retransmissions::new(),
            parked: ByteQueue::new(MAX_PARKED, MAX_PARKED * MAX_FRAME),
            parked_due: Time::NEVER,
            scratch: vec![0; Envelope::MAX_PAYLOAD - Signer::MAX_LENGTH],
            signed: Vec::with_capacity(Envelope::MAX_PAYLOAD),
            summaries: BTreeMap::new(),
            summaries_due: Time::NEVER,
            throttles: BTreeMap::new(),
            throttles_due: Time::NEVER,
        }
    }

    pub(crate) fn follow(&mut self, routing: Arc<Routing>) {
        self.peers.follow(&routing, &self.shared);
        self.routing = routing;
        self.review_parked();
    }

    #[inline(always)]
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
        self.peers.insert(key, &self.routing, &self.shared)
    }

    /// Takes up what other threads have learnt of the neighbours.
    #[inline]
    pub(crate) fn catch_up(&mut self) {
        let version = self.shared.neighbors.version();
        if std::mem::replace(&mut self.neighbors_version, version) != version {
            self.peers.reread_support(&self.shared);
        }
    }

    /// Notes a sound message from a neighbour: where it came from, whether it has the flag of RFC 2961,
    /// and its identifier, which may want an acknowledgement.
    #[inline(always)]
    pub(crate) fn heard(&mut self, key: PeerKey, mac: Mac, flag: bool, id: Option<MessageId>) {
        let index = self.peer(key);
        let peer = &self.peers[index];
        let signs = Signs::new(mac, flag, id.is_some());
        if peer.last_signs != signs {
            let support = peer.support.unwrap_or_default().after_message(flag, id.is_some());
            self.learn(key, mac, support, signs);
        }
        if let Some(id) = id.filter(|id| id.ack_desired()) {
            // Sending parked frames may have started the cache afresh.
            let index = self.peer(key);
            self.owe_ack(index, id);
        }
    }

    #[cold]
    fn learn(&mut self, key: PeerKey, mac: Mac, support: Support, signs: Signs) {
        self.note_support(key, support);
        self.note_mac(key, mac);
        let index = self.peer(key);
        self.peers[index].last_signs = signs;
    }

    #[cold]
    pub(crate) fn note_support(&mut self, key: PeerKey, support: Support) {
        let index = self.peer(key);
        if self.peers[index].support.replace(support) != Some(support) {
            self.shared.neighbors.set(key, support);
            self.shared.label_gates.note_neighbor(key.segment());
            self.peers[index].reconsider(&self.shared.settings);
        }
    }

    pub(crate) fn note_scaling(&mut self, key: PeerKey, long_refresh: bool, flow_control: bool) {
        let index = self.peer(key);
        self.note_support(key, self.peers[index].support.unwrap_or_default().with_scaling(long_refresh, flow_control));
    }

    #[inline]
    pub(crate) fn manner(&mut self, key: PeerKey) -> Manner {
        let index = self.peer(key);
        self.peers[index].manner
    }

    #[cold]
    pub(crate) fn note_mac(&mut self, key: PeerKey, mac: Mac) {
        let index = self.peer(key);
        if !mac.is_unicast() || self.peers[index].heard_mac == mac {
            return;
        }
        let was_unknown = self.peers[index].mac().is_none();
        if was_unknown {
            // Its bundle was opened without the MAC.
            self.close_bundles();
        }
        self.peers[index].heard_mac = mac;
        self.peers[index].reconsider(&self.shared.settings);
        if was_unknown && self.parked.len() > 0 {
            self.review_parked();
        }
    }

    /// Sends what is due, and what this turn has bundled.
    #[inline]
    pub(crate) fn finish_turn(&mut self) {
        if self.now >= self.acks_due {
            self.send_all_acks();
        }
        if self.now >= self.summaries_due.min(self.throttles_due) {
            self.send_summaries();
            self.release_throttled();
        }
        self.retransmit();
        self.close_bundles();
        if self.now >= self.parked_due {
            self.review_parked();
        }
    }

    pub(crate) fn next_deadline(&self) -> Time {
        self.acks_due
            .min(self.parked_due)
            .min(self.summaries_due)
            .min(self.throttles_due)
            .min(self.retransmissions.next_deadline())
    }
}
