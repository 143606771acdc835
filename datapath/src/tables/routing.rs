//! The routing table and the user/control mapping, as one immutable snapshot.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::net::Ipv4Addr;
use std::sync::Arc;

use foldhash::HashMap;
use foldhash::quality::FixedState;
use ipnet::Ipv4Net;
use prefix_trie::PrefixMap;
use rsvpx_wire::{Mac, RouteHop, Vlan};

use super::local_addresses::{LocalAddresses, spread, word};
use super::neighbors::NeighborKey;
use super::network::{LinkState, Network};
use super::route_table::{NextHop, RouteTable};
use crate::link::{LinkId, Segment};
use crate::settings::{Settings, Unnumbered};

/// The neighbour to signal on the way to some address.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Adjacency {
    pub neighbor: NeighborKey,
    /// The neighbour's user-plane address.
    pub node: Ipv4Addr,
    pub reach: Reach,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reach {
    /// The address is the neighbour's own.
    Direct,
    /// The address has a host route, so it may be the neighbour's router ID. Only the neighbour can tell.
    HostRoute,
    Routed,
}

const KNOWN_CONTROL_BITS: u32 = 8;

pub struct Routing {
    router_id: Ipv4Addr,
    links: Vec<LinkState>,
    local: LocalAddresses,
    addresses: Vec<(Segment, Ipv4Net)>,
    other_subnets: Vec<Ipv4Net>,
    /// The connected subnets and the configured routes. Each wins over Linux's route for the same prefix.
    own_routes: PrefixMap<Ipv4Net, NextHop>,
    linux_routes: RouteTable,
    /// A hash of the own routes and the local addresses, so that a worker need not compare them.
    fingerprint: u64,
    macs: HashMap<(Segment, Ipv4Addr), Mac>,
    derive_macs: bool,
    /// By [`word`], which is quicker to hash than an address.
    control_by_node: HashMap<u32, u32>,
    /// Some answers of [`Self::control_address`] by [`spread`], which take one load.
    known_controls: [(Ipv4Addr, Ipv4Addr); 1 << KNOWN_CONTROL_BITS],
    node_by_control: HashMap<Ipv4Addr, Ipv4Addr>,
    /// The unnumbered interfaces, each with its link. A port of the fabric has no link.
    pub unnumbered: Vec<(Unnumbered, Option<LinkId>)>,
    /// The segments on which a neighbour has a key.
    secured: Vec<Segment>,
}

impl Routing {
    pub fn new(settings: &Settings, network: &Network) -> Self {
        let mut links = network.links.clone();
        links.resize(settings.links.len(), LinkState { mac: Mac::UNKNOWN, mtu: 0, up: false, ifindex: 0, outages: 0 });
        let mut local: Vec<_> = network.addresses.iter().map(|(_, address)| address.addr()).collect();
        local.extend(network.other_addresses.iter().chain([&settings.router_id]));
        local.sort_unstable();
        local.dedup();
        let own_links = (0..).map(LinkId).zip(&settings.links).filter_map(|(link, own)| Some((own.unnumbered?, link)));
        let far_ends =
            own_links.clone().map(|(ends, link)| (Segment { link, vlan: Vlan::UNTAGGED }, ends.neighbor.into()));
        let subnets = network.addresses.iter().copied().chain(far_ends);
        let is_keyed =
            |net: &Ipv4Net| settings.security.keys.iter().flat_map(|key| &key.neighbor).any(|it| net.contains(it));
        let secured = subnets.clone().filter(|(_, net)| is_keyed(net)).map(|(segment, _)| segment).collect();
        let connected = subnets.map(|(segment, net)| (net, NextHop::On { segment, gateway: None }));
        let ports = settings.ports.iter().map(|port| Unnumbered {
            id: port.id,
            neighbor: port.neighbor,
            remote_id: port.remote_id,
        });
        let routes = network.routes.iter().copied().chain(connected).filter(|(_, next)| is_usable(next, &links));
        // A port's neighbour with no mapping of its own is signaled at its node address.
        let in_band = settings.ports.iter().map(|port| (port.neighbor, port.neighbor));
        let mapped = settings.neighbors.iter().map(|neighbor| (neighbor.node, neighbor.control));
        let routes: Vec<_> = routes.map(|(prefix, next)| (prefix.trunc(), next)).collect();
        let controls: HashMap<_, _> = in_band.chain(mapped.clone()).collect();
        let mut known_controls = [(Ipv4Addr::UNSPECIFIED, Ipv4Addr::UNSPECIFIED); _];
        for &address in controls.keys().chain(controls.values()) {
            known_controls[spread(address, KNOWN_CONTROL_BITS)] =
                (address, *controls.get(&address).unwrap_or(&address));
        }
        Self {
            router_id: settings.router_id,
            fingerprint: FixedState::with_seed(settings.seed).hash_one((&routes, &local, &network.other_subnets)),
            own_routes: routes.into_iter().collect(),
            linux_routes: network.table.clone(),
            links,
            local: LocalAddresses::new(local),
            addresses: network.addresses.clone(),
            other_subnets: network.other_subnets.clone(),
            macs: network.macs.iter().map(|&(segment, address, mac)| ((segment, address), mac)).collect(),
            derive_macs: network.derive_macs,
            unnumbered: own_links
                .map(|(ends, link)| (ends, Some(link)))
                .chain(ports.map(|ends| (ends, None)))
                .collect(),
            secured,
            control_by_node: controls.into_iter().map(|(node, control)| (word(node), word(control))).collect(),
            known_controls,
            node_by_control: mapped.map(|(node, control)| (control, node)).collect(),
        }
    }

