//! The main IPv4 routing table.

use std::io;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteHeader, RouteMessage, RouteNextHopFlags, RouteType,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use rsvpx_datapath::{NextHop, Segment};
use socket2::{SockFilter, SockRef};

use super::interfaces::Interfaces;
use super::netlink::{Events, Requests};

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
    let mut routes = dump_all_tables(requests, |route| is_main(route).then(|| Route::parse(route, interfaces))?)?;
    // The sort is stable, so among equals the first wins, as it does in Linux.
    routes.sort_by_key(|route| (route.prefix, route.hop.down, route.metric));
    routes.dedup_by_key(|route| route.prefix);
    Ok(routes.into_iter().map(|route| (route.prefix, route.hop.next)).collect())
}

pub(super) fn dump_all_tables<T>(
    requests: &mut Requests,
    pick: impl Fn(&RouteMessage) -> Option<T>,
) -> io::Result<Vec<T>> {
    let mut request = RouteMessage::default();
    request.header.address_family = AddressFamily::Inet;
    requests.dump(RouteNetlinkMessage::GetRoute(request), |entry| match entry {
        RouteNetlinkMessage::NewRoute(route) => pick(&route),
        _ => None,
    })
}

/// Has the kernel drop the events of other tables. Those of the switch's own would wake it for every tunnel, and a
/// burst of them would overflow the socket.
pub(super) fn ignore_other_tables(events: &Events) -> io::Result<()> {
    use libc::{BPF_ABS, BPF_B, BPF_H, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET};
    const NLMSG_TYPE: u32 = 4;
    const RTM_TABLE: u32 = 20;
    let load = |size: u32, offset| SockFilter::new((BPF_LD | size | BPF_ABS) as u16, 0, 0, offset);
    let skip = |value, if_equal, if_not| SockFilter::new((BPF_JMP | BPF_JEQ) as u16, if_equal, if_not, value);
    let keep = |bytes| SockFilter::new(BPF_RET as u16, 0, 0, bytes);
    SockRef::from(events).attach_filter(&[
        // A filter loads in network byte order, and netlink is in the host's.
        load(BPF_H, NLMSG_TYPE),
        skip(libc::RTM_NEWROUTE.to_be().into(), 1, 0),
        skip(libc::RTM_DELROUTE.to_be().into(), 0, 2),
        load(BPF_B, RTM_TABLE),
        skip(RouteHeader::RT_TABLE_MAIN.into(), 0, 1),
        keep(u32::MAX),
        keep(0),
    ])
}

/// Whether this is a route of the main table, and for every type of service.
pub(super) fn is_main(RouteMessage { header, .. }: &RouteMessage) -> bool {
    header.address_family == AddressFamily::Inet
        && header.table == RouteHeader::RT_TABLE_MAIN
        && header.tos == 0
        && !header.flags.contains(RouteFlags::Cloned)
}

pub(super) fn prefix(route: &RouteMessage) -> Option<Ipv4Net> {
    let destination = route.attributes.iter().find_map(|attribute| match attribute {
        RouteAttribute::Destination(RouteAddress::Inet(address)) => Some(*address),
        _ => None,
    });
    Ipv4Net::new(destination.unwrap_or(Ipv4Addr::UNSPECIFIED), route.header.destination_prefix_length).ok()
}

impl Route {
    /// Linux spells out the hops of a next-hop object here too, unless `nexthop_compat_mode` is off.
    fn parse(route: &RouteMessage, interfaces: &Interfaces) -> Option<Self> {
        let (mut metric, mut segment, mut paths) = (0, None, &[][..]);
        for attribute in &route.attributes {
            match attribute {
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
        Some(Self { prefix: prefix(route)?, metric, hop })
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
