//! Static routes over the fewest hops. Hosts do not forward, so only switches lie on the way.

use std::collections::{HashSet, VecDeque};
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use super::{Link, Topology};

impl Topology {
    /// The static routes of a node in a lab. With an IGP, only a host has one: a default route to its first switch.
    pub(crate) fn routes_from(&self, origin: &str) -> Vec<(Ipv4Net, Ipv4Addr)> {
        match (self.static_routes, self.igp) {
            (false, _) => Vec::new(),
            (true, None) => self.shortest_routes(origin),
            (true, Some(_)) if self.is_switch(origin) => Vec::new(),
            (true, Some(_)) => {
                let mut neighbours = self.links.iter().filter_map(|link| link.end_across_from(origin));
                let gateway = neighbours.find(|end| self.is_switch(&end.node));
                Vec::from_iter(gateway.map(|end| (Ipv4Net::default(), end.address.addr())))
            }
        }
    }

    /// A gateway for each router id and subnet that `origin` can reach and is not on. Earlier links win ties.
    pub(crate) fn shortest_routes(&self, origin: &str) -> Vec<(Ipv4Net, Ipv4Addr)> {
        let mut known: HashSet<_> = self.ends_at(origin).map(|end| end.address.trunc()).collect();
        let mut routes = Vec::new();
        let mut visited = HashSet::from([origin]);
        let mut frontier = VecDeque::from([(origin, None)]);
        while let Some((node, first_hop)) = frontier.pop_front() {
            for neighbour in self.links.iter().filter_map(|link| link.end_across_from(node)) {
                let Some((name, switch)) = self.switches().find(|&(name, _)| name == neighbour.node) else { continue };
                if !visited.insert(name) {
                    continue;
                }
                let gateway = first_hop.unwrap_or(neighbour.address.addr());
                let subnets = self.ends_at(name).map(|end| end.address.trunc());
                let loopback = self.is_off_link(switch.router_id).then(|| switch.router_id.into());
                let new = loopback.into_iter().chain(subnets).filter(|&prefix| known.insert(prefix));
                routes.extend(new.map(|prefix| (prefix, gateway)));
                frontier.push_back((name, Some(gateway)));
            }
        }
        routes
    }

    /// A router id that is also an address on a link is reached by that link's route.
    fn is_off_link(&self, address: Ipv4Addr) -> bool {
        !self.links.iter().map(Link::subnet).any(|subnet| subnet.contains(&address))
    }
}