    pub fn link(&self, link: LinkId) -> &LinkState {
        &self.links[link.index()]
    }

    /// A bit for each link that was up, and has been down since.
    pub fn links_failed_since(&self, earlier: &Self) -> u64 {
        let has_failed = |(now, then): (&LinkState, &LinkState)| {
            then.up && (!now.up || (now.ifindex, now.outages) != (then.ifindex, then.outages))
        };
        self.links_where(earlier, has_failed)
    }

    /// A bit for each link that is up, and has been down at or since the time of the `earlier` snapshot.
    pub fn links_returned_since(&self, earlier: &Self) -> u64 {
        self.links_where(earlier, |(now, then)| {
            now.up && (!then.up || (now.ifindex, now.outages) != (then.ifindex, then.outages))
        })
    }

    fn links_where(&self, earlier: &Self, test: impl Fn((&LinkState, &LinkState)) -> bool) -> u64 {
        let outcomes = self.links.iter().zip(&earlier.links).map(test);
        outcomes.enumerate().fold(0, |mask, (link, is_so)| mask | u64::from(is_so) << link)
    }

    pub fn routes_differ_from(&self, other: &Self) -> bool {
        self.own_routes_differ_from(other) || self.linux_routes != other.linux_routes
    }

    pub fn own_routes_differ_from(&self, other: &Self) -> bool {
        self.fingerprint != other.fingerprint
    }

    pub fn linux_prefix_count(&self) -> usize {
        self.linux_routes.prefix_count()
    }

    pub fn is_secured(&self, segment: Segment) -> bool {
        self.secured.contains(&segment)
    }

    pub fn links_differ_from(&self, other: &Self) -> bool {
        self.links != other.links
    }

    pub fn subnets(&self) -> impl Iterator<Item = Ipv4Net> {
        self.addresses.iter().map(|(_, address)| address.trunc()).chain(self.other_subnets.iter().copied())
    }

    pub fn local_addresses(&self) -> impl Iterator<Item = Ipv4Addr> {
        self.local.all.iter().copied()
    }

    pub fn addresses(&self, link: LinkId) -> impl Iterator<Item = (Segment, Ipv4Net)> + Clone {
        self.addresses.iter().copied().filter(move |(segment, _)| segment.link == link)
    }

    #[inline(always)]
    pub fn is_local(&self, address: Ipv4Addr) -> bool {
        self.local.contains(address)
    }

    /// Whether this switch belongs to an abstract node of an explicit route.
    #[inline(always)]
    pub fn is_part_of(&self, hop: RouteHop) -> bool {
        if hop.prefix_length == 32 {
            self.is_local(hop.address)
        } else {
            self.local.all.iter().any(|&own| hop.contains(own))
        }
    }

    #[inline(always)]
    pub fn control_address(&self, address: Ipv4Addr) -> Ipv4Addr {
        if self.control_by_node.is_empty() {
            return address;
        }
        match self.known_controls[spread(address, KNOWN_CONTROL_BITS)] {
            (known, control) if known == address => control,
            _ => Ipv4Addr::from(self.mapped_address(word(address)).to_ne_bytes()),
        }
    }

