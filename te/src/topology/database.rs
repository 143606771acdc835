//! One database from two sources. Where both describe a link, the IGP's word stands.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::sync::Arc;

use super::description::{TeLink, TeRouter, Topology};
use super::graph::Graph;
use super::igp::IgpDatabase;

/// The database at one moment. Taking a snapshot copies nothing.
pub struct TopologySnapshot(Arc<Graph>);

impl TopologySnapshot {
    /// The router ID and all the addresses of the router that has this address.
    pub(crate) fn locate(&self, address: Ipv4Addr) -> Option<(Ipv4Addr, Vec<Ipv4Addr>)> {
        let router = self.0.router_with(address)?;
        Some((self.0.router_id(router), self.0.addresses_of(router).collect()))
    }

    pub fn list(&self) -> Topology {
        Topology { routers: self.0.describe().collect() }
    }
}

/// What the two sources come to together.
enum Union {
    /// The peers' updates have no link that the IGP lacks.
    IgpAlone,
    Merged(Arc<Graph>),
}

#[derive(Default)]
pub(crate) struct Database {
    igp: Option<IgpDatabase>,
    /// The routers of the peers' updates, by router ID.
    updates: BTreeMap<Ipv4Addr, TeRouter>,
    /// This graph and the next are built when they are needed, and dropped when a link comes or goes.
    graph_of_updates: Option<Arc<Graph>>,
    union: Option<Union>,
    has_improved: bool,
}

impl Database {
    pub(crate) fn has_igp(&self) -> bool {
        self.igp.is_some()
    }

    /// Returns the IGP's last database.
    pub(crate) fn replace_igp(&mut self, igp: IgpDatabase) -> Option<IgpDatabase> {
        if self.igp.as_ref().is_none_or(|last| last.fingerprint != igp.fingerprint) {
            (self.union, self.has_improved) = (None, true);
        }
        self.igp.replace(igp)
    }

    /// Takes a router of the peers' updates. Returns whether more than its links' bandwidths have changed.
    pub(crate) fn update(&mut self, router: TeRouter) -> bool {
        let ends = |link: &TeLink| (link.step(), link.local_address);
        let costs = |link: &TeLink| (link.te_metric, link.delay_us, link.admin_groups);
        let has_more_room = |(old, new): (&TeLink, &TeLink)| {
            new.reservable > old.reservable || new.unreserved.iter().zip(&old.unreserved).any(|(new, old)| new > old)
        };
        let known = self.updates.get(&router.router_id).map(|known| &known.links);
        let has_changed = match known.filter(|known| known.iter().map(ends).eq(router.links.iter().map(ends))) {
            Some(known) => {
                self.has_improved |= known.iter().zip(&router.links).any(has_more_room);
                let has_changed = known.iter().map(costs).ne(router.links.iter().map(costs));
                self.update_graphs(&router);
                has_changed
            }
            None => {
                (self.graph_of_updates, self.union) = (None, None);
                true
            }
        };
        self.has_improved |= has_changed;
        self.updates.insert(router.router_id, router);
        has_changed
    }

    /// Writes new attributes into the graphs, which is far cheaper than building those again.
    fn update_graphs(&mut self, router: &TeRouter) {
        let write = |graph: &mut Arc<Graph>, links: &mut dyn Iterator<Item = &TeLink>| {
            let graph = Arc::make_mut(graph);
            let Some(index) = graph.router_with_id(router.router_id) else { return };
            // In either graph, the links from the updates are the last of their router.
            let links: Vec<_> = links.collect();
            graph.links_from(index).rev().zip(links.iter().rev()).for_each(|(link, te)| graph.update_link(link, te));
        };
        if let Some(graph) = &mut self.graph_of_updates {
            write(graph, &mut router.links.iter());
        }
        if let (Some(Union::Merged(graph)), Some(igp)) = (&mut self.union, &self.igp) {
            write(graph, &mut links_beyond(&igp.graph, router));
        }
    }

    pub(crate) fn remove_update(&mut self, router_id: Ipv4Addr) {
        self.updates.remove(&router_id);
        (self.graph_of_updates, self.union) = (None, None);
    }

    /// Whether a change since the last call may have opened a path.
    pub(crate) fn take_improvement(&mut self) -> bool {
        std::mem::take(&mut self.has_improved)
    }

    /// The rsvpx switches alone, for the methods that need a peer at every hop.
    pub(crate) fn peers(&mut self) -> &Arc<Graph> {
        self.graph_of_updates.get_or_insert_with(|| Arc::new(Graph::new(self.updates.values().cloned())))
    }

    pub(crate) fn whole(&mut self) -> &Arc<Graph> {
        if self.igp.is_none() {
            return self.peers();
        }
        let igp = &self.igp.as_ref().expect("the IGP's database has just been seen").graph;
        match self.union.get_or_insert_with(|| unite(igp, &self.updates)) {
            Union::IgpAlone => igp,
            Union::Merged(graph) => graph,
        }
    }

    pub(crate) fn snapshot(&mut self) -> TopologySnapshot {
        TopologySnapshot(self.whole().clone())
    }
}

/// The links of a router's update that the IGP lacks.
fn links_beyond<'a>(igp: &Graph, router: &'a TeRouter) -> impl Iterator<Item = &'a TeLink> {
    let index = igp.router_with_id(router.router_id);
    router.links.iter().filter(move |link| index.and_then(|index| igp.link_along(index, link.step())).is_none())
}

fn unite(igp: &Graph, updates: &BTreeMap<Ipv4Addr, TeRouter>) -> Union {
    if updates.values().all(|router| links_beyond(igp, router).next().is_none()) {
        return Union::IgpAlone;
    }
    let mut routers: BTreeMap<_, _> = igp.describe().map(|router| (router.router_id, router)).collect();
    for update in updates.values() {
        let router = routers.entry(update.router_id).or_insert(TeRouter { links: Vec::new(), ..update.clone() });
        router.links.extend(links_beyond(igp, update).cloned());
    }
    Union::Merged(Arc::new(Graph::new(routers.into_values())))
}
