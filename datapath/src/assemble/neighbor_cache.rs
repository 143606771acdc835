//! What one thread needs at hand to speak to each neighbour.

use std::ops::{Index, IndexMut};

use arrayvec::ArrayVec;
use rsvpx_wire::{Bundler, Envelope, EthernetHeader, IpHeader, Mac, MessageId, Writer};

use super::neighbor_route::{MIN_MTU, NeighborRoute};
use super::outgoing::Addressing;
use crate::services::shared::Shared;
use crate::settings::{Settings, Signer};
use crate::tables::neighbors::{NeighborKey, RefreshCapabilities, Support};
use crate::tables::routing::Routing;
use crate::time::Time;

pub(super) const MAX_NEIGHBORS: usize = 1024;
/// At most half of the lookup cells are in use.
const LOOKUP_BITS: u32 = 11;
const VACANT: u16 = u16::MAX;
/// As many acknowledgements as one Ack message carries.
pub(super) const MAX_OWED_ACKS: usize = 120;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct NeighborIndex(u16);

/// All that a message can show of its sender, packed in one word. The switch learns only from a word that has changed.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct SenderTraits(u64);

impl SenderTraits {
    const NONE: Self = Self(u64::MAX);

    #[inline(always)]
    pub(super) fn new(Mac([a, b, c, d, e, f]): Mac, flag: bool, has_message_id: bool) -> Self {
        // Two loads fetch the MAC, where one array of eight bytes would be put together byte by byte.
        let mac = u64::from(u32::from_le_bytes([a, b, c, d])) | u64::from(u16::from_le_bytes([e, f])) << 32;
        Self(mac << 2 | u64::from(has_message_id) << 1 | u64::from(flag))
    }

    /// The arguments of [`Self::new`].
    pub(super) fn unpack(self) -> (Mac, bool, bool) {
        let [mac @ .., _, _] = (self.0 >> 2).to_le_bytes();
        (Mac(mac), self.0 & 1 != 0, self.0 & 2 != 0)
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
    pub(super) ethernet: EthernetHeader,
    /// Until this time, a message to the neighbour is one frame with no identifier, signature or Bundle. Any change
    /// that may end that state resets the time.
    pub(super) plain_until: Time,
    /// The same for one frame that has an identifier, and perhaps acknowledgements.
    pub(super) numbered_until: Time,
    pub(super) ask_for_mac_at: Time,
    /// How many frames wait for its MAC.
    pub(super) parked: usize,
    pub(super) bundler: Option<Bundler>,
    /// Whether the assembler's two lists name this neighbour.
    pub(super) listed_for_bundle: bool,
    pub(super) listed_for_acks: bool,
    pub(super) owed_acks: ArrayVec<MessageId, MAX_OWED_ACKS>,
}

impl CachedNeighbor {
    #[inline(always)]
    pub(super) fn mac(&self) -> Option<Mac> {
        Some(self.mac).filter(|&mac| mac != Mac::UNKNOWN)
    }

    /// Call this after changing the route, the support or the heard MAC.
    pub(super) fn reconsider(&mut self, settings: &Settings) {
        self.mac = self.route.resolved_mac.unwrap_or(self.heard_mac);
        self.ethernet = EthernetHeader::new(self.mac, self.route.source_mac, self.key.segment().vlan);
        self.capabilities = RefreshCapabilities::towards(self.support.unwrap_or_default(), settings);
        if self.key.is_head_end() {
            (self.capabilities, self.ask_for_mac_at) = (RefreshCapabilities::default(), Time::NEVER);
        }
        (self.plain_until, self.numbered_until, self.last_traits) =
            (Time::default(), Time::default(), SenderTraits::NONE);
    }

