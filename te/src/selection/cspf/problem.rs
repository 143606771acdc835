//! One request laid over the database: what each link costs, and the first constraint that it breaks.

use std::net::Ipv4Addr;

use rsvpx_admission::{Bandwidth, Priorities};
use rsvpx_wire::Affinities;
use strum::VariantArray;

use super::waypoints::Waypoints;
use crate::constraints::{Constraints, Metric};
use crate::selection::request::RouteRequest;
use crate::topology::{LinkIndex, NoPath, RouterIndex, TeLink, View};

/// The constraints, in the order in which they remove paths. The tunnel's own come before the state of the network.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, VariantArray)]
pub(super) enum Rule {
    /// A link must be up and two-way, and must neither return to this switch nor leave the destination.
    Usable,
    Hops,
    ExcludedNodes,
    ExcludedLinks,
    ExcludeAny,
    IncludeAny,
    IncludeAll,
    /// A path of least delay can use only links that advertise a delay.
    KnownDelay,
    HopLimit,
    Reservable,
    Avoided,
    Unreserved,
}

/// A metric in the high bits and a count of hops in the low ones, so that the fewer hops break a tie.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Cost(pub(super) u64);

impl Cost {
    const HOP_BITS: u32 = 12;

    fn of_link(metric: u32) -> Self {
        Self(u64::from(metric) << Self::HOP_BITS | 1)
    }

    /// Right for every path that is short enough to be signaled.
    pub(super) fn hops(self) -> u64 {
        self.0 & ((1 << Self::HOP_BITS) - 1)
    }

    pub(super) fn plus(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Edge {
    pub(super) from: RouterIndex,
    pub(super) to: RouterIndex,
    pub(super) cost: Cost,
    /// What the request could reserve on the link.
    pub(super) unreserved: Bandwidth,
    pub(super) broken: Option<Rule>,
}

impl Edge {
    /// Whether the link keeps to all rules up to `last`.
    pub(super) fn keeps(&self, last: Rule) -> bool {
        self.broken.is_none_or(|broken| broken > last)
    }
}

pub(super) struct Problem<'a> {
    pub(super) view: &'a View<'a>,
    pub(super) request: &'a RouteRequest,
    pub(super) destination: RouterIndex,
    pub(super) waypoints: Waypoints,
    /// One for each link of the graph.
    pub(super) edges: Vec<Edge>,
    pub(super) unknown_exclusions: Vec<Ipv4Addr>,
}

impl<'a> Problem<'a> {
    /// `corrections` has, for some links, what is unreserved at the request's priority in spite of their adverts.
    pub(super) fn new(
        view: &'a View<'a>,
        request: &'a RouteRequest,
        corrections: &[(LinkIndex, Bandwidth)],
    ) -> Result<Self, NoPath> {
        let unknown = |constraint, what: String| {
            NoPath::new(constraint, format!("no router in the traffic-engineering database has {what}"))
        };
        let (graph, address) = (view.graph, request.destination());
        let destination = graph
            .router_with(address)
            .ok_or_else(|| unknown("unknown_destination", format!("the address {address}")))?;
        let waypoints = Waypoints::new(graph, &request.hops)
            .map_err(|hop| unknown("unknown_hop", format!("the address of the hop {}", hop.address)))?;
        let mut problem =
            Self { view, request, destination, waypoints, edges: Vec::new(), unknown_exclusions: Vec::new() };
        problem.edges = (0..graph.link_count()).map(|link| problem.edge(link)).collect();
        for &(link, unreserved) in corrections {
            problem.edges[link].unreserved = unreserved;
        }
        problem.count_shared_bandwidth();
        for edge in problem.edges.iter_mut().filter(|edge| edge.unreserved < request.bandwidth) {
            edge.broken.get_or_insert(Rule::Unreserved);
        }
        problem.remove_excluded();
        problem.remove_avoided();
        Ok(problem)
    }

    pub(super) fn priority(request: &RouteRequest) -> usize {
        request.setup_priority.min(Priorities::LOWEST).into()
    }

    pub(super) fn hop_limit(&self) -> u8 {
        self.request.constraints.hop_limit.map_or(Constraints::MAX_HOPS, |limit| limit.min(Constraints::MAX_HOPS))
    }

