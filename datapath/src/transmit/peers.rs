//! What one engine needs at hand to speak to each neighbour.

use std::net::Ipv4Addr;
use std::ops::{Index, IndexMut};

use arrayvec::ArrayVec;
use rsvpx_wire::{Bundler, DelayTerms, Envelope, Mac, MessageId, PathProperties};

use super::{Addressing, Manner};
use crate::shared::Shared;
use crate::tables::neighbors::{PeerKey, Support};
use crate::tables::routing::Routing;
use crate::time::{Time, whole_microseconds};
use crate::{Settings, Signer};
use rsvpx_ports::{MAX_FRAME, MAX_MTU};

pub(super) const MAX_PEERS: usize = 1024;
/// At most half of the lookup cells are in use.
const LOOKUP_BITS: u32 = 11;
const VACANT: u16 = u16::MAX;
/// RFC 791.
const MIN_MTU: usize = 68;
const TAGGED_ETHERNET_HEADER: usize = 18;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct PeerIndex(u16);

/// The way to a neighbour, as the routing snapshot gives it.
#[derive(Clone, Copy)]
pub(super) struct Way {
    /// The neighbour, or the router in front of it.
    pub(super) first_hop: Ipv4Addr,
    resolved_mac: Option<Mac>,
    pub(super) source_mac: Mac,
    pub(super) source: Ipv4Addr,
    /// The longest IP packet to send.
    pub(super) max_packet: usize,
    pub(super) properties: PathProperties,
}

impl Way {
    fn to(key: PeerKey, routing: &Routing, shared: &Shared) -> Self {
        let settings = &shared.settings;
        if key.is_head_end() {
            return Self::to_head_end(settings);
        }
        let (segment, link) = (key.segment(), routing.link(key.link()));
        let routed = routing.first_hop(key.address()).filter(|&(on, _)| on == segment);
        let first_hop = routed.map_or(key.address(), |(_, hop)| hop);
        let own = &settings.links[key.link().index()];
        let bandwidth = shared.bandwidth[key.link().index()].total().bytes_per_second();
        let slowest = own.scheduling.slowest_delay().map(whole_microseconds);
        let delay = slowest.map(|total| DelayTerms { total, since_reshaping: total });
        Self {
            first_hop,
            resolved_mac: routing.mac(segment, first_hop),
            source_mac: link.mac,
            source: routing.source_address(segment, first_hop),
            max_packet: (link.mtu as usize).clamp(MIN_MTU, MAX_FRAME - TAGGED_ETHERNET_HEADER),
            properties: PathProperties { bandwidth, mtu: link.mtu.min(MAX_MTU), delay },
        }
    }

    fn to_head_end(settings: &Settings) -> Self {
        let (source, mac) = (settings.router_id, Mac::derived_from(settings.router_id));
        Self {
            first_hop: source,
            resolved_mac: Some(mac),
            source_mac: mac,
            source,
            max_packet: MAX_FRAME - TAGGED_ETHERNET_HEADER,
            properties: PathProperties { bandwidth: f32::MAX, mtu: u32::MAX, delay: None },
        }
    }
}

/// All that a message can show of its sender, in one word. The same signs again teach nothing.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Signs(u64);

impl Signs {
    const NONE: Self = Self(u64::MAX);

    #[inline(always)]
    pub(super) fn new(Mac([a, b, c, d, e, f]): Mac, flag: bool, has_message_id: bool) -> Self {
        Self(u64::from_le_bytes([a, b, c, d, e, f, flag.into(), has_message_id.into()]))
    }
}

pub(super) struct Peer {
    pub(super) key: PeerKey,
    pub(super) way: Way,
    /// As the shared table had it.
    pub(super) support: Option<Support>,
    pub(super) manner: Manner,
    pub(super) has_key: bool,
    pub(super) last_signs: Signs,
    /// Where its last frame came from. That serves until Linux has resolved the address.
    pub(super) heard_mac: Mac,
    /// [`Mac::UNKNOWN`] if there is neither a resolved nor a heard one.
    mac: Mac,
    /// Until then, a message to this peer is one frame and needs nothing else. Any change that may
    /// end that resets it.
    pub(super) plain_until: Time,
    pub(super) ask_for_mac_at: Time,
    /// How many frames wait for its MAC.
    pub(super) parked: usize,
    pub(super) bundler: Option<Bundler>,
    /// Whether the transmitter's lists name this peer.
    pub(super) listed_for_bundle: bool,
    pub(super) listed_for_acks: bool,
    /// As many as one Ack message carries.
    pub(super) owed_acks: ArrayVec<MessageId, 120>,
}

impl Peer {
    #[inline]
    pub(super) fn mac(&self) -> Option<Mac> {
        Some(self.mac).filter(|&mac| mac != Mac::UNKNOWN)
    }

    /// Call this after changing the way, the support or the heard MAC.
    pub(super) fn reconsider(&mut self, settings: &Settings) {
        self.mac = self.way.resolved_mac.unwrap_or(self.heard_mac);
        self.manner = Manner::towards(self.support.unwrap_or_default(), settings);
        if self.key.is_head_end() {
            (self.manner, self.ask_for_mac_at) = (Manner::default(), Time::NEVER);
        }
        (self.plain_until, self.last_signs) = (Time::default(), Signs::NONE);
    }

