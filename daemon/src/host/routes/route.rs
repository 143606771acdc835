//! One IPv4 route as Linux describes it, and what an event does to the routes of its prefix.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use libc::{RTA_DST, RTA_GATEWAY, RTA_METRICS, RTA_MULTIPATH, RTA_OIF, RTA_PREFSRC, RTA_PRIORITY, RTA_TABLE};
use netlink_packet_core::{NLM_F_APPEND, NLM_F_REPLACE};

use crate::host::marks::PROTOCOL;
use crate::host::raw::{self, RawMessage};

// From linux/rtnetlink.h.
const RTA_VIA: u16 = 18;
const RTA_ENCAP: u16 = 22;
const RTA_NH_ID: u16 = 30;
const RTNH_F_DEAD: u8 = 1;
const RTMSG_LENGTH: usize = 12;
const RTNEXTHOP_LENGTH: usize = 8;

/// All of a route but its prefix.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct KernelRoute {
    metric: u32,
    pub(super) target: Target,
    /// The preferred source address. Linux removes the route with it.
    pub(super) source: Option<Ipv4Addr>,
    /// A hash of what else tells two routes apart, such as their protocols.
    details: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Target {
    /// A black hole, or the like.
    Nowhere,
    Paths(Vec<Path>),
    /// The ID of a next-hop object.
    NexthopObject(u32),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Path {
    pub(super) ifindex: u32,
    pub(super) gateway: Gateway,
    /// Linux sets and clears this without an event.
    pub(super) is_dead: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) enum Gateway {
    #[default]
    None,
    Ipv4(Ipv4Addr),
    /// An IPv6 gateway (RFC 8950) cannot be an IPv4 RSVP hop.
    Ipv6,
}

/// Where a route goes among those of its prefix and metric, or that it goes away.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Action {
    Prepend,
    Append,
    ReplaceFirst,
    Delete,
}

/// An event, or an entry of a dump.
pub(in crate::host) struct RouteMessage {
    pub(in crate::host) table: u32,
    pub(super) protocol: u8,
    pub(in crate::host) prefix: Ipv4Net,
    pub(super) action: Action,
    pub(super) route: KernelRoute,
}

impl RouteMessage {
    /// Asks for every IPv4 route, or with strict checking for those of one table.
    pub(super) fn dump_request(table: u32) -> RawMessage {
        let mut header = [0; RTMSG_LENGTH];
        header[0] = libc::AF_INET as u8;
        RawMessage::request(libc::RTM_GETROUTE, &header, &raw::attribute(RTA_TABLE, &table.to_ne_bytes()))
    }

    /// `None` unless the message is about an IPv4 route that forwards, or refuses, every type of service.
    pub(in crate::host) fn parse(message: &RawMessage) -> Option<Self> {
        let action = match message.kind {
            libc::RTM_DELROUTE => Action::Delete,
            libc::RTM_NEWROUTE if message.flags & NLM_F_REPLACE != 0 => Action::ReplaceFirst,
            libc::RTM_NEWROUTE if message.flags & NLM_F_APPEND != 0 => Action::Append,
            libc::RTM_NEWROUTE => Action::Prepend,
            _ => return None,
        };
        let (header, attributes) = message.payload.split_first_chunk::<RTMSG_LENGTH>()?;
        let [family, length, _, tos, table, protocol, scope, kind, flags @ ..] = *header;
        let flags = u32::from_ne_bytes(flags);
        // A VRF keeps the routes to the host's own addresses in the same table as the others.
        let is_own_address = matches!(kind, libc::RTN_LOCAL | libc::RTN_BROADCAST) && protocol == libc::RTPROT_KERNEL;
        if family != libc::AF_INET as u8 || tos != 0 || flags & libc::RTM_F_CLONED != 0 || is_own_address {
            return None;
        }
        let (mut table, mut destination, mut metric) = (table.into(), Ipv4Addr::UNSPECIFIED, 0);
        let (mut source, mut object, mut ifindex, mut paths) = (None, None, 0, None);
        let (mut metrics, mut encapsulation) = (None, None);
        for (kind, value) in raw::attributes(attributes) {
            match kind {
                RTA_TABLE => table = raw::number(value)?,
                RTA_DST => destination = address(value)?,
                RTA_PRIORITY => metric = raw::number(value)?,
                RTA_PREFSRC => source = address(value),
                RTA_NH_ID => object = raw::number(value),
                RTA_OIF => ifindex = raw::number(value)?,
                RTA_MULTIPATH => paths = Some(raw::records(value).filter_map(Path::parse).collect()),
                RTA_METRICS => metrics = Some(value),
                RTA_ENCAP => encapsulation = Some(value),
                _ => {}
            }
        }
        let only_path =
            || vec![Path { ifindex, gateway: gateway(attributes), is_dead: flags as u8 & RTNH_F_DEAD != 0 }];
        // With `nexthop_compat_mode`, Linux also spells an object out. That part changes with the object.
        let target = match object {
            Some(id) => Target::NexthopObject(id),
            None if kind == libc::RTN_UNICAST => Target::Paths(paths.unwrap_or_else(only_path)),
            None => Target::Nowhere,
        };
        let mut details = DefaultHasher::new();
        (protocol, scope, metrics, object.is_none().then_some((kind, encapsulation))).hash(&mut details);
        let route = KernelRoute { metric, target, source, details: details.finish() };
        Some(Self { table, protocol, prefix: Ipv4Net::new(destination, length).ok()?.trunc(), action, route })
    }
}

