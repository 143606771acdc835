//! The best loop-free path through the waypoints, within the hop limit.
//!
//! A state is a router and a stage. Dijkstra's algorithm, run backwards, gives each state its least cost to the
//! destination. With that estimate, A* goes straight to the best path, and strays only as far as the hop limit makes it.
//!
//! A path through waypoints may visit a router twice. The search then starts again, and this time keeps track of the
//! visits to that router. This is decremental state-space relaxation (Righini and Salani, 2008). The problem is
//! NP-hard, so the search has a budget.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::AddAssign;

use foldhash::{HashMap, HashSet};
use rsvpx_admission::Bandwidth;

use super::problem::{Cost, Edge, Problem, Rule};
use super::waypoints::Waypoints;
use crate::topology::{LinkIndex, RouterIndex};

/// How many links a computation has looked at. Route selection has no clock, so it measures its work in this way.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub(crate) struct Work(usize);

impl Work {
    /// A turn of the control thread starts no further request after this much, which takes about half a millisecond.
    pub(crate) const PER_TURN: Self = Self(40_000);
    /// The budget of one search's forward passes.
    const PER_SEARCH: Self = Self(200_000);

    pub(crate) fn add(&mut self, links: usize) {
        self.0 += links;
    }
}

impl AddAssign for Work {
    fn add_assign(&mut self, other: Self) {
        self.add(other.0);
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Miss {
    NoPath,
    OverBudget,
}

const UNREACHABLE: u64 = u64::MAX;

/// A path from this switch.
#[derive(Clone, Copy)]
struct Label {
    /// The label that this one extends, and the link by which it does.
    previous: Option<(usize, LinkIndex)>,
    router: RouterIndex,
    stage: usize,
    cost: Cost,
    hops: u64,
    narrowest: Bandwidth,
    /// A bit for each tracked router that the path has visited.
    visited: u64,
}

/// For each state, lower bounds on what remains to the destination.
struct Estimates {
    cost: Vec<u64>,
    hops: Option<Vec<u64>>,
}

/// A search that keeps to the rules up to `last_rule`.
pub(super) struct Search<'a> {
    problem: &'a Problem<'a>,
    last_rule: Rule,
    waypoints: &'a Waypoints,
    hop_limit: u64,
}

impl<'a> Search<'a> {
    pub(super) fn new(problem: &'a Problem<'a>, last_rule: Rule) -> Self {
        let waypoints = if last_rule >= Rule::Hops { &problem.waypoints } else { Waypoints::NONE };
        let hop_limit = if last_rule >= Rule::HopLimit { problem.hop_limit().into() } else { u64::MAX };
        Self { problem, last_rule, waypoints, hop_limit }
    }

    fn state(&self, router: RouterIndex, stage: usize) -> usize {
        stage * self.problem.view.graph.router_count() + router
    }

    fn first_stage(&self) -> usize {
        self.waypoints.stage_at(self.problem.view.own, 0)
    }

    fn start(&self) -> usize {
        self.state(self.problem.view.own, self.first_stage())
    }

    fn goal(&self) -> usize {
        self.state(self.problem.destination, self.waypoints.last_stage())
    }

    /// The stage after a link. `None` if the rules forbid the link.
    fn stage_after(&self, link: LinkIndex, stage: usize) -> Option<usize> {
        let edge = Some(&self.problem.edges[link]).filter(|edge| edge.keeps(self.last_rule))?;
        self.waypoints.stage_after(self.problem.view.graph, link, edge.to, stage)
    }

    /// The cost of a given path from this switch. `None` if the path breaks a rule.
    pub(super) fn cost_of(&self, links: &[LinkIndex]) -> Option<Cost> {
        let stage = links.iter().try_fold(self.first_stage(), |stage, &link| self.stage_after(link, stage))?;
        let has_arrived = self.state(self.problem.edges[*links.last()?].to, stage) == self.goal();
        (has_arrived && links.len() as u64 <= self.hop_limit)
            .then(|| links.iter().fold(Cost(0), |sum, &link| sum.plus(self.problem.edges[link].cost)))
    }

    /// For each state, the least distance to the destination, whatever the loops and the hop limit. `extend` gives the
    /// distance one link further back, which must be no less.
    fn distances(&self, work: &mut Work, extend: impl Fn(u64, &Edge) -> u64) -> Vec<u64> {
        let (graph, last_stage) = (self.problem.view.graph, self.waypoints.last_stage());
        let mut distances = vec![UNREACHABLE; graph.router_count() * (last_stage + 1)];
        distances[self.goal()] = 0;
        let mut queue = BinaryHeap::from([Reverse((0, self.goal()))]);
        while let Some(Reverse((distance, state))) = queue.pop() {
            if distance > distances[state] {
                continue;
            }
            let (stage, router) = (state / graph.router_count(), state % graph.router_count());
            for before in self.waypoints.least_stage_before(router, stage)..=stage {
                work.add(graph.links_to(router).len());
                for &link in graph.links_to(router) {
                    let edge = &self.problem.edges[link];
                    let (further, earlier) = (extend(distance, edge), self.state(edge.from, before));
                    if further < distances[earlier] && self.stage_after(link, before) == Some(stage) {
                        distances[earlier] = further;
                        queue.push(Reverse((further, earlier)));
                    }
                }
            }
        }
        distances
    }