    /// Forgets the first `count` of the owed acknowledgements, which have been sent.
    #[inline(always)]
    pub(super) fn settle_acks(&mut self, count: usize) {
        if count > 0 {
            self.owed_acks.drain(..count);
        }
    }

    /// The longest IP packet that is still short enough once it is signed.
    pub(super) fn room(&self) -> usize {
        (self.way.max_packet - if self.has_key { Signer::MAX_LENGTH } else { 0 }).max(MIN_MTU)
    }

    /// Whether a message need not be signed, bundled or parked.
    #[inline]
    pub(super) fn takes_frames_at_once(&self) -> bool {
        !self.has_key && !self.manner.bundles && !self.has_open_bundle() && self.mac().is_some()
    }

    #[inline]
    pub(super) fn note_if_plain(&mut self) {
        if !self.manner.message_ids && self.owed_acks.is_empty() && self.takes_frames_at_once() {
            self.plain_until = self.ask_for_mac_at;
        }
    }

    #[inline]
    pub(super) fn has_open_bundle(&self) -> bool {
        self.bundler.as_ref().is_some_and(|bundler| !bundler.is_empty())
    }

    #[inline]
    pub(super) fn envelope(&self, addressing: Addressing) -> Envelope {
        let (source, destination, ttl, router_alert) = match addressing {
            Addressing::Neighbor { ttl } => (self.way.source, self.key.address(), ttl, false),
            Addressing::Beyond { source, destination, ttl, router_alert } => (source, destination, ttl, router_alert),
        };
        Envelope {
            destination_mac: self.mac,
            source_mac: self.way.source_mac,
            vlan: self.key.segment().vlan,
            source,
            destination,
            ttl,
            router_alert,
        }
    }
}

/// A cache: when it is full, the transmitter sends what is pending and starts it afresh.
pub(super) struct Peers {
    peers: Vec<Peer>,
    lookup: Box<[u16; 1 << LOOKUP_BITS]>,
}

impl Peers {
    pub(super) fn new() -> Self {
        Self { peers: Vec::with_capacity(MAX_PEERS), lookup: Box::new([VACANT; _]) }
    }

    /// The peer, or else the vacant cell for it.
    #[inline(always)]
    fn probe(&self, key: PeerKey) -> Result<PeerIndex, usize> {
        let mut cell = key.spread(LOOKUP_BITS);
        while let Some(peer) = self.peers.get(usize::from(self.lookup[cell])) {
            if peer.key == key {
                return Ok(PeerIndex(self.lookup[cell]));
            }
            cell = (cell + 1) % self.lookup.len();
        }
        Err(cell)
    }

    #[inline]
    pub(super) fn find(&self, key: PeerKey) -> Option<PeerIndex> {
        self.probe(key).ok()
    }

    pub(super) fn is_full(&self) -> bool {
        self.peers.len() == MAX_PEERS
    }

    pub(super) fn insert(&mut self, key: PeerKey, routing: &Routing, shared: &Shared) -> PeerIndex {
        self.probe(key).unwrap_or_else(|cell| {
            self.lookup[cell] = self.peers.len() as u16;
            let mut peer = Peer {
                key,
                way: Way::to(key, routing, shared),
                support: shared.neighbors.support(key),
                manner: Manner::default(),
                has_key: shared.guard.has_key_for(key.address()),
                last_signs: Signs::NONE,
                heard_mac: Mac::UNKNOWN,
                mac: Mac::UNKNOWN,
                plain_until: Time::default(),
                ask_for_mac_at: Time::default(),
                parked: 0,
                bundler: None,
                listed_for_bundle: false,
                listed_for_acks: false,
                owed_acks: ArrayVec::new(),
            };
            peer.reconsider(&shared.settings);
            self.peers.push(peer);
            PeerIndex(self.lookup[cell])
        })
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Peer> {
        self.peers.iter_mut()
    }

    pub(super) fn clear(&mut self) {
        self.peers.clear();
        self.lookup.fill(VACANT);
    }

    pub(super) fn follow(&mut self, routing: &Routing, shared @ Shared { settings, guard, .. }: &Shared) {
        for peer in &mut self.peers {
            peer.has_key = guard.has_key_for(peer.key.address());
            let before = std::mem::replace(&mut peer.way, Way::to(peer.key, routing, shared));
            if before.resolved_mac.is_some() && peer.way.resolved_mac.is_none() {
                peer.ask_for_mac_at = Time::default();
            }
            peer.reconsider(settings);
        }
    }

    pub(super) fn reread_support(&mut self, shared: &Shared) {
        for peer in &mut self.peers {
            peer.support = shared.neighbors.support(peer.key);
            peer.reconsider(&shared.settings);
        }
    }
}

impl Index<PeerIndex> for Peers {
    type Output = Peer;

    #[inline]
    fn index(&self, index: PeerIndex) -> &Peer {
        &self.peers[usize::from(index.0)]
    }
}

impl IndexMut<PeerIndex> for Peers {
    #[inline]
    fn index_mut(&mut self, index: PeerIndex) -> &mut Peer {
        &mut self.peers[usize::from(index.0)]
    }
}
