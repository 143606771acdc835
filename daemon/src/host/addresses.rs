//! The host's IPv4 addresses in the VRF of the switch's links.

use std::io;
use std::net::{IpAddr, Ipv4Addr};

use ipnet::Ipv4Net;
use netlink_packet_route::address::{AddressAttribute, AddressMessage};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use rsvpx_datapath::{NextHop, Segment};

use super::interfaces::Interfaces;
use super::netlink::Requests;

/// The same in every network namespace.
const LOOPBACK_IFINDEX: u32 = 1;

#[derive(Default)]
pub(super) struct Addresses {
    pub(super) on_links: Vec<(Segment, Ipv4Net)>,
    /// To the far ends of point-to-point links.
    pub(super) peer_routes: Vec<(Ipv4Net, NextHop)>,
    pub(super) others: Vec<Ipv4Addr>,
    pub(super) other_subnets: Vec<Ipv4Net>,
    pub(super) highest_on_loopback: Option<Ipv4Addr>,
}

struct Address {
    ifindex: u32,
    local: Ipv4Addr,
    /// The local address with its prefix length, or on a point-to-point link the peer's.
    connected: Ipv4Net,
}

impl Addresses {
    pub(super) fn dump(requests: &mut Requests, interfaces: &Interfaces) -> io::Result<Self> {
        let mut request = AddressMessage::default();
        request.header.family = AddressFamily::Inet;
        let mut addresses = Self::default();
        for address in requests.dump(RouteNetlinkMessage::GetAddress(request), Address::parse)? {
            if !interfaces.is_in_another_vrf(address.ifindex) {
                addresses.add(&address, interfaces);
            }
        }
        Ok(addresses)
    }

    /// `preferred` if the host has it, or else the highest address on a link.
    pub(super) fn source(&self, preferred: Ipv4Addr) -> Option<Ipv4Addr> {
        let is_own = self.others.contains(&preferred) || self.on_links.iter().any(|(_, own)| own.addr() == preferred);
        if is_own { Some(preferred) } else { self.highest_on_links() }
    }

    pub(super) fn highest_on_links(&self) -> Option<Ipv4Addr> {
        self.on_links.iter().map(|(_, address)| address.addr()).max()
    }

    fn add(&mut self, &Address { ifindex, local, connected }: &Address, interfaces: &Interfaces) {
        match interfaces.segment(ifindex) {
            Some(segment) if connected.addr() == local => self.on_links.push((segment, connected)),
            Some(segment) => {
                self.on_links.push((segment, local.into()));
                self.peer_routes.push((connected.trunc(), NextHop::On { segment, gateway: None }));
            }
            None => {
                self.others.push(local);
                self.other_subnets.push(connected.trunc());
            }
        }
        // A VRF's own device is its loopback interface.
        if ifindex == interfaces.vrf().map_or(LOOPBACK_IFINDEX, |vrf| vrf.ifindex) {
            self.highest_on_loopback = self.highest_on_loopback.max(Some(local));
        }
    }
}

impl Address {
    /// `None` for 127/8, which means nothing to a neighbour.
    fn parse(entry: RouteNetlinkMessage) -> Option<Self> {
        let RouteNetlinkMessage::NewAddress(entry) = entry else { return None };
        let (mut local, mut connected) = (None, None);
        for attribute in entry.attributes {
            match attribute {
                AddressAttribute::Local(IpAddr::V4(address)) => local = Some(address),
                AddressAttribute::Address(IpAddr::V4(address)) => connected = Some(address),
                _ => {}
            }
        }
        let local = local.filter(|address| !address.is_loopback())?;
        let connected = Ipv4Net::new(connected.unwrap_or(local), entry.header.prefix_len).ok()?;
        Some(Self { ifindex: entry.header.index, local, connected })
    }
}
