//! Static routes over the fewest hops. Hosts do not forward, so only switches lie on the way.

use std::collections::{HashSet, VecDeque};
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use super::{Link, Topology};

impl Topology {
    /// A gateway for each router id and subnet that `origin` can reach and is not on. Earlier links win ties.
    pub(crate) fn routes_from(&self, origin: &str) -> Vec<(Ipv4Net, Ipv4Addr)> {
        if !self.static_routes {
            return Vec::new();
        }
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
