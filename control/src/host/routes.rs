//! The main IPv4 routing table.

use std::io;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteHeader, RouteMessage, RouteNextHopFlags, RouteType,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use rsvpx_datapath::{NextHop, Segment};

use super::interfaces::Interfaces;
use super::netlink::Requests;

struct Route {
    prefix: Ipv4Net,
    metric: u32,
    hop: Hop,
}

struct Hop {
    next: NextHop,
    down: bool,
}

/// The best route for each prefix.
pub(super) fn dump(requests: &mut Requests, interfaces: &Interfaces) -> io::Result<Vec<(Ipv4Net, NextHop)>> {
    let mut request = RouteMessage::default();
    request.header.address_family = AddressFamily::Inet;
    let mut routes = requests.dump(RouteNetlinkMessage::GetRoute(request), |entry| match entry {
        RouteNetlinkMessage::NewRoute(route) if is_main(&route) => Route::parse(&route, interfaces),
        _ => None,
    })?;
    // The sort is stable, so among equals the first wins, as it does in Linux.
    routes.sort_by_key(|route| (route.prefix, route.hop.down, route.metric));
    routes.dedup_by_key(|route| route.prefix);
    Ok(routes.into_iter().map(|route| (route.prefix, route.hop.next)).collect())
}

/// Whether this is a route of the main table, and for every type of service.
pub(super) fn is_main(RouteMessage { header, .. }: &RouteMessage) -> bool {
    header.address_family == AddressFamily::Inet
        && header.table == RouteHeader::RT_TABLE_MAIN
        && header.tos == 0
        && !header.flags.contains(RouteFlags::Cloned)
}

impl Route {
    /// Linux spells out the hops of a next-hop object here too, unless `nexthop_compat_mode` is off.
    fn parse(route: &RouteMessage, interfaces: &Interfaces) -> Option<Self> {
        let (mut destination, mut metric, mut segment, mut paths) = (Ipv4Addr::UNSPECIFIED, 0, None, &[][..]);
        for attribute in &route.attributes {
            match attribute {
                RouteAttribute::Destination(RouteAddress::Inet(address)) => destination = *address,
                RouteAttribute::Priority(priority) => metric = *priority,
                RouteAttribute::Oif(ifindex) if route.header.kind == RouteType::Unicast => {
                    segment = interfaces.segment(*ifindex);
                }
                RouteAttribute::MultiPath(hops) => paths = hops,
                _ => {}
            }
        }
        let paths = paths.iter().map(|path| Hop {
            next: next_hop(interfaces.segment(path.interface_index), &path.attributes),
            down: path.flags.intersects(RouteNextHopFlags::Dead | RouteNextHopFlags::Linkdown),
        });
        let hop = paths.min_by_key(|hop| (hop.down, hop.next == NextHop::Unreachable)).unwrap_or_else(|| Hop {
            next: next_hop(segment, &route.attributes),
            down: route.header.flags.intersects(RouteFlags::Dead | RouteFlags::Linkdown),
        });
        Some(Self { prefix: Ipv4Net::new(destination, route.header.destination_prefix_length).ok()?, metric, hop })
    }
}

fn next_hop(segment: Option<Segment>, attributes: &[RouteAttribute]) -> NextHop {
    let mut gateway = None;
    for attribute in attributes {
        match attribute {
            RouteAttribute::Gateway(RouteAddress::Inet(address)) => gateway = Some(*address),
            // An IPv6 gateway (RFC 8950) cannot be an IPv4 RSVP hop.
            RouteAttribute::Via(_) => return NextHop::Unreachable,
            _ => {}
        }
    }
    segment.map_or(NextHop::Unreachable, |segment| NextHop::On { segment, gateway })
}
