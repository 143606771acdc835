//! The IP network around a switch, as Linux and the configuration describe it.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use rsvpx_wire::Mac;

use super::route_table::{NextHop, RouteTable};
use crate::link::Segment;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Network {
    /// One for each link of the settings, in their order.
    pub links: Vec<LinkState>,
    /// The addresses on links. Each makes its subnet directly connected.
    pub addresses: Vec<(Segment, Ipv4Net)>,
    /// The host's other addresses, such as those of its loopback interface.
    pub other_addresses: Vec<Ipv4Addr>,
    /// The connected subnets of its other interfaces.
    pub other_subnets: Vec<Ipv4Net>,
    /// Linux's routes, of which there may be millions.
    pub table: RouteTable,
    /// A few more routes, which win over the table's for the same prefix. Of two for one prefix, the later one counts.
    pub routes: Vec<(Ipv4Net, NextHop)>,
    pub macs: Vec<(Segment, Ipv4Addr, Mac)>,
    /// There is no ARP in memory: a neighbour missing from `macs` has [`Mac::derived_from`] its address.
    pub derive_macs: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LinkState {
    pub mac: Mac,
    pub mtu: u32,
    pub up: bool,
    /// Linux's interface index; zero in memory.
    pub ifindex: u32,
    /// How often it has lost its carrier. So a fault shows even if it was over before anyone looked.
    pub outages: u32,
}
