//! What one thread needs at hand to speak to each neighbour.

use std::net::Ipv4Addr;
use std::ops::{Index, IndexMut};

use arrayvec::ArrayVec;
use rsvpx_ports::{MAX_FRAME, MAX_MTU};
use rsvpx_wire::{Bundler, DelayTerms, Envelope, Mac, MessageId, PathProperties};

use super::outgoing::Addressing;
use crate::services::shared::Shared;
use crate::settings::{Settings, Signer};
use crate::tables::neighbors::{NeighborKey, RefreshCapabilities, Support};
use crate::tables::routing::Routing;
use crate::time::{Time, whole_microseconds};

pub(super) const MAX_NEIGHBORS: usize = 1024;
/// At most half of the lookup cells are in use.
const LOOKUP_BITS: u32 = 11;
const VACANT: u16 = u16::MAX;
/// RFC 791.
const MIN_MTU: usize = 68;
const TAGGED_ETHERNET_HEADER: usize = 18;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct NeighborIndex(u16);

/// The way to a neighbour, as the routing snapshot gives it.
#[derive(Clone, Copy)]
pub(super) struct NeighborRoute {
    /// The neighbour, or the router in front of it.
    pub(super) first_hop: Ipv4Addr,
    resolved_mac: Option<Mac>,
    pub(super) source_mac: Mac,
    pub(super) source: Ipv4Addr,
    /// The longest IP packet to send.
    pub(super) max_packet: usize,
    pub(super) properties: PathProperties,
}

