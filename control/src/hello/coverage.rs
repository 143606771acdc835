//! Which way a Hello session's messages may come, and whose state the session speaks for.
//!
//! An interface session (RFC 3209, 5.4) has one segment and speaks for one address there. A node session (RFC 4558)
//! speaks for its remote address on every segment, and for each neighbour that is shown to be the same node. That a
//! route to the node leads through a neighbour shows nothing: the neighbour may only lie on the way.

use std::net::Ipv4Addr;

use rsvpx_datapath::services::arrival::{Arrival, Trust};
use rsvpx_datapath::services::restarts::Scope;
use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::tables::neighbors::NeighborKey;
use rsvpx_datapath::tables::routing::{Reach, Routing};
use rsvpx_datapath::{LinkId, Segment, Switching};
use rsvpx_wire::{Mac, Vlan};

/// The most segments, and the most neighbours, that one node session keeps.
const MAX_KNOWN: usize = 256;

/// The two addresses that name a session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Addresses {
    pub(super) remote: Ipv4Addr,
    pub(super) own: Ipv4Addr,
}

/// How a Hello has come.
#[derive(Clone, Copy)]
pub(super) struct Way<'a> {
    pub(super) arrival: &'a Arrival,
    /// The Hello was sent with a TTL of 1, and so has crossed no router.
    pub(super) is_adjacent: bool,
    /// The Hello names the switch's instance, so its sender gets the session's messages.
    pub(super) echoes: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    Foreign,
    /// Nothing speaks against the sender, and nothing but its own word for it.
    Unconfirmed,
    Confirmed,
}

pub(super) struct Coverage {
    remote: Ipv4Addr,
    /// The neighbour through which the session's Hellos leave.
    to: NeighborKey,
    is_interface: bool,
    is_to_router_id: bool,
    /// The segments on which the node's Hellos have come.
    segments: Vec<Segment>,
    /// Until the sender is confirmed, the session speaks only for neighbours on those segments.
    is_confirmed: bool,
    is_signed: bool,
    neighbors: Vec<NeighborKey>,
}

impl Coverage {
    /// `segment` is where the remote address has been heard.
    pub(super) fn new(addresses: Addresses, segment: Segment, shared: &Shared, routing: &Routing) -> Self {
        let links = (0..shared.settings.links.len() as u8).map(LinkId);
        let subnets = links.flat_map(|link| routing.addresses(link));
        let shared_subnets = subnets.filter(|(_, net)| net.addr() == addresses.own && net.contains(&addresses.remote));
        // A circuit's neighbour stays the same whichever control link its messages take.
        let interface = shared_subnets
            .map(|(on, _)| on)
            .min_by_key(|&on| on != segment)
            .filter(|_| shared.settings.switching == Switching::Mpls);
        Self {
            remote: addresses.remote,
            to: NeighborKey::new(interface.unwrap_or(segment), routing.control_address(addresses.remote)),
            is_interface: interface.is_some(),
            is_to_router_id: addresses.own == shared.settings.router_id,
            segments: Vec::new(),
            is_confirmed: false,
            is_signed: false,
            neighbors: Vec::new(),
        }
    }

    pub(super) fn is_interface(&self) -> bool {
        self.is_interface
    }

    /// Whether this is a node session with the switch's router ID (RFC 4558, section 3). Any other address of the
    /// switch may become unreachable with its link.
    pub(super) fn is_node_id(&self) -> bool {
        !self.is_interface && self.is_to_router_id
    }

    pub(super) fn to(&self) -> NeighborKey {
        self.to
    }

    /// A node's Hellos are routed, unless the node has been met only off the route.
    pub(super) fn follow_route(&mut self, routing: &Routing) {
        if !self.is_interface
            && (self.is_confirmed || self.segments.is_empty())
            && let Some((segment, _)) = routing.first_hop(self.to.address())
        {
            self.to = NeighborKey::new(segment, self.to.address());
        }
    }

    pub(super) fn judge(&self, way: Way<'_>, shared: &Shared, routing: &Routing) -> Verdict {
        let (segment, address) = (way.arrival.segment, self.to.address());
        if self.is_interface {
            return if segment == self.to.segment() { Verdict::Confirmed } else { Verdict::Foreign };
        }
        let route = routing.first_hop(address).map(|(on, _)| on);
        // A default route or an aggregate says little about a node, which may well be next door on another link.
        let has_own_route = routing.adjacency(address).is_some_and(|next| next.reach != Reach::Routed);
        let is_on_route = route == Some(segment);
        let is_expected = is_on_route && has_own_route || self.configured(shared).any(|it| it.segment() == segment);
        let was_routed = route.is_some_and(|route| self.is_confirmed || self.segments.iter().all(|&on| on == route));
        let may_be_first = route.is_none() || is_on_route || way.is_adjacent && !has_own_route;
        if is_expected || way.arrival.trust == Trust::Signed || way.echoes && was_routed {
            Verdict::Confirmed
        } else if way.echoes || self.segments.contains(&segment) || self.segments.is_empty() && may_be_first {
            Verdict::Unconfirmed
        } else {
            Verdict::Foreign
        }
    }

