//! All that the messages to a neighbour take from the routing snapshot and the settings.

use std::net::Ipv4Addr;

use rsvpx_ports::{MAX_FRAME, MAX_MTU};
use rsvpx_wire::{DelayTerms, Mac, PathProperties};

use crate::services::shared::Shared;
use crate::settings::Settings;
use crate::tables::neighbors::NeighborKey;
use crate::tables::routing::Routing;
use crate::time::whole_microseconds;

/// RFC 791.
pub(super) const MIN_MTU: usize = 68;
const TAGGED_ETHERNET_HEADER: usize = 18;

/// The way to a neighbour, as the routing snapshot gives it.
#[derive(Clone, Copy)]
pub(super) struct NeighborRoute {
    /// The neighbour, or the router in front of it.
    pub(super) first_hop: Ipv4Addr,
    pub(super) resolved_mac: Option<Mac>,
    pub(super) source_mac: Mac,
    pub(super) source: Ipv4Addr,
    /// The logical interface handle for the RSVP_HOP.
    pub(super) handle: u32,
    /// This switch's number for the link, if that is unnumbered.
    pub(super) unnumbered_id: Option<u32>,
    /// The longest IP packet to send.
    pub(super) max_packet: usize,
    pub(super) properties: PathProperties,
}

impl NeighborRoute {
    pub(super) fn to(key: NeighborKey, routing: &Routing, shared: &Shared) -> Self {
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
            handle: key.handle(),
            unnumbered_id: own.unnumbered.map(|ends| ends.id),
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
            handle: NeighborKey::head_end().handle(),
            unnumbered_id: None,
            max_packet: MAX_FRAME - TAGGED_ETHERNET_HEADER,
            properties: PathProperties { bandwidth: f32::MAX, mtu: u32::MAX, delay: None },
        }
    }
}