    /// The addresses are words here, or the compiler would have the caller take its own address apart byte by byte.
    #[inline(never)]
    fn mapped_address(&self, node: u32) -> u32 {
        self.control_by_node.get(&node).copied().unwrap_or(node)
    }

    #[inline(always)]
    pub fn node_address(&self, address: Ipv4Addr) -> Ipv4Addr {
        self.node_by_control.get(&address).copied().unwrap_or(address)
    }

    /// The address from which to speak to `neighbor`.
    pub fn source_address(&self, segment: Segment, neighbor: Ipv4Addr) -> Ipv4Addr {
        let misfit = |(on, net): &(Segment, Ipv4Net)| (*on != segment, !net.contains(&neighbor));
        self.addresses(segment.link).min_by_key(misfit).map_or(self.router_id, |(_, net)| net.addr())
    }

    pub fn mac(&self, segment: Segment, address: Ipv4Addr) -> Option<Mac> {
        self.resolved_mac(segment, address).or(self.derive_macs.then(|| Mac::derived_from(address)))
    }

    /// The MAC that ARP has found.
    pub fn resolved_mac(&self, segment: Segment, address: Ipv4Addr) -> Option<Mac> {
        self.macs.get(&(segment, address)).copied()
    }

    fn longest_prefix(&self, address: Ipv4Addr) -> Option<(Ipv4Net, NextHop)> {
        if address.is_multicast() || address.is_broadcast() || address.is_unspecified() {
            return None;
        }
        let own = self.own_routes.get_lpm(&address.into()).map(|(prefix, &next)| (prefix, next));
        let of_linux = self.linux_routes.longest_match(address, |next| is_usable(next, &self.links));
        of_linux.filter(|(prefix, _)| own.is_none_or(|(own, _)| own.prefix_len() < prefix.prefix_len())).or(own)
    }

    /// Where an IP packet for `address` goes first.
    pub fn first_hop(&self, address: Ipv4Addr) -> Option<(Segment, Ipv4Addr)> {
        self.resolve(address, self.longest_prefix(address)?.1)
    }

    /// Every route with its link, the shorter of two nested ones first.
    pub fn links_by_prefix(&self) -> Vec<(Ipv4Net, Option<LinkId>)> {
        let best = |hops: &[NextHop]| hops.iter().copied().find(|next| is_usable(next, &self.links));
        let of_linux = self.linux_routes.iter().filter_map(|(prefix, hops)| Some((prefix, best(hops)?)));
        let all: BTreeMap<_, _> =
            of_linux.chain(self.own_routes.iter().map(|(prefix, &next)| (prefix, next))).collect();
        let link = |prefix: Ipv4Net, next| self.resolve(prefix.addr(), next).map(|(segment, _)| segment.link);
        all.into_iter().map(|(prefix, next)| (prefix, link(prefix, next))).collect()
    }

    /// Like [`Self::links_by_prefix`], for the connected subnets alone.
    pub fn links_by_subnet(&self) -> Vec<(Ipv4Net, Option<LinkId>)> {
        let connected = self.own_routes.iter().filter_map(|(prefix, next)| match next {
            NextHop::On { segment, .. } => Some((prefix, Some(segment.link))),
            _ => None,
        });
        connected.collect()
    }

    fn resolve(&self, address: Ipv4Addr, next: NextHop) -> Option<(Segment, Ipv4Addr)> {
        let (target, next) = match next {
            NextHop::Via(via) => {
                let via = self.control_address(via);
                (via, self.longest_prefix(via)?.1)
            }
            next => (address, next),
        };
        match next {
            NextHop::On { segment, gateway } => Some((segment, gateway.unwrap_or(target))),
            _ => None,
        }
    }

    #[inline(never)]
    pub fn adjacency(&self, address: Ipv4Addr) -> Option<Adjacency> {
        if self.is_configured_neighbor(address) {
            return self.configured_adjacency(address, Reach::Direct);
        }
        let (prefix, next) = self.longest_prefix(address)?;
        self.adjacency_by(address, prefix, next)
    }