    fn hops_left(&self, work: &mut Work) -> Vec<u64> {
        self.distances(work, |hops, _| hops + 1)
    }

    /// No path has fewer hops than this.
    pub(super) fn least_hops(&self, work: &mut Work) -> u64 {
        self.hops_left(work)[self.start()]
    }

    /// No path has more than this unreserved on all its links.
    pub(super) fn most_bandwidth(&self, work: &mut Work) -> Bandwidth {
        let most = Bandwidth::UNLIMITED.bits_per_second();
        let lacks = self.distances(work, |lack, edge| lack.max(most.saturating_sub(edge.unreserved.bits_per_second())));
        most.saturating_sub(lacks[self.start()]).into()
    }

    /// The path of least cost. Of several, it is the one whose narrowest link has the most bandwidth left.
    pub(super) fn best_path(&self, work: &mut Work) -> Result<Vec<LinkIndex>, Miss> {
        let cost = self.distances(work, |cost, edge| Cost(cost).plus(edge.cost).0);
        let least = cost[self.start()];
        if least == UNREACHABLE || self.start() == self.goal() {
            return Err(Miss::NoPath);
        }
        let hops = (Cost(least).hops() > self.hop_limit).then(|| self.hops_left(work));
        let mut forward = Work::default();
        let found = self.best_without_loops(&Estimates { cost, hops }, &mut forward);
        *work += forward;
        found
    }

    fn best_without_loops(&self, estimates: &Estimates, work: &mut Work) -> Result<Vec<LinkIndex>, Miss> {
        let mut tracked = HashMap::<RouterIndex, u64>::default();
        loop {
            let links = self.best_walk(estimates, &tracked, work)?;
            let routers: Vec<_> = links.iter().map(|&link| self.problem.edges[link].to).collect();
            // Of a stretch that the walk goes out and back on, the router nearest to the turn is often enough.
            let mut visited = HashSet::default();
            let Some(&repeated) = routers.iter().find(|&&router| !visited.insert(router)) else { return Ok(links) };
            let bit = 1u64.checked_shl(tracked.len() as u32).ok_or(Miss::OverBudget)?;
            tracked.insert(repeated, bit);
        }
    }

    /// The best walk that visits no `tracked` router twice.
    fn best_walk(
        &self,
        estimates: &Estimates,
        tracked: &HashMap<RouterIndex, u64>,
        work: &mut Work,
    ) -> Result<Vec<LinkIndex>, Miss> {
        let mut labels = vec![Label {
            previous: None,
            router: self.problem.view.own,
            stage: self.first_stage(),
            cost: Cost(0),
            hops: 0,
            narrowest: Bandwidth::UNLIMITED,
            visited: 0,
        }];
        let mut queue = BinaryHeap::from([Reverse((Cost(0), Reverse(Bandwidth::UNLIMITED), 0))]);
        // A state's labels leave the queue best first, so a later one counts only if it leaves more ways open.
        let mut settled = HashMap::<usize, Vec<(u64, u64)>>::default();
        while let Some(Reverse((_, _, index))) = queue.pop() {
            let label = labels[index];
            let state = self.state(label.router, label.stage);
            if state == self.goal() {
                return Ok(links_of(&labels, label));
            }
            let (rivals, links) = (settled.entry(state).or_default(), self.problem.view.graph.links_from(label.router));
            work.add(1 + rivals.len() / 8);
            if rivals.iter().any(|&(hops, visited)| hops <= label.hops && visited & !label.visited == 0) {
                continue;
            }
            rivals.push((label.hops, label.visited));
            work.add(links.len());
            if *work > Work::PER_SEARCH {
                return Err(Miss::OverBudget);
            }
            for link in links {
                let Some(next) = self.extend(&label, (index, link), tracked) else { continue };
                let state = self.state(next.router, next.stage);
                let hops_left = estimates.hops.as_ref().map_or(0, |hops| hops[state]);
                if estimates.cost[state] != UNREACHABLE && next.hops.saturating_add(hops_left) <= self.hop_limit {
                    let total = next.cost.plus(Cost(estimates.cost[state]));
                    queue.push(Reverse((total, Reverse(next.narrowest), labels.len())));
                    labels.push(next);
                }
            }
        }
        Err(Miss::NoPath)
    }

    fn extend(
        &self,
        label: &Label,
        previous @ (_, link): (usize, LinkIndex),
        tracked: &HashMap<RouterIndex, u64>,
    ) -> Option<Label> {
        let (stage, edge) = (self.stage_after(link, label.stage)?, &self.problem.edges[link]);
        let bit = tracked.get(&edge.to).copied().unwrap_or(0);
        (label.visited & bit == 0).then(|| Label {
            previous: Some(previous),
            router: edge.to,
            stage,
            cost: label.cost.plus(edge.cost),
            hops: label.hops + 1,
            narrowest: label.narrowest.min(edge.unreserved),
            visited: label.visited | bit,
        })
    }
}

fn links_of(labels: &[Label], last: Label) -> Vec<LinkIndex> {
    let backwards = std::iter::successors(last.previous, |&(label, _)| labels[label].previous);
    let mut links: Vec<_> = backwards.map(|(_, link)| link).collect();
    links.reverse();
    links
}