    /// Writes the first `count` of the owed acknowledgements, which are then owed no longer.
    #[inline(never)]
    pub(super) fn write_acks(&mut self, count: usize, out: &mut Writer<'_>) {
        let room =
            out.reserve(count * MessageId::LENGTH).unwrap_or_default().as_chunks_mut::<{ MessageId::LENGTH }>().0;
        room.iter_mut().zip(&self.owed_acks).for_each(|(place, ack)| ack.emit_ack(&mut Writer::new(place)));
        if count == self.owed_acks.len() { self.owed_acks.clear() } else { _ = self.owed_acks.drain(..count) }
    }

    /// The longest IP packet that is still short enough once it is signed.
    pub(super) fn room(&self) -> usize {
        (self.route.max_packet - if self.has_key { Signer::MAX_LENGTH } else { 0 }).max(MIN_MTU)
    }

    /// Whether a message need not be signed, bundled or parked.
    #[inline(always)]
    pub(super) fn takes_frames_at_once(&self) -> bool {
        !self.has_key && !self.capabilities.bundles && !self.has_open_bundle() && self.mac().is_some()
    }

    #[inline(always)]
    pub(super) fn note_shortcuts(&mut self) {
        match (self.takes_frames_at_once(), self.capabilities.message_ids) {
            (true, true) => self.numbered_until = self.ask_for_mac_at,
            (true, false) if self.owed_acks.is_empty() => self.plain_until = self.ask_for_mac_at,
            _ => {}
        }
    }

    #[inline(always)]
    pub(super) fn has_open_bundle(&self) -> bool {
        self.bundler.as_ref().is_some_and(|bundler| !bundler.is_empty())
    }

    #[inline(always)]
    pub(super) fn ip_header(&self, addressing: Addressing) -> IpHeader {
        match addressing {
            Addressing::Neighbor { ttl } => {
                IpHeader { source: self.route.source, destination: self.key.address(), ttl, router_alert: false }
            }
            Addressing::Beyond { source, destination, ttl, router_alert } => {
                IpHeader { source, destination, ttl, router_alert }
            }
        }
    }

    #[inline]
    pub(super) fn envelope(&self, addressing: Addressing) -> Envelope {
        let IpHeader { source, destination, ttl, router_alert } = self.ip_header(addressing);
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
    lookup: [u16; 1 << LOOKUP_BITS],
}

impl NeighborCache {
    pub(super) fn new() -> Self {
        Self { neighbors: Vec::with_capacity(MAX_NEIGHBORS), lookup: [VACANT; _] }
    }

    /// The neighbour's index, or else the vacant cell for it.
    #[inline(always)]
    fn probe(&self, key: NeighborKey) -> Result<NeighborIndex, usize> {
        let mut cell = key.spread(LOOKUP_BITS);
        while let Some(neighbor) = self.neighbors.get(usize::from(self.lookup[cell])) {
            if neighbor.key == key {
                return Ok(NeighborIndex(self.lookup[cell]));
            }
            std::hint::cold_path();
            cell = (cell + 1) % self.lookup.len();
        }
        Err(cell)
    }

    #[inline(always)]
    pub(super) fn find(&self, key: NeighborKey) -> Option<NeighborIndex> {
        self.probe(key).ok()
    }

    /// The neighbour, if it is in the first cell that a search tries, as nearly all are.
    #[inline(always)]
    pub(super) fn find_at_once(&self, key: NeighborKey) -> Option<NeighborIndex> {
        let index = self.lookup[key.spread(LOOKUP_BITS)];
        (self.neighbors.get(usize::from(index))?.key == key).then_some(NeighborIndex(index))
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
                ethernet: EthernetHeader::new(Mac::UNKNOWN, Mac::UNKNOWN, key.segment().vlan),
                plain_until: Time::default(),
                numbered_until: Time::default(),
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

    #[inline(always)]
    fn index(&self, index: NeighborIndex) -> &CachedNeighbor {
        &self.neighbors[usize::from(index.0)]
    }
}

impl IndexMut<NeighborIndex> for NeighborCache {
    #[inline(always)]
    fn index_mut(&mut self, index: NeighborIndex) -> &mut CachedNeighbor {
        &mut self.neighbors[usize::from(index.0)]
    }
}
