//! The IP network around a switch, as Linux and the configuration describe it.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use rsvpx_wire::{Mac, Vlan};

use crate::{RouteTable, Settings};

/// A position in [`Settings::links`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct LinkId(pub u8);

impl LinkId {
    /// Between the state machine and the switch's own head end.
    pub(crate) const HEAD_END: Self = Self(Settings::MAX_LINKS as u8);
    /// Between the switch and Linux. It carries bare IP packets.
    pub const HOST: Self = Self(Self::HEAD_END.0 + 1);
    /// With those two.
    pub(crate) const COUNT: usize = Self::HOST.0 as usize + 1;

    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// A link, or one VLAN on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Segment {
    pub link: LinkId,
    pub vlan: Vlan,
}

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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum NextHop {
    /// Through `gateway`, or without one straight to the destination.
    On { segment: Segment, gateway: Option<Ipv4Addr> },
    /// Through a connected address, or through the node of a configured neighbour.
    Via(Ipv4Addr),
    /// A black hole, or a route over an interface that is not a link of this switch.
    Unreachable,
}