impl Path {
    fn parse(record: &[u8]) -> Option<Self> {
        let (&[_, _, flags, _, ifindex @ ..], attributes) = record.split_first_chunk::<RTNEXTHOP_LENGTH>()?;
        let is_dead = flags & RTNH_F_DEAD != 0;
        Some(Self { ifindex: u32::from_ne_bytes(ifindex), gateway: gateway(attributes), is_dead })
    }
}

impl KernelRoute {
    /// Whether Linux takes the two for one route.
    fn is_same_as(&self, other: &Self) -> bool {
        let ends = |path: &Path| (path.ifindex, path.gateway);
        (self.metric, self.source, self.details) == (other.metric, other.source, other.details)
            && match (&self.target, &other.target) {
                (Target::Paths(own), Target::Paths(others)) => own.iter().map(ends).eq(others.iter().map(ends)),
                (own, others) => own == others,
            }
    }

    /// Whether several of `routes` have this route's metric, so that only their order tells which one is replaced.
    pub(super) fn has_tie_among(&self, routes: &[Self]) -> bool {
        routes.iter().filter(|route| route.metric == self.metric).count() > 1
    }
}

impl Action {
    /// Does to the routes of one prefix, the best first, what Linux did to them. Doing it twice does no harm.
    pub(super) fn apply(self, route: &KernelRoute, routes: &mut Vec<KernelRoute>) {
        let first = routes.partition_point(|other| other.metric < route.metric);
        let end = routes.partition_point(|other| other.metric <= route.metric);
        match (self, routes.iter().position(|other| other.is_same_as(route))) {
            (Self::Delete, Some(known)) => _ = routes.remove(known),
            (Self::Delete, None) => {}
            (_, Some(known)) => routes[known] = route.clone(),
            (Self::ReplaceFirst, None) if first < end => routes[first] = route.clone(),
            (Self::Append, None) => routes.insert(end, route.clone()),
            (_, None) => routes.insert(first, route.clone()),
        }
    }
}

fn gateway(attributes: &[u8]) -> Gateway {
    let found = raw::attributes(attributes).find_map(|(kind, value)| match kind {
        RTA_GATEWAY => address(value).map(Gateway::Ipv4),
        RTA_VIA => Some(Gateway::Ipv6),
        _ => None,
    });
    found.unwrap_or_default()
}

pub(super) fn address(value: &[u8]) -> Option<Ipv4Addr> {
    <[u8; 4]>::try_from(value).ok().map(Ipv4Addr::from)
}

/// Many kernels are built without VRFs, so these routes are made up.
/// `None` unless the message is about a route of this table that no switch has made.
pub(super) fn parse_in(table: u32, message: &RawMessage) -> Option<RouteMessage> {
    RouteMessage::parse(message).filter(|message| message.table == table && message.protocol != PROTOCOL)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_table_1000(kind: u8) -> Option<RouteMessage> {
        let header = [libc::AF_INET as u8, 32, 0, 0, libc::RT_TABLE_COMPAT, libc::RTPROT_KERNEL, 0, kind, 0, 0, 0, 0];
        let attributes = [raw::attribute(RTA_TABLE, &1000u32.to_ne_bytes()), raw::attribute(RTA_DST, &[10, 0, 0, 1])];
        RouteMessage::parse(&RawMessage::request(libc::RTM_NEWROUTE, &header, &attributes.concat()))
    }

    #[test]
    fn a_vrf_has_a_table_of_any_number_and_its_own_addresses_are_no_routes() {
        let message = in_table_1000(libc::RTN_UNICAST).unwrap();
        assert_eq!((message.table, message.prefix), (1000, "10.0.0.1/32".parse().unwrap()));
        assert!(in_table_1000(libc::RTN_LOCAL).is_none() && in_table_1000(libc::RTN_BROADCAST).is_none());
    }
}
