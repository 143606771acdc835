//! Linux's view of the network, through netlink.

mod addresses;
mod diversion;
mod interfaces;
mod neighbours;
mod netlink;
mod nic_watch;
mod routes;
mod survey;
mod table;
mod xdp_features;

use std::net::Ipv4Addr;
use std::os::fd::{AsFd, BorrowedFd};
use std::{io, mem};

use ipnet::Ipv4Net;
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use netlink_sys::protocols::NETLINK_ROUTE;
use rsvpx_datapath::{Network, NextHop, Segment};

use addresses::Addresses;
pub use diversion::Detour;
use diversion::Diversion;
use interfaces::Interfaces;
use neighbours::{Neighbours, Wanted};
use netlink::{Events, Requests};
pub(crate) use nic_watch::NicWatch;
pub use survey::{Survey, Surveyed};
pub use table::Audience;
use table::Table;

#[derive(Debug, thiserror::Error)]
pub enum HostError {
    #[error("there is no interface {0:?}; `ip link` lists those of this network namespace")]
    NoSuchInterface(String),
    #[error("the interface {0:?} is not Ethernet; name a NIC, a bond or a veth")]
    NotEthernet(String),
    #[error("asking Linux for a neighbour's MAC address needs CAP_NET_ADMIN; run as root, or grant that capability")]
    NotPermitted,
    #[error("cannot have Linux route traffic to the switch, which needs CAP_NET_ADMIN and policy routing")]
    Divert(#[source] io::Error),
    #[error("cannot talk to Linux through netlink")]
    Netlink(#[from] io::Error),
}

/// The network namespace in which it was opened. It polls readable when [`Self::changed`] has news to look at.
pub struct Host {
    requests: Requests,
    events: Events,
    interfaces: Interfaces,
    addresses: Addresses,
    neighbours: Neighbours,
    /// The one table that is slow to read. `None` once an event has outdated it.
    routes: Option<Vec<(Ipv4Net, NextHop)>>,
    outdated: bool,
    wanted: Wanted,
    /// At most one for each audience.
    diversions: Vec<Diversion>,
}

impl Host {
    /// `interfaces` are the switch's links, in the order of its settings.
    pub fn open(interfaces: &[String]) -> Result<Self, HostError> {
        use libc::{RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV4_ROUTE, RTNLGRP_LINK, RTNLGRP_NEIGH, RTNLGRP_NEXTHOP};
        // Deleting a next-hop object deletes its routes without an event for them.
        let groups = [RTNLGRP_LINK, RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV4_ROUTE, RTNLGRP_NEXTHOP, RTNLGRP_NEIGH];
        // Listening starts first, so that no change falls between a dump and its events.
        let events = Events::subscribe(NETLINK_ROUTE, &groups)?;
        routes::ignore_other_tables(&events)?;
        let mut requests = Requests::connect(NETLINK_ROUTE)?;
        let interfaces = Interfaces::find(interfaces, &mut requests)?;
        // They are harmless, so a switch that may not remove them runs all the same.
        _ = Table::remove_abandoned(&mut requests);
        Ok(Self {
            addresses: Addresses::dump(&mut requests, &interfaces)?,
            requests,
            events,
            interfaces,
            neighbours: Neighbours::default(),
            routes: None,
            outdated: false,
            wanted: Wanted::default(),
            diversions: Vec::new(),
        })
    }

    /// The network as it is now. Also asks again for lost neighbours, and puts lost detours back.
    pub fn network(&mut self) -> Result<Network, HostError> {
        self.changed();
        let mut interfaces = self.interfaces.clone();
        interfaces.refresh(&mut self.requests)?;
        self.addresses = Addresses::dump(&mut self.requests, &interfaces)?;
        let neighbours = Neighbours::dump(&mut self.requests, &interfaces)?;
        let routes = match self.routes.take() {
            Some(routes) if interfaces == self.interfaces => routes,
            _ => routes::dump(&mut self.requests, &interfaces)?,
        };
        let network = Network {
            links: interfaces.links().to_vec(),
            addresses: self.addresses.on_links.clone(),
            other_addresses: self.addresses.others.clone(),
            other_subnets: self.addresses.other_subnets.clone(),
            routes: [&self.addresses.peer_routes[..], &routes].concat(),
            macs: neighbours.macs(&interfaces),
            derive_macs: false,
        };
        (self.routes, self.outdated) = (Some(routes), false);
        let before = (mem::replace(&mut self.interfaces, interfaces), mem::replace(&mut self.neighbours, neighbours));
        self.repair(&before.0, &before.1);
        Ok(network)
    }

    /// A failure here must not withhold the network. If it lasts, [`Self::resolve`] or [`Self::divert`] reports it.
    fn repair(&mut self, interfaces_before: &Interfaces, neighbours_before: &Neighbours) {
        let (before, now) = ((interfaces_before, neighbours_before), (&self.interfaces, &self.neighbours));
        for (ifindex, address) in self.wanted.to_ask_again(before, now) {
            _ = neighbours::resolve(&mut self.requests, ifindex, address);
        }
        for diversion in &mut self.diversions {
            _ = diversion.write(&mut self.requests, &self.addresses);
        }
    }

    /// The highest address of the loopback interface outside 127/8, or else the highest on a link.
    pub fn default_router_id(&mut self) -> Result<Option<Ipv4Addr>, HostError> {
        let addresses = Addresses::dump(&mut self.requests, &self.interfaces)?;
        Ok(addresses.highest_on_loopback.or(addresses.highest_on_links()))
    }

    /// Takes the waiting events, and says whether to call [`Self::network`] again. Never blocks.
    pub fn changed(&mut self) -> bool {
        use RouteNetlinkMessage::*;
        self.events.drain(|event| match &event {
            Some(NewNeighbour(entry)) => self.outdated |= self.neighbours.changed_by_update(entry, &self.interfaces),
            Some(DelNeighbour(entry)) => self.outdated |= self.neighbours.changed_by_removal(entry),
            Some(NewRoute(route) | DelRoute(route)) if !routes::is_main(route) => {}
            Some(NewLink(link) | DelLink(link)) if link.header.interface_family != AddressFamily::Unspec => {}
            // Any interface counts: one that goes down takes its routes along, without an event for them.
            _ => {
                (self.routes, self.outdated) = (None, true);
                self.diversions.iter_mut().for_each(|diversion| diversion.notice(event.as_ref()));
            }
        });
        self.outdated
    }

    /// Has Linux look at these routes before its main table, in place of the audience's last ones, until the host is
    /// dropped. Of two for one prefix the first counts. The TUN device must be up. The host's own packets come from
    /// `router_id` if that is one of its addresses, and otherwise from a link's.
    pub fn divert(
        &mut self,
        audience: Audience,
        tun_ifindex: u32,
        router_id: Ipv4Addr,
        routes: &[(Ipv4Net, Detour)],
    ) -> Result<(), HostError> {
        let table = Table { tun_ifindex, audience };
        for old in self.diversions.extract_if(.., |diversion| diversion.table().tun_ifindex != tun_ifindex) {
            old.remove(&mut self.requests);
        }
        let diversion = match self.diversions.iter().position(|diversion| diversion.table() == table) {
            Some(known) => &mut self.diversions[known],
            None => self.diversions.push_mut(Diversion::new(table)),
        };
        diversion.want(router_id, routes);
        diversion.write(&mut self.requests, &self.addresses).map_err(HostError::Divert)
    }

    /// Has Linux ARP for a neighbour that is missing, failed or stale. A new MAC address arrives as a change.
    pub fn resolve(&mut self, segment: Segment, address: Ipv4Addr) -> Result<(), HostError> {
        self.wanted.add(segment, address);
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

impl Drop for Host {
    fn drop(&mut self) {
        for diversion in self.diversions.drain(..) {
            diversion.remove(&mut self.requests);
        }
    }
}
