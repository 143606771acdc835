//! The network as link-state updates describe it, and paths through it.

use std::net::Ipv4Addr;
use std::sync::Arc;

use foldhash::HashMap;
use pathfinding::prelude::{dijkstra, dijkstra_all};
use rsvpx_datapath::services::peers::LinkSet;
use rsvpx_datapath::time::Time;
use rsvpx_wire::{Advert, AdvertisedLink, MAX_STEPS, Step};

pub(super) struct GraphNode {
    pub(super) advert: Advert,
    pub(super) links: Vec<AdvertisedLink>,
    pub(super) expires_at: Time,
    /// This switch's links on which the advert has yet to go out.
    pub(super) unsent: LinkSet,
}

#[derive(Debug)]
pub(super) struct CandidatePath {
    pub(super) steps: Vec<Step>,
    pub(super) length: u32,
}

/// The first node is this switch.
#[derive(Default)]
pub(super) struct Graph {
    pub(super) nodes: Vec<GraphNode>,
    pub(super) positions: HashMap<Ipv4Addr, usize>,
    /// For each node, its links that the far end advertises too, each with the far end's position. This field and the
    /// next two follow from the nodes' links, and are empty after those have changed.
    exits: Vec<Vec<(usize, usize)>>,
    hops_to: HashMap<usize, Vec<Option<u8>>>,
    candidates: HashMap<usize, Arc<[CandidatePath]>>,
}

impl Graph {
    pub(super) fn forget_paths(&mut self) {
        self.exits.clear();
        self.hops_to.clear();
        self.candidates.clear();
    }

    pub(super) fn join_links(&mut self) {
        if !self.exits.is_empty() {
            return;
        }
        let far_end = |node: &GraphNode, link: &AdvertisedLink| {
            let leads_back =
                |&far: &usize| self.nodes[far].links.iter().any(|back| back.to.router_id == node.advert.origin);
            self.positions.get(&link.to.router_id).copied().filter(leads_back)
        };
        let exits = |node: &GraphNode| {
            node.links.iter().enumerate().filter_map(|(at, link)| Some((at, far_end(node, link)?))).collect()
        };
        self.exits = self.nodes.iter().map(exits).collect();
    }

    /// The fewest hops to a switch, from another switch or else from this one.
    pub(super) fn hops(&mut self, from: Option<Ipv4Addr>, to: Ipv4Addr) -> Option<u8> {
        let (from, to) = (from.map_or(Some(&0), |from| self.positions.get(&from))?, *self.positions.get(&to)?);
        let all = self.hops_to.entry(to).or_insert_with(|| {
            let reached = dijkstra_all(&to, |&node| self.exits[node].iter().map(|&(_, far)| (far, 1u32)));
            (0..self.nodes.len())
                .map(|node| if node == to { Some(0) } else { reached.get(&node)?.1.try_into().ok() })
                .collect()
        });
        all[*from]
    }

    /// A link without a cost is left out.
    pub(super) fn cheapest(
        &self,
        to: Ipv4Addr,
        cost: impl Fn(&AdvertisedLink) -> Option<u64>,
    ) -> Option<Vec<AdvertisedLink>> {
        let (to, cost) = (*self.positions.get(&to)?, &cost);
        let priced = |node: usize| {
            self.exits[node].iter().filter_map(move |&(at, far)| {
                let link = self.nodes[node].links[at];
                Some((far, cost(&link)?, link))
            })
        };
        let (nodes, _) = dijkstra(&0, |&node| priced(node).map(|(far, cost, _)| (far, cost)), |&node| node == to)?;
        let between =
            |&[near, far]: &[usize; 2]| priced(near).filter(|it| it.0 == far).min_by_key(|it| it.1).map(|it| it.2);
        Some(nodes).filter(|nodes| (2..=MAX_STEPS + 1).contains(&nodes.len()))?.array_windows().map(between).collect()
    }

    pub(super) fn fewest_hops(&self, to: Ipv4Addr, avoided: &[Step]) -> Option<Vec<Step>> {
        self.cheapest(to, |link| (!avoided.contains(&link.to)).then_some(1)).map(|links| steps(&links))
    }

    /// Up to `count` short paths. They are kept for the next call, unless they avoid something.
    pub(super) fn candidates(&mut self, to: Ipv4Addr, count: usize, avoided: &[Step]) -> Option<Arc<[CandidatePath]>> {
        let position = *self.positions.get(&to)?;
        let known = self.candidates.get(&position).filter(|_| avoided.is_empty()).cloned();
        let found = known.unwrap_or_else(|| self.diverse_paths(to, count, avoided).into());
        if avoided.is_empty() {
            self.candidates.insert(position, found.clone());
        }
        Some(found).filter(|found| !found.is_empty())
    }

    /// Each path makes its links dearer for the next, so that they share few.
    fn diverse_paths(&self, to: Ipv4Addr, count: usize, avoided: &[Step]) -> Vec<CandidatePath> {
        let (mut found, mut uses) = (Vec::<CandidatePath>::new(), HashMap::<Step, u32>::default());
        for _ in 0..count * 3 {
            let cost = |link: &AdvertisedLink| {
                let uses = u64::from(uses.get(&link.to).copied().unwrap_or(0));
                (!avoided.contains(&link.to)).then(|| u64::from(link.length) * (4 + uses.pow(2)))
            };
            let Some(links) = self.cheapest(to, cost) else { break };
            links.iter().for_each(|link| *uses.entry(link.to).or_default() += 1);
            let new = CandidatePath {
                steps: steps(&links),
                length: links.iter().fold(0, |sum, link| link.length.saturating_add(sum)),
            };
            if found.len() < count && found.iter().all(|known| known.steps != new.steps) {
                found.push(new);
            }
        }
        found
    }
}

pub(super) fn steps(links: &[AdvertisedLink]) -> Vec<Step> {
    links.iter().map(|link| link.to).collect()
}
