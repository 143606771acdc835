//! Linux's view of the network, through netlink.

mod addresses;
mod interfaces;
mod neighbours;
mod netlink;
mod routes;

use std::io;
use std::net::Ipv4Addr;
use std::os::fd::{AsFd, BorrowedFd};

use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use rsvpx_datapath::{Network, Segment};

use addresses::Addresses;
use interfaces::Interfaces;
use neighbours::Neighbours;
use netlink::{Events, Requests};

#[derive(Debug, thiserror::Error)]
pub enum HostError {
    #[error("there is no interface {0:?}; `ip link` lists those of this network namespace")]
    NoSuchInterface(String),
    #[error("the interface {0:?} is not Ethernet; name a NIC, a bond or a veth")]
    NotEthernet(String),
    #[error("asking Linux for a neighbour's MAC address needs CAP_NET_ADMIN; run as root, or grant that capability")]
    NotPermitted,
    #[error("cannot talk to Linux through netlink")]
    Netlink(#[from] io::Error),
}

/// The network namespace in which it was opened. It polls readable when [`Self::changed`] has news to look at.
pub struct Host {
    requests: Requests,
    events: Events,
    interfaces: Interfaces,
    neighbours: Neighbours,
}

impl Host {
    /// `interfaces` are the switch's links, in the order of its settings.
    pub fn open(interfaces: &[String]) -> Result<Self, HostError> {
        // Listening starts first, so that no change falls between a dump and its events.
        let events = Events::subscribe()?;
        let mut requests = Requests::connect()?;
        let interfaces = Interfaces::find(interfaces, &mut requests)?;
        Ok(Self { requests, events, interfaces, neighbours: Neighbours::default() })
    }

    /// Reads everything afresh.
    pub fn network(&mut self) -> Result<Network, HostError> {
        self.interfaces.refresh(&mut self.requests)?;
        let addresses = Addresses::dump(&mut self.requests, &self.interfaces)?;
        let mut routes = addresses.peer_routes;
        routes.extend(routes::dump(&mut self.requests, &self.interfaces)?);
        self.neighbours = Neighbours::dump(&mut self.requests, &self.interfaces)?;
        Ok(Network {
            links: self.interfaces.links().to_vec(),
            addresses: addresses.on_links,
            other_addresses: addresses.others,
            routes,
            macs: self.neighbours.macs(&self.interfaces),
            derive_macs: false,
        })
    }

    /// The highest address of the loopback interface outside 127/8, or else the highest on a link.
    pub fn default_router_id(&mut self) -> Result<Option<Ipv4Addr>, HostError> {
        let addresses = Addresses::dump(&mut self.requests, &self.interfaces)?;
        Ok(addresses.highest_on_loopback.or(addresses.on_links.iter().map(|(_, address)| address.addr()).max()))
    }

    /// Takes the waiting events, and says whether [`Self::network`] may now give something else. Never blocks.
    pub fn changed(&mut self) -> bool {
        use RouteNetlinkMessage::*;
        self.events.any(|event| match event {
            // Any interface counts: one that goes down takes its routes along, without an event for them.
            NewLink(link) | DelLink(link) => link.header.interface_family == AddressFamily::Unspec,
            NewRoute(route) | DelRoute(route) => routes::is_main(route),
            NewNeighbour(entry) => self.neighbours.changed_by_update(entry, &self.interfaces),
            DelNeighbour(entry) => self.neighbours.changed_by_removal(entry),
            _ => true,
        })
    }

    /// Has Linux ARP for a neighbour that is missing, failed or stale. A new MAC address arrives as a change.
    pub fn resolve(&mut self, segment: Segment, address: Ipv4Addr) -> Result<(), HostError> {
        let Some(ifindex) = self.interfaces.ifindex(segment) else { return Ok(()) };
        neighbours::resolve(&mut self.requests, ifindex, address).or_else(|error| match error.raw_os_error() {
            Some(libc::EPERM) => Err(HostError::NotPermitted),
            // The entry or its interface changed meanwhile, and an event will say how.
            Some(libc::EEXIST | libc::ENOENT | libc::ENODEV) => Ok(()),
            _ => Err(error.into()),
        })
    }
}

impl AsFd for Host {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.events.as_fd()
    }
}