    /// The way to `address` through `neighbor`, if that is one of the equal-cost next hops of Linux's route.
    pub fn adjacency_through(&self, address: Ipv4Addr, neighbor: NeighborKey) -> Option<Adjacency> {
        let (prefix, _) = self.longest_prefix(address).filter(|(prefix, _)| !self.own_routes.contains_key(prefix))?;
        let hops = self.linux_routes.equal_cost_hops(self.linux_routes.hop_list_of(prefix)?);
        let usable = hops.iter().filter(|next| is_usable(next, &self.links) && !self.is_configured_neighbor(address));
        usable.filter_map(|&next| self.adjacency_by(address, prefix, next)).find(|way| way.neighbor == neighbor)
    }

    /// The neighbour that has this address on one of the links' subnets, or at the far end of an unnumbered link. The
    /// link need not be up.
    pub fn neighbor_at(&self, address: Ipv4Addr) -> Option<NeighborKey> {
        let on_subnet =
            self.addresses.iter().filter(|(_, net)| net.contains(&address)).max_by_key(|(_, net)| net.prefix_len());
        let far_end = || self.unnumbered.iter().find_map(|(ends, link)| link.filter(|_| ends.neighbor == address));
        let segment =
            on_subnet.map(|&(segment, _)| segment).or_else(|| Some(Segment { link: far_end()?, vlan: Vlan::UNTAGGED }));
        segment.filter(|_| !self.is_local(address)).map(|segment| NeighborKey::new(segment, address))
    }

    fn is_configured_neighbor(&self, address: Ipv4Addr) -> bool {
        self.control_by_node.contains_key(&word(self.node_address(address)))
    }

    fn configured_adjacency(&self, address: Ipv4Addr, reach: Reach) -> Option<Adjacency> {
        let control = self.control_address(address);
        let neighbor = NeighborKey::new(self.first_hop(control)?.0, control);
        Some(Adjacency { neighbor, node: self.node_address(address), reach })
    }

    fn adjacency_by(&self, address: Ipv4Addr, prefix: Ipv4Net, next: NextHop) -> Option<Adjacency> {
        let reach = if prefix.prefix_len() == 32 { Reach::HostRoute } else { Reach::Routed };
        if let NextHop::Via(via) = next
            && self.is_configured_neighbor(via)
        {
            return self.configured_adjacency(via, reach);
        }
        let (segment, hop) = self.resolve(address, next)?;
        let reach = if hop == address { Reach::Direct } else { reach };
        Some(Adjacency { neighbor: NeighborKey::new(segment, hop), node: self.node_address(hop), reach })
    }
}

/// Links are judged when a route is looked up, so that a link's failure need not touch any route.
fn is_usable(next: &NextHop, links: &[LinkState]) -> bool {
    match next {
        NextHop::On { segment, .. } => links.get(segment.link.index()).is_some_and(|link| link.up),
        _ => true,
    }
}

/// A snapshot, with one thread's recent answers in front of the trie.
pub struct Router {
    pub table: Arc<Routing>,
    recent: Box<[(Ipv4Addr, Option<Adjacency>); 1024]>,
}

impl Router {
    /// An answer that is true of every snapshot.
    const BLANK: (Ipv4Addr, Option<Adjacency>) = (Ipv4Addr::UNSPECIFIED, None);

    pub fn new(table: Arc<Routing>) -> Self {
        Self { table, recent: Box::new([Self::BLANK; _]) }
    }

    pub fn replace(&mut self, table: Arc<Routing>) {
        self.table = table;
        self.recent.fill(Self::BLANK);
    }

    #[inline(always)]
    pub fn adjacency(&mut self, address: Ipv4Addr) -> Option<Adjacency> {
        let recent = &mut self.recent[spread(address, 10)];
        if recent.0 != address {
            std::hint::cold_path();
            *recent = (address, self.table.adjacency(address));
        }
        recent.1
    }

    /// Like [`Self::adjacency`], but a connection keeps its `present` NHOP while that is as good as any.
    #[inline(always)]
    pub fn adjacency_keeping(&mut self, address: Ipv4Addr, present: Option<NeighborKey>) -> Option<Adjacency> {
        let best = self.adjacency(address)?;
        match present {
            Some(present) if present != best.neighbor => self.table.adjacency_through(address, present).or(Some(best)),
            _ => Some(best),
        }
    }
}