    /// Whether the session so far may have been with somebody else than the confirmed sender on `segment`.
    pub(super) fn was_usurped(&self, segment: Segment) -> bool {
        !(self.is_interface || self.is_confirmed || self.segments.is_empty() || self.segments.contains(&segment))
    }

    /// Takes note of a Hello that is not foreign. Returns whether the session now speaks for more.
    pub(super) fn learn(&mut self, way: Way<'_>, verdict: Verdict, shared: &Shared, routing: &Routing) -> bool {
        if self.is_interface {
            return false;
        }
        let (segment, before) = (way.arrival.segment, (self.is_confirmed, self.segments.len(), self.neighbors.len()));
        self.is_confirmed |= verdict == Verdict::Confirmed;
        self.is_signed = way.arrival.trust == Trust::Signed;
        add(&mut self.segments, segment);
        self.to = NeighborKey::new(segment, self.to.address());
        self.follow_route(routing);
        let mut neighbors: Vec<_> = self.configured(shared).collect();
        if way.is_adjacent {
            neighbors.extend(self.senders_of(way.arrival, shared, routing));
        }
        neighbors.into_iter().for_each(|neighbor| _ = self.include(neighbor, shared));
        before != (self.is_confirmed, self.segments.len(), self.neighbors.len())
    }

    /// Has the session speak for a neighbour that is the same node. Returns whether that is news.
    pub(super) fn include(&mut self, neighbor: NeighborKey, shared: &Shared) -> bool {
        !self.is_interface
            && (self.is_confirmed || self.segments.contains(&neighbor.segment()))
            && (self.is_signed || !shared.guard.has_key_for(neighbor.address()))
            && add(&mut self.neighbors, neighbor)
    }

    /// Another router may take the place of a node that is lost.
    pub(super) fn forget_neighbors(&mut self) {
        self.neighbors.clear();
    }

    /// The neighbours that the configuration gives the node's router ID.
    fn configured<'a>(&self, shared: &'a Shared) -> impl Iterator<Item = NeighborKey> + use<'a> {
        let remote = self.remote;
        (0..).map(LinkId).zip(&shared.settings.links).filter_map(move |(link, own)| {
            let peer = own.peer.filter(|peer| peer.router_id == remote).map(|peer| peer.address);
            let address = peer.or(own.unnumbered.map(|ends| ends.neighbor).filter(|&far| far == remote))?;
            Some(NeighborKey::new(Segment { link, vlan: Vlan::UNTAGGED }, address))
        })
    }

    /// The neighbours that have the source MAC of a Hello which has crossed no router. The gateway of the node's host
    /// route counts too while its true MAC is unknown, as it is in a replay.
    fn senders_of(&self, arrival: &Arrival, shared: &Shared, routing: &Routing) -> Vec<NeighborKey> {
        let mac = |neighbor: &NeighborKey| routing.mac(neighbor.segment(), neighbor.address());
        let is_here = |neighbor: &NeighborKey| neighbor.segment() == arrival.segment;
        let route = routing.adjacency(self.remote).filter(|next| next.reach == Reach::HostRoute);
        let gateway = route.map(|next| next.neighbor).filter(is_here);
        let known = shared.neighbors.iter().map(|(neighbor, _)| neighbor).filter(is_here).chain(gateway);
        let mut senders: Vec<_> = known.filter(|neighbor| mac(neighbor) == Some(arrival.source_mac)).collect();
        if senders.is_empty() {
            senders.extend(gateway.filter(|it| mac(it).is_none_or(|mac| mac == Mac::derived_from(it.address()))));
        }
        senders
    }

    pub(super) fn scopes(&self) -> Vec<Scope> {
        let address = self.to.address();
        let mut scopes: Vec<_> = self.neighbors.iter().copied().map(Scope::Neighbor).collect();
        match (self.is_interface, self.is_confirmed) {
            (true, _) => scopes.push(Scope::Neighbor(self.to)),
            (false, true) => scopes.push(Scope::Address(address)),
            (false, false) => {
                scopes.extend(self.segments.iter().map(|&on| Scope::Neighbor(NeighborKey::new(on, address))))
            }
        }
        scopes
    }

    pub(super) fn includes(&self, neighbor: NeighborKey) -> bool {
        if self.is_interface {
            return neighbor == self.to;
        }
        let is_reached = self.is_confirmed || self.segments.contains(&neighbor.segment());
        neighbor.address() == self.to.address() && is_reached || self.neighbors.contains(&neighbor)
    }
}

/// Whether `address` is that of an interface on `segment`.
pub(super) fn is_on_subnet(routing: &Routing, segment: Segment, address: Ipv4Addr) -> bool {
    routing.addresses(segment.link).any(|(on, net)| on == segment && net.contains(&address))
}

fn add<T: PartialEq>(known: &mut Vec<T>, item: T) -> bool {
    let is_new = known.len() < MAX_KNOWN && !known.contains(&item);
    known.extend(is_new.then_some(item));
    is_new
}
