//! Routers and links with the indexes that a search needs.

use std::collections::VecDeque;
use std::net::Ipv4Addr;
use std::ops::Range;

use foldhash::{HashMap, HashSet};
use rsvpx_wire::{RouteHop, Step};

use super::description::{Source, TeLink, TeRouter};

/// A router's place in one graph.
pub(crate) type RouterIndex = usize;
/// A link's place in one graph.
pub(crate) type LinkIndex = usize;

#[derive(Clone)]
struct Router {
    id: Ipv4Addr,
    name: Option<String>,
    source: Source,
    links: Range<LinkIndex>,
    /// The two-way links that end here.
    incoming: Vec<LinkIndex>,
}

#[derive(Clone)]
pub(crate) struct Link {
    pub(crate) te: TeLink,
    pub(crate) from: RouterIndex,
    /// `None` unless the far end advertises the way back.
    pub(crate) to: Option<RouterIndex>,
}

#[derive(Clone, Default)]
pub(crate) struct Graph {
    routers: Vec<Router>,
    links: Vec<Link>,
    /// Every router ID and every interface address.
    by_address: HashMap<Ipv4Addr, RouterIndex>,
}

impl Graph {
    /// The routers must come in the order of their IDs, each once.
    pub(crate) fn new(routers: impl IntoIterator<Item = TeRouter>) -> Self {
        let mut graph = Self::default();
        for (from, TeRouter { router_id: id, name, source, links }) in routers.into_iter().enumerate() {
            let start = graph.links.len();
            graph.links.extend(links.into_iter().map(|te| Link { te, from, to: None }));
            graph.routers.push(Router { id, name, source, links: start..graph.links.len(), incoming: Vec::new() });
            graph.by_address.insert(id, from);
        }
        graph.join_links();
        graph.index_interfaces();
        graph
    }

    /// Two directions make one link if each one's local address is the other's remote address. That tells parallel
    /// links apart, and the routers of a LAN. A direction without a local address fits any remote address.
    fn join_links(&mut self) {
        let mut directions = HashSet::default();
        for Link { te, from, .. } in &self.links {
            let key = |remote| (self.routers[*from].id, te.to, te.local_address, remote);
            directions.extend([key(Some(te.remote_address)), key(None)]);
        }
        for (index, Link { te, from, to }) in self.links.iter_mut().enumerate() {
            let near = self.routers[*from].id;
            let leads_back = |local| directions.contains(&(te.to, near, local, te.local_address));
            te.is_two_way = te.to != near && (leads_back(Some(te.remote_address)) || leads_back(None));
            *to = self.by_address.get(&te.to).copied().filter(|_| te.is_two_way);
            if let Some(to) = *to {
                self.routers[to].incoming.push(index);
            }
        }
    }

    /// If two routers have one address, a router ID counts first, and then a router's word about its own interface.
    fn index_interfaces(&mut self) {
        let local = self.links.iter().filter_map(|link| Some((link.te.local_address?, link.from)));
        let remote =
            self.links.iter().filter_map(|link| Some((link.te.remote_address, self.router_with_id(link.te.to)?)));
        for (address, router) in local.chain(remote).collect::<Vec<_>>() {
            self.by_address.entry(address).or_insert(router);
        }
    }

    pub(crate) fn router_count(&self) -> usize {
        self.routers.len()
    }

    pub(crate) fn link_count(&self) -> usize {
        self.links.len()
    }

    pub(crate) fn router_id(&self, router: RouterIndex) -> Ipv4Addr {
        self.routers[router].id
    }

    pub(crate) fn name(&self, router: RouterIndex) -> Option<&str> {
        self.routers[router].name.as_deref()
    }

    /// The router that has this router ID or interface address.
    pub(crate) fn router_with(&self, address: Ipv4Addr) -> Option<RouterIndex> {
        self.by_address.get(&address).copied()
    }

    pub(crate) fn addresses_of(&self, router: RouterIndex) -> impl Iterator<Item = Ipv4Addr> {
        let local = self.links_from(router).filter_map(|link| self.links[link].te.local_address);
        let remote = self.links_to(router).iter().map(|&link| self.links[link].te.remote_address);
        [self.router_id(router)].into_iter().chain(local).chain(remote)
    }

    pub(crate) fn router_with_id(&self, id: Ipv4Addr) -> Option<RouterIndex> {
        self.router_with(id).filter(|&router| self.routers[router].id == id)
    }

    /// The routers of an abstract node (RFC 3209, 4.3.2), in the order of their indexes.
    pub(crate) fn routers_in(&self, hop: RouteHop) -> Vec<RouterIndex> {
        if hop.prefix_length >= 32 {
            return self.router_with(hop.address).into_iter().collect();
        }
        let mut routers: Vec<_> =
            self.by_address.iter().filter(|&(&address, _)| hop.contains(address)).map(|(_, &router)| router).collect();
        routers.sort_unstable();
        routers.dedup();
        routers
    }

    pub(crate) fn link(&self, link: LinkIndex) -> &Link {
        &self.links[link]
    }

    /// All links that a router advertises.
    pub(crate) fn links_from(&self, router: RouterIndex) -> Range<LinkIndex> {
        self.routers[router].links.clone()
    }

    /// The two-way links that end at a router.
    pub(crate) fn links_to(&self, router: RouterIndex) -> &[LinkIndex] {
        &self.routers[router].incoming
    }

    /// The link on which a route takes this step from a router.
    pub(crate) fn link_along(&self, from: RouterIndex, step: Step) -> Option<LinkIndex> {
        let fitting = self.links_from(from).filter(|&link| self.links[link].te.step() == step);
        fitting.min_by_key(|&link| self.links[link].to.is_none())
    }

    /// The fewest hops from each router to this one.
    pub(crate) fn hops_to(&self, to: RouterIndex) -> Vec<Option<u8>> {
        let (mut hops, mut queue) = (vec![None; self.routers.len()], VecDeque::from([(to, 0u8)]));
        hops[to] = Some(0);
        while let Some((router, count)) = queue.pop_front().filter(|&(_, count)| count < u8::MAX) {
            for from in self.links_to(router).iter().map(|&link| self.links[link].from) {
                if hops[from].is_none() {
                    hops[from] = Some(count + 1);
                    queue.push_back((from, count + 1));
                }
            }
        }
        hops
    }

    /// Takes new attributes for a link whose ends and addresses are as before.
    pub(super) fn update_link(&mut self, link: LinkIndex, te: &TeLink) {
        let known = &mut self.links[link].te;
        *known = TeLink { is_two_way: known.is_two_way, ..te.clone() };
    }

    pub(super) fn describe(&self) -> impl Iterator<Item = TeRouter> {
        self.routers.iter().map(|router| TeRouter {
            router_id: router.id,
            name: router.name.clone(),
            source: router.source,
            links: self.links[router.links.clone()].iter().map(|link| link.te.clone()).collect(),
        })
    }
}