    /// The attributes of a link of a path.
    pub(super) fn attributes(&self, link: LinkIndex) -> &'a TeLink {
        self.view.usable(link).map_or(&self.view.graph.link(link).te, |(_, te)| te)
    }

    fn edge(&self, link: LinkIndex) -> Edge {
        let from = self.view.graph.link(link).from;
        let usable = self.view.usable(link).filter(|&(to, _)| to != self.view.own && from != self.destination);
        let Some((to, te)) = usable else {
            return Edge { from, to: from, cost: Cost(0), unreserved: Bandwidth::ZERO, broken: Some(Rule::Usable) };
        };
        let Constraints { metric, affinities, .. } = self.request.constraints;
        let metric = if metric == Metric::Te { Some(te.te_metric) } else { te.delay_us };
        let broken = if !affinities.accept(te.admin_groups) {
            Some(broken_affinity(affinities, te.admin_groups))
        } else if metric.is_none() {
            Some(Rule::KnownDelay)
        } else {
            (te.reservable < self.request.bandwidth).then_some(Rule::Reservable)
        };
        let unreserved = te.unreserved[Self::priority(self.request)];
        Edge { from, to, cost: Cost::of_link(metric.unwrap_or(0)), unreserved, broken }
    }

    /// A new LSP shares what the tunnel's present LSP holds (RFC 3209, 2.5). If the new LSP could preempt the present
    /// one, that bandwidth counts as unreserved already.
    fn count_shared_bandwidth(&mut self) {
        let request = self.request;
        let Some(present) = request.shared_with.as_ref().filter(|it| it.holding_priority <= request.setup_priority)
        else {
            return;
        };
        for link in self.view.links_along(&present.steps).flatten() {
            let sum = self.edges[link].unreserved.bits_per_second() + present.bandwidth.bits_per_second();
            self.edges[link].unreserved = Bandwidth::from(sum).min(self.attributes(link).reservable);
        }
    }

    fn remove(&mut self, links: impl IntoIterator<Item = LinkIndex>, rule: Rule) {
        for link in links {
            let broken = &mut self.edges[link].broken;
            *broken = Some(broken.map_or(rule, |earlier| earlier.min(rule)));
        }
    }

    /// An address that no router has excludes nothing, since its router may only be down.
    fn remove_excluded(&mut self) {
        let (graph, constraints) = (self.view.graph, &self.request.constraints);
        for &address in &constraints.excluded_nodes {
            let Some(router) = graph.router_with(address) else {
                self.unknown_exclusions.push(address);
                continue;
            };
            self.remove(graph.links_from(router).chain(graph.links_to(router).iter().copied()), Rule::ExcludedNodes);
        }
        for &address in &constraints.excluded_links {
            let links = self.links_with(address);
            if links.is_empty() {
                self.unknown_exclusions.push(address);
            }
            self.remove(links, Rule::ExcludedLinks);
        }
    }

    /// Both directions of each link that has this address at one end.
    fn links_with(&self, address: Ipv4Addr) -> Vec<LinkIndex> {
        let graph = self.view.graph;
        let Some(router) = graph.router_with(address) else { return Vec::new() };
        let entering = graph.links_to(router).iter().filter(|&&link| graph.link(link).te.remote_address == address);
        let is_leaving = |&link: &LinkIndex| match graph.link(link).te.local_address {
            Some(local) => local == address,
            None => entering.clone().any(|&back| Some(graph.link(back).from) == graph.link(link).to),
        };
        graph.links_from(router).filter(is_leaving).chain(entering.clone().copied()).collect()
    }

    fn remove_avoided(&mut self) {
        let graph = self.view.graph;
        for step in self.request.steps_to_avoid(self.view) {
            let entering = graph.router_with_id(step.router_id).map_or(&[][..], |router| graph.links_to(router));
            self.remove(entering.iter().copied().filter(|&link| graph.link(link).te.step() == step), Rule::Avoided);
        }
    }
}

/// Which of the three tests of RFC 3209, 4.7.4 a link has failed.
fn broken_affinity(affinities: Affinities, groups: u32) -> Rule {
    if groups & affinities.exclude_any != 0 {
        Rule::ExcludeAny
    } else if (Affinities { include_all: 0, ..affinities }).accept(groups) {
        Rule::IncludeAll
    } else {
        Rule::IncludeAny
    }
}
