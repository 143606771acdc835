//! Linux's view of the network, through netlink.

mod addresses;
mod diversion;
mod error;
mod events;
mod filter;
mod interfaces;
mod marks;
mod neighbours;
mod netlink;
mod nic_watch;
mod raw;
mod routes;
mod rule;
mod sieve;
mod survey;
mod table;
mod tun;
mod vrf;
mod xdp_features;

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::os::fd::{AsFd, BorrowedFd};
use std::{io, mem};

use ipnet::Ipv4Net;
use netlink_sys::protocols::NETLINK_ROUTE;
use rsvpx_datapath::{LinkId, Network, RouteTable, Segment};

use addresses::Addresses;
use diversion::Diversion;
pub use error::HostError;
use interfaces::Interfaces;
pub use marks::Audience;
use neighbours::{Neighbours, Wanted};
use netlink::{Events, Requests};
pub(crate) use nic_watch::NicWatch;
use routes::Routes;
use sieve::Sieve;
pub use survey::{Survey, Surveyed};
pub use table::Detour;
use table::Table;
use tun::Tun;

/// The network namespace in which it was opened. It polls readable when [`Self::changed`] has news to look at.
pub struct Host {
    requests: Requests,
    events: Events,
    interfaces: Interfaces,
    addresses: Addresses,
    neighbours: Neighbours,
    routes: Routes,
    outdated: bool,
    /// The links that events have reported down since the network was last read.
    failed_links: BTreeSet<LinkId>,
    wanted: Wanted,
    tun: Option<Tun>,
    /// At most one for each audience.
    diversions: Vec<Diversion>,
    sieve: Option<Sieve>,
}

impl Host {
    /// `interfaces` are the switch's links, in the order of its settings.
    pub fn open(interfaces: &[String]) -> Result<Self, HostError> {
        use libc::{
            RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV4_NETCONF, RTNLGRP_IPV4_ROUTE, RTNLGRP_IPV4_RULE, RTNLGRP_LINK,
            RTNLGRP_NEIGH,
        };
        let groups = [
            RTNLGRP_LINK,
            RTNLGRP_IPV4_IFADDR,
            RTNLGRP_NEIGH,
            RTNLGRP_IPV4_NETCONF,
            RTNLGRP_IPV4_RULE,
            RTNLGRP_IPV4_ROUTE,
        ];
        // Listening starts first, so that no change falls between a dump and its events.
        let events = Events::subscribe(NETLINK_ROUTE, &groups)?;
        let mut requests = Requests::connect(NETLINK_ROUTE)?;
        filter::keep_foreign_removals(requests.port()?, &events)?;
        let interfaces = Interfaces::find(interfaces, &mut requests)?;
        // They are harmless, so a switch that may not remove them runs all the same.
        _ = Table::remove_abandoned(&mut requests, None);
        Ok(Self {
            addresses: Addresses::dump(&mut requests, &interfaces)?,
            routes: Routes::follow(interfaces.table())?,
            requests,
            events,
            interfaces,
            neighbours: Neighbours::default(),
            outdated: false,
            failed_links: BTreeSet::new(),
            wanted: Wanted::default(),
            tun: None,
            diversions: Vec::new(),
            sieve: None,
        })
    }

    /// The network as it is now. Reading a large routing table can take seconds.
    pub fn network(&mut self) -> Result<Network, HostError> {
        let network = self.network_with_known_routes()?;
        self.routes.catch_up(&mut self.requests, &self.interfaces)?;
        Ok(Network { table: self.routes().clone(), ..network })
    }

    /// The network as it is now, with the routes as far as [`Self::follow_routes`] has got. Also asks again for lost
    /// neighbours, and puts lost detours back.
    pub fn network_with_known_routes(&mut self) -> Result<Network, HostError> {
        self.changed();
        self.failed_links.clear();
        let mut interfaces = self.interfaces.clone();
        interfaces.refresh(&mut self.requests)?;
        self.addresses = Addresses::dump(&mut self.requests, &interfaces)?;
        let neighbours = Neighbours::dump(&mut self.requests, &interfaces)?;
        if interfaces != self.interfaces {
            self.routes.follow_interfaces(&interfaces)?;
        }
        let network = Network {
            links: interfaces.links().to_vec(),
            addresses: self.addresses.on_links.clone(),
            other_addresses: self.addresses.others.clone(),
            other_subnets: self.addresses.other_subnets.clone(),
            table: self.routes().clone(),
            routes: self.addresses.peer_routes.clone(),
            macs: neighbours.macs(&interfaces),
            derive_macs: false,
        };
        self.outdated = false;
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
        let warn = |error: HostError| log::warn!("{:#}", anyhow::Error::from(error));
        if let Some(tun) = &mut self.tun {
            tun.join_vrf(&mut self.requests, &self.interfaces).unwrap_or_else(warn);
            tun.open_filter(&mut self.requests);
        }
        if let Some(sieve) = &mut self.sieve {
            sieve.write(&mut self.requests, &self.interfaces).unwrap_or_else(warn);
        }
        for diversion in &mut self.diversions {
            diversion.move_to(&mut self.requests, self.interfaces.vrf());
            diversion
                .write(&mut self.requests, &self.interfaces, &self.addresses)
                .map_err(HostError::Divert)
                .unwrap_or_else(warn);
        }
    }

    /// From now on, keeps this TUN device in the links' VRF, and keeps `rp_filter` from dropping what it delivers.
    pub fn adopt_tun(&mut self, ifindex: u32) -> Result<(), HostError> {
        // The device may be newer than the last look at the interfaces.
        let mut interfaces = self.interfaces.clone();
        interfaces.refresh(&mut self.requests)?;
        let tun = self.tun.insert(Tun::new(ifindex));
        tun.open_filter(&mut self.requests);
        tun.join_vrf(&mut self.requests, &interfaces)
    }