impl NeighborRoute {
    fn to(key: NeighborKey, routing: &Routing, shared: &Shared) -> Self {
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

/// All that a message can show of its sender, packed in one word. The switch learns only from a word that has changed.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct SenderTraits(u64);

impl SenderTraits {
    const NONE: Self = Self(u64::MAX);

    #[inline(always)]
    pub(super) fn new(Mac([a, b, c, d, e, f]): Mac, flag: bool, has_message_id: bool) -> Self {
        // Two loads fetch the MAC, where one array of eight bytes would be put together byte by byte.
        let mac = u64::from(u32::from_ne_bytes([a, b, c, d])) | u64::from(u16::from_ne_bytes([e, f])) << 32;
        Self(mac << 2 | u64::from(flag) << 1 | u64::from(has_message_id))
    }
}

pub(super) struct CachedNeighbor {
    pub(super) key: NeighborKey,
    pub(super) route: NeighborRoute,
    /// The neighbour's support, as the shared table last had it.
    pub(super) support: Option<Support>,
    pub(super) capabilities: RefreshCapabilities,
    pub(super) has_key: bool,
    pub(super) last_traits: SenderTraits,
    /// The source MAC of the neighbour's last frame. That MAC serves until Linux has resolved the address.
    pub(super) heard_mac: Mac,
    /// [`Mac::UNKNOWN`] if there is neither a resolved nor a heard one.
    mac: Mac,
    /// Until this time, a message to the neighbour is one frame with no identifier, signature or Bundle. Any change
    /// that may end that state resets the time.
    pub(super) plain_until: Time,
    pub(super) ask_for_mac_at: Time,
    /// How many frames wait for its MAC.
    pub(super) parked: usize,
    pub(super) bundler: Option<Bundler>,
    /// Whether the assembler's two lists name this neighbour.
    pub(super) listed_for_bundle: bool,
    pub(super) listed_for_acks: bool,
    /// This holds as many acknowledgements as one Ack message carries.
    pub(super) owed_acks: ArrayVec<MessageId, 120>,
}

impl CachedNeighbor {
    #[inline]
    pub(super) fn mac(&self) -> Option<Mac> {
        Some(self.mac).filter(|&mac| mac != Mac::UNKNOWN)
    }

    /// Call this after changing the route, the support or the heard MAC.
    pub(super) fn reconsider(&mut self, settings: &Settings) {
        self.mac = self.route.resolved_mac.unwrap_or(self.heard_mac);
        self.capabilities = RefreshCapabilities::towards(self.support.unwrap_or_default(), settings);
        if self.key.is_head_end() {
            (self.capabilities, self.ask_for_mac_at) = (RefreshCapabilities::default(), Time::NEVER);
        }
        (self.plain_until, self.last_traits) = (Time::default(), SenderTraits::NONE);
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
        (self.route.max_packet - if self.has_key { Signer::MAX_LENGTH } else { 0 }).max(MIN_MTU)
    }

    /// Whether a message need not be signed, bundled or parked.
    #[inline]
    pub(super) fn takes_frames_at_once(&self) -> bool {
        !self.has_key && !self.capabilities.bundles && !self.has_open_bundle() && self.mac().is_some()
    }

    #[inline]
    pub(super) fn note_if_plain(&mut self) {
        if !self.capabilities.message_ids && self.owed_acks.is_empty() && self.takes_frames_at_once() {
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
            Addressing::Neighbor { ttl } => (self.route.source, self.key.address(), ttl, false),
            Addressing::Beyond { source, destination, ttl, router_alert } => (source, destination, ttl, router_alert),
        };
        Envelope {
            destination_mac: self.mac,
            source_mac: self.route.source_mac,
            vlan: self.key.segment().vlan,
            source,
            destination,
            ttl,
            router_alert,
        }
    }
}

/// When the cache is full, the assembler sends what is pending and starts the cache afresh.
pub(super) struct NeighborCache {
    neighbors: Vec<CachedNeighbor>,
    lookup: Box<[u16; 1 << LOOKUP_BITS]>,
}

impl NeighborCache {
    pub(super) fn new() -> Self {
        Self { neighbors: Vec::with_capacity(MAX_NEIGHBORS), lookup: Box::new([VACANT; _]) }
    }

    /// The neighbour's index, or else the vacant cell for it.
    #[inline(always)]
    fn probe(&self, key: NeighborKey) -> Result<NeighborIndex, usize> {
        let mut cell = key.spread(LOOKUP_BITS);
        while let Some(neighbor) = self.neighbors.get(usize::from(self.lookup[cell])) {
            if neighbor.key == key {
                return Ok(NeighborIndex(self.lookup[cell]));
            }
            cell = (cell + 1) % self.lookup.len();
        }
        Err(cell)
    }

    #[inline]
    pub(super) fn find(&self, key: NeighborKey) -> Option<NeighborIndex> {
        self.probe(key).ok()
    }

    pub(super) fn is_full(&self) -> bool {
        self.neighbors.len() == MAX_NEIGHBORS
    }

    pub(super) fn insert(&mut self, key: NeighborKey, routing: &Routing, shared: &Shared) -> NeighborIndex {
        self.probe(key).unwrap_or_else(|cell| {
            self.lookup[cell] = self.neighbors.len() as u16;
            let mut neighbor = CachedNeighbor {
                key,
                route: NeighborRoute::to(key, routing, shared),
                support: shared.neighbors.support(key),
                capabilities: RefreshCapabilities::default(),
                has_key: shared.guard.has_key_for(key.address()),
                last_traits: SenderTraits::NONE,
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
            neighbor.reconsider(&shared.settings);
            self.neighbors.push(neighbor);
            NeighborIndex(self.lookup[cell])
        })
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut CachedNeighbor> {
        self.neighbors.iter_mut()
    }

    pub(super) fn clear(&mut self) {
        self.neighbors.clear();
        self.lookup.fill(VACANT);
    }

    pub(super) fn follow(&mut self, routing: &Routing, shared @ Shared { settings, guard, .. }: &Shared) {
        for neighbor in &mut self.neighbors {
            neighbor.has_key = guard.has_key_for(neighbor.key.address());
            let before = std::mem::replace(&mut neighbor.route, NeighborRoute::to(neighbor.key, routing, shared));
            if before.resolved_mac.is_some() && neighbor.route.resolved_mac.is_none() {
                neighbor.ask_for_mac_at = Time::default();
            }
            neighbor.reconsider(settings);
        }
    }

    pub(super) fn reread_support(&mut self, shared: &Shared) {
        for neighbor in &mut self.neighbors {
            neighbor.support = shared.neighbors.support(neighbor.key);
            neighbor.reconsider(&shared.settings);
        }
    }
}

impl Index<NeighborIndex> for NeighborCache {
    type Output = CachedNeighbor;

    #[inline]
    fn index(&self, index: NeighborIndex) -> &CachedNeighbor {
        &self.neighbors[usize::from(index.0)]
    }
}

impl IndexMut<NeighborIndex> for NeighborCache {
    #[inline]
    fn index_mut(&mut self, index: NeighborIndex) -> &mut CachedNeighbor {
        &mut self.neighbors[usize::from(index.0)]
    }
}
