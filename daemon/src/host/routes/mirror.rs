//! The switch's copy of a routing table. Prefixes with the same routes share one list of next hops, so a change of an
//! interface or of a next-hop object costs time for each list, and none for each prefix.

use std::collections::HashMap;
use std::sync::Arc;

use ipnet::Ipv4Net;
use rsvpx_datapath::{HopListId, NextHop, RouteTable};

use super::objects::NexthopObjects;
use super::route::{Gateway, KernelRoute, Path, Target};
use crate::host::interfaces::Interfaces;

struct SharedHopList {
    /// The best first.
    routes: Arc<[KernelRoute]>,
    /// How many prefixes have these routes.
    users: usize,
}

#[derive(Default)]
pub(super) struct RouteMirror {
    pub(super) table: RouteTable,
    pub(super) objects: NexthopObjects,
    lists: HashMap<HopListId, SharedHopList>,
    ids: HashMap<Arc<[KernelRoute]>, HopListId>,
    unused_ids: Vec<HopListId>,
}

impl RouteMirror {
    pub(super) fn routes_of(&self, prefix: Ipv4Net) -> &[KernelRoute] {
        self.table.hop_list_of(prefix).map_or(&[], |id| &self.lists[&id].routes)
    }

    pub(super) fn set(&mut self, prefix: Ipv4Net, routes: &[KernelRoute], interfaces: &Interfaces) {
        let old = self.table.hop_list_of(prefix);
        if old.map_or(&[][..], |id| &self.lists[&id].routes) == routes {
            return;
        }
        let new = (!routes.is_empty()).then(|| self.acquire(routes, interfaces));
        self.table.set_prefix(prefix, new);
        if let Some(old) = old {
            self.release(old);
        }
    }

    fn acquire(&mut self, routes: &[KernelRoute], interfaces: &Interfaces) -> HopListId {
        let id = self.ids.get(routes).copied().unwrap_or_else(|| {
            let id = self.unused_ids.pop().unwrap_or(HopListId(self.lists.len() as u32));
            let (hops, equal_cost) = next_hops(routes, &self.objects, interfaces);
            self.table.set_hop_list(id, &hops, equal_cost);
            let routes = Arc::<[KernelRoute]>::from(routes);
            self.ids.insert(routes.clone(), id);
            self.lists.insert(id, SharedHopList { routes, users: 0 });
            id
        });
        self.lists.get_mut(&id).expect("every ID in use has its list").users += 1;
        id
    }

    fn release(&mut self, id: HopListId) {
        let list = self.lists.get_mut(&id).expect("every ID in use has its list");
        list.users -= 1;
        if list.users == 0 {
            self.ids.remove(&list.routes);
            self.lists.remove(&id);
            self.table.set_hop_list(id, &[], 0);
            self.unused_ids.push(id);
        }
    }

    /// Works out again the next hops of the lists that have an affected route.
    pub(super) fn resolve(
        &mut self,
        interfaces: &Interfaces,
        is_affected: impl Fn(&KernelRoute, &NexthopObjects) -> bool,
    ) {
        for (&id, SharedHopList { routes, .. }) in &self.lists {
            if routes.iter().any(|route| is_affected(route, &self.objects)) {
                let (hops, equal_cost) = next_hops(routes, &self.objects, interfaces);
                self.table.set_hop_list(id, &hops, equal_cost);
            }
        }
    }

    pub(super) fn routes(&self) -> impl Iterator<Item = &KernelRoute> {
        self.lists.values().flat_map(|list| list.routes.iter())
    }
}

fn paths(route: &KernelRoute, objects: &NexthopObjects) -> Vec<Path> {
    match &route.target {
        Target::Nowhere => vec![Path::default()],
        Target::Paths(paths) => paths.clone(),
        Target::NexthopObject(id) => objects.paths(*id).collect(),
    }
}

/// In the order of the routes. Among the paths of one route, those over the switch's links come first. Also
/// returns how many of the hops are as good as the first.
fn next_hops(routes: &[KernelRoute], objects: &NexthopObjects, interfaces: &Interfaces) -> (Vec<NextHop>, usize) {
    let mut ranked = Vec::new();
    for (position, route) in routes.iter().enumerate() {
        for path in paths(route, objects) {
            let is_down = path.is_dead || interfaces.is_down(path.ifindex);
            let next = match (interfaces.segment(path.ifindex), path.gateway) {
                (None, _) | (_, Gateway::Ipv6) => NextHop::Unreachable,
                _ if is_down => continue,
                (Some(segment), Gateway::None) => NextHop::On { segment, gateway: None },
                (Some(segment), Gateway::Ipv4(gateway)) => NextHop::On { segment, gateway: Some(gateway) },
            };
            ranked.push(((is_down, position, next == NextHop::Unreachable), next));
        }
    }
    ranked.sort_by_key(|&(rank, _)| rank);
    let equal_cost = ranked.chunk_by(|one, other| one.0 == other.0).next().map_or(0, <[_]>::len);
    (ranked.into_iter().map(|(_, next)| next).collect(), equal_cost)
}
