//! The network of all tests. Each link carries 100 Mbit/s.
//!
//! ```text
//! HEAD ... UP ── link 0 ── switch ── link 1 ── DOWN ... TAIL
//!                             └───── link 2 ── SIDE
//! ```

use rsvpx_admission::Bandwidth;
use rsvpx_datapath::*;
use rsvpx_wire::{Mac, Vlan};

use super::*;

pub(crate) const HEAD: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 1);
pub(crate) const TAIL: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 9);
pub(crate) const ROUTER_ID: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
pub(crate) const UNROUTABLE: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);
pub(crate) const UP: Node = Node::new(0, 1);
pub(crate) const DOWN: Node = Node::new(1, 3);
pub(crate) const SIDE: Node = Node::new(2, 4);
pub(crate) const LINK_MEGABITS: u64 = 100;
/// The logical interface handle of every neighbour.
pub(crate) const HANDLE: u32 = 77;
/// That of the frames from [`Node::labelled`].
pub(crate) const LABELLED_LENGTH: usize = 100;

/// A neighbour of the switch.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Node {
    pub(crate) link: u8,
    pub(crate) vlan: u16,
    pub(crate) address: Ipv4Addr,
    /// Its address in the user plane.
    pub(crate) id: Ipv4Addr,
}

impl Node {
    pub(crate) const fn new(link: u8, host: u8) -> Self {
        Self { link, vlan: 0, address: Ipv4Addr::new(10, 0, link, host), id: Ipv4Addr::new(192, 0, 2, host) }
    }

    pub(crate) fn mac(self) -> [u8; 6] {
        Mac::derived_from(self.address).0
    }

    /// The switch's address on this neighbour's subnet.
    pub(crate) fn gateway(self) -> Ipv4Addr {
        Ipv4Addr::from_bits(self.address.to_bits() & !0xff | 2)
    }

    pub(crate) fn segment(self) -> Segment {
        Segment { link: LinkId(self.link), vlan: Vlan(self.vlan) }
    }

    /// The switch's number for the fibre to this neighbour.
    pub(crate) fn port(self) -> u32 {
        u32::from(self.id.octets()[3])
    }

    /// The neighbour's own number for it.
    pub(crate) fn remote_port(self) -> u32 {
        self.port() + 100
    }

    pub(crate) fn hop(self) -> Object {
        object(RSVP_HOP, 1, &[self.address.into(), HANDLE])
    }

    /// An IF_ID hop with one IF_INDEX.
    pub(crate) fn hop_with_interface(self, node: Ipv4Addr, interface: u32) -> Object {
        object(RSVP_HOP, 3, &[self.address.into(), HANDLE, 3 << 16 | 12, node.into(), interface])
    }

    /// Addressed to the switch.
    pub(crate) fn direct(self, payload: Vec<u8>) -> Packet {
        Packet {
            destination_mac: switch_mac(self.link),
            source_mac: self.mac(),
            vlan: self.vlan,
            source: self.address,
            destination: self.gateway(),
            ttl: 64,
            router_alert: false,
            identification: 1,
            offset: 0,
            more_fragments: false,
            payload,
        }
    }

    /// A frame for the switch, with what passes for IPv4 under one label.
    pub(crate) fn labelled(self, label: u32) -> Vec<u8> {
        let entry = (label << 12 | 1 << 8 | 64).to_be_bytes();
        let mut frame = [&switch_mac(self.link)[..], &self.mac(), &[0x88, 0x47], &entry, &[0x45]].concat();
        frame.resize(LABELLED_LENGTH, 0);
        frame
    }

    /// Addressed as a router would: an in-band Path or PathTear goes from end to end.
    pub(crate) fn packet(self, message: &Message) -> Packet {
        let direct = Packet { ttl: message.ttl, ..self.direct(message.bytes()) };
        let in_band = message.find(RSVP_HOP).is_some_and(|hop| hop.c_type == 1);
        match message.find(SESSION) {
            Some(session) if in_band && matches!(message.kind, Path | PathTear) => {
                Packet { source: HEAD, destination: session.words[0].into(), router_alert: true, ..direct }
            }
            _ => direct,
        }
    }
}

pub(crate) fn switch_mac(link: u8) -> [u8; 6] {
    [2, 0xee, 0, 0, 0, link]
}

#[derive(Clone)]
pub(crate) struct Setup {
    pub(crate) settings: Settings,
    pub(crate) network: Network,
}

impl Setup {
    pub(crate) fn mpls() -> Self {
        let nodes = [UP, DOWN, SIDE];
        let bandwidth = Bandwidth::from_bits_per_second(LINK_MEGABITS * 1_000_000);
        let links = nodes.map(|node| LinkSettings::unscheduled(format!("eth{}", node.link), bandwidth)).into();
        let state =
            |node: Node| LinkState { mac: Mac(switch_mac(node.link)), mtu: 1500, up: true, ifindex: 0, outages: 0 };
        let mut setup = Self {
            settings: Settings { links, max_connections: 2000, ..Settings::new(ROUTER_ID) },
            network: Network { links: nodes.map(state).into(), derive_macs: true, ..Network::default() },
        };
        nodes.into_iter().for_each(|node| setup.add_subnet(node));
        setup.add_route("203.0.113.0/24", DOWN.address);
        setup
    }

    /// Each neighbour has one fibre with so many slots or wavelengths.
    pub(crate) fn circuits(switching: Switching, slots: usize) -> Self {
        let port =
            |node: Node| PortSettings { id: node.port(), neighbor: node.id, remote_id: node.remote_port(), slots };
        let mapping = |node: Node| NeighborSettings { node: node.id, control: node.address };
        let mut setup = Self::mpls();
        setup.settings.switching = switching;
        setup.settings.ports = [UP, DOWN, SIDE].map(port).into();
        setup.settings.neighbors = [UP, DOWN, SIDE].map(mapping).into();
        setup.add_route("203.0.113.0/24", DOWN.id);
        setup
    }

    pub(crate) fn sonet(slots: usize) -> Self {
        Self::circuits(Switching::Sonet, slots)
    }

    pub(crate) fn changed(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }

    pub(crate) fn add_subnet(&mut self, node: Node) {
        self.network.addresses.push((node.segment(), ipnet::Ipv4Net::new(node.gateway(), 24).unwrap()));
    }

    pub(crate) fn add_route(&mut self, prefix: &str, via: Ipv4Addr) {
        self.network.routes.push((prefix.parse().unwrap(), NextHop::Via(via)));
    }
}