    /// Applies some of the waiting changes of routes: about a millisecond's work.
    pub fn follow_routes(&mut self) -> Result<(), HostError> {
        Ok(self.routes.step(&mut self.requests, &self.interfaces).map(drop)?)
    }

    /// Whether [`Self::follow_routes`] has work left, even if [`Self::route_events`] is not readable.
    pub fn is_behind_on_routes(&self) -> bool {
        self.routes.is_behind()
    }

    /// Polls readable when [`Self::follow_routes`] has news to look at.
    pub fn route_events(&self) -> BorrowedFd<'_> {
        self.routes.as_fd()
    }

    pub fn routes(&self) -> &RouteTable {
        self.routes.table()
    }

    /// The highest address of the loopback interface outside 127/8, or else the highest on a link.
    pub fn default_router_id(&mut self) -> Result<Option<Ipv4Addr>, HostError> {
        suggest_router_id(&mut self.requests, &self.interfaces)
    }

    /// Takes the waiting events other than those of routes, and says whether to read the network again. Never blocks.
    pub fn changed(&mut self) -> bool {
        let mut events = Vec::new();
        self.events.drain(|event| events.push(event));
        events.into_iter().for_each(|event| self.notice(event));
        self.outdated
    }

    /// The links that [`Self::changed`] has heard go down. Reading the network would tell the same, but Linux answers
    /// no question about a link until it has removed the link's routes.
    pub fn failed_links(&self) -> impl Iterator<Item = LinkId> {
        self.failed_links.iter().copied()
    }

    /// Has Linux look at these routes before its own table, in place of the audience's last ones, until the host is
    /// dropped. Of two for one prefix the first counts. The TUN device must be up. The host's own packets come from
    /// `router_id` if that is one of its addresses, and otherwise from a link's.
    pub fn divert(
        &mut self,
        audience: Audience,
        tun_ifindex: u32,
        router_id: Ipv4Addr,
        routes: &[(Ipv4Net, Detour)],
    ) -> Result<(), HostError> {
        let table = Table { tun_ifindex, audience, vrf: self.interfaces.vrf().cloned() };
        for mut old in self.diversions.extract_if(.., |diversion| diversion.table().tun_ifindex != tun_ifindex) {
            old.remove(&mut self.requests);
        }
        let diversion = match self.diversions.iter().position(|diversion| diversion.table().audience == audience) {
            Some(known) => &mut self.diversions[known],
            None => self.diversions.push_mut(Diversion::new(table)),
        };
        diversion.want(router_id, routes);
        diversion.write(&mut self.requests, &self.interfaces, &self.addresses).map_err(HostError::Divert)
    }

    /// Removes the routes, the rules and the sieve that an earlier run with this TUN device has left, and that this run
    /// has not asked for. So a run that takes over first says all that it wants, and leaves no gap.
    pub fn remove_inherited(&mut self, tun_ifindex: u32) -> Result<(), HostError> {
        let Self { requests, diversions, sieve, .. } = self;
        let mut remove = || -> io::Result<()> {
            diversions.iter().try_for_each(|diversion| diversion.remove_inherited(requests))?;
            if sieve.is_none() {
                let all = interfaces::dump(requests)?;
                sieve::dissolve_group(requests, Audience::Forwarded.table_number(tun_ifindex), &all)?;
            }
            let mut unwanted = Table::present_rules(requests, tun_ifindex)?;
            unwanted.retain(|it| {
                !diversions.iter().any(|own| own.has_rule(it)) && !sieve.iter().any(|own| own.has_rule(it))
            });
            unwanted.into_iter().try_for_each(|it| rule::delete(requests, it))
        };
        remove().map_err(HostError::Divert)
    }

    /// From now on, a forwarded packet reaches the detours of [`Audience::Forwarded`] only if Linux's own table has no
    /// route for it, or sends it to one of these links.
    pub fn start_sieve(&mut self, tun_ifindex: u32, links: &[LinkId]) -> Result<(), HostError> {
        self.sieve.get_or_insert_with(|| Sieve::new(tun_ifindex, links)).write(&mut self.requests, &self.interfaces)
    }

    pub fn stop_sieve(&mut self) {
        if let Some(sieve) = self.sieve.take() {
            sieve.remove(&mut self.requests);
        }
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

/// Removes the rules and the routes of a switch that has ended, by the index of its TUN device.
pub fn remove_diversions_to(tun_ifindex: u32) -> Result<(), HostError> {
    Ok(Table::remove_abandoned(&mut Requests::connect(NETLINK_ROUTE)?, Some(tun_ifindex))?)
}

impl AsFd for Host {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.events.as_fd()
    }
}

/// [`Host::default_router_id`] for a process that is no switch, and so must change nothing on the host.
pub(crate) fn default_router_id(interfaces: &[String]) -> Result<Option<Ipv4Addr>, HostError> {
    let mut requests = Requests::connect(NETLINK_ROUTE)?;
    let interfaces = Interfaces::find(interfaces, &mut requests)?;
    suggest_router_id(&mut requests, &interfaces)
}

fn suggest_router_id(requests: &mut Requests, interfaces: &Interfaces) -> Result<Option<Ipv4Addr>, HostError> {
    let addresses = Addresses::dump(requests, interfaces)?;
    Ok(addresses.highest_on_loopback.or(addresses.highest_on_links()))
}

impl Drop for Host {
    fn drop(&mut self) {
        for diversion in &mut self.diversions {
            diversion.remove(&mut self.requests);
        }
        self.stop_sieve();
    }
}
