//! The best loop-free path through the waypoints, within the hop limit.
//!
//! A state is a router and a stage. Dijkstra's algorithm, run backwards, gives each state its least cost to the
//! destination. With that estimate, A* goes straight to the best path, and strays only as far as the hop limit makes it.
//!
//! A path through waypoints may visit a router twice. The search then starts again, and this time keeps track of the
//! visits to that router. This is decremental state-space relaxation (Righini and Salani, 2008). The problem is
//! NP-hard, so the search has a budget. Beyond that, it settles one leg after another, as routers do.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::{HashMap, HashSet};
use rsvpx_admission::Bandwidth;

use super::problem::{Cost, Edge, Problem, Rule};
use super::waypoints::Waypoints;
use crate::selection::work::Work;
use crate::topology::{LinkIndex, RouterIndex};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Miss {
    NoPath,
    OverBudget,
}

const UNREACHABLE: u64 = u64::MAX;

/// Links from this switch to the destination, perhaps with loops.
type Walk = Vec<LinkIndex>;
/// The routers that a walk may not visit twice, each with its bit in [`Label::visited`].
type Tracked = HashMap<RouterIndex, u64>;
/// A way to turn the best walk into a loop-free path.
type Untangle<'a> = fn(&Search<'a>, &Estimates, Walk, &mut Work) -> Result<Walk, Miss>;

/// A distance and a state in one number, which a heap compares without a branch. The least distance is the greatest.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Queued(u128);

impl Queued {
    fn new(distance: u64, state: usize) -> Self {
        Self(u128::from(!distance) << 64 | state as u128)
    }

    fn unpack(self) -> (u64, usize) {
        (!(self.0 >> 64) as u64, self.0 as u64 as usize)
    }
}

/// A walk from this switch.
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
        let mut queue = BinaryHeap::from([Queued::new(0, self.goal())]);
        while let Some((distance, state)) = queue.pop().map(Queued::unpack) {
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
                        queue.push(Queued::new(further, earlier));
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
        let estimates = Estimates { cost, hops };
        let walk = self.best_walk(&estimates, &[], &Tracked::default(), work)?;
        let mut within_budget = |untangle: Untangle<'a>| {
            let mut spent = Work::default();
            let found = untangle(self, &estimates, walk.clone(), &mut spent);
            *work += spent;
            found
        };
        match within_budget(Self::best_without_loops) {
            // `leg_by_leg` can fail although a path exists.
            Err(Miss::OverBudget) => within_budget(Self::leg_by_leg).or(Err(Miss::OverBudget)),
            exact => exact,
        }
    }

    /// The first router that the walk visits a second time.
    fn first_repeated(&self, walk: &[LinkIndex]) -> Option<RouterIndex> {
        let mut visited = HashSet::default();
        walk.iter().map(|&link| self.problem.edges[link].to).find(|&router| !visited.insert(router))
    }

    fn best_without_loops(&self, estimates: &Estimates, mut walk: Walk, work: &mut Work) -> Result<Walk, Miss> {
        let mut tracked = Tracked::default();
        while let Some(router) = self.first_repeated(&walk) {
            tracked.insert(router, 1u64.checked_shl(tracked.len() as u32).ok_or(Miss::OverBudget)?);
            walk = self.best_walk(estimates, &[], &tracked, work)?;
        }
        Ok(walk)
    }

    /// Keeps the walk as far as its next waypoint, and has the rest go around that part.
    fn leg_by_leg(&self, estimates: &Estimates, mut walk: Walk, work: &mut Work) -> Result<Walk, Miss> {
        let (mut kept, mut stage) = (0, self.first_stage());
        while self.first_repeated(&walk).is_some() {
            let stages = walk[kept..].iter().map_while(|&link| self.stage_after(link, stage));
            let (last, next_stage) = stages.enumerate().find(|&(_, next)| next != stage).ok_or(Miss::NoPath)?;
            (kept, stage) = (kept + last + 1, next_stage);
            let tracked = walk[..kept].iter().map(|&link| (self.problem.edges[link].to, 1)).collect();
            walk = self.best_walk(estimates, &walk[..kept], &tracked, work)?;
        }
        Ok(walk)
    }

    /// The best walk that begins with `first_links`, and visits no `tracked` router twice. Only a search that tracks
    /// routers has a budget, since any other has at most one label for each state and number of hops.
    fn best_walk(
        &self,
        estimates: &Estimates,
        first_links: &[LinkIndex],
        tracked: &Tracked,
        work: &mut Work,
    ) -> Result<Walk, Miss> {
        let mut labels = vec![Label {
            previous: None,
            router: self.problem.view.own,
            stage: self.first_stage(),
            cost: Cost(0),
            hops: 0,
            narrowest: Bandwidth::UNLIMITED,
            visited: 0,
        }];
        for (index, &link) in first_links.iter().enumerate() {
            let next = self.extend(&labels[index], (index, link), &Tracked::default()).ok_or(Miss::NoPath)?;
            labels.push(Label { visited: u64::MAX, ..next });
        }
        let mut queue = BinaryHeap::from([Reverse((Cost(0), Reverse(Bandwidth::UNLIMITED), first_links.len()))]);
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
            if !tracked.is_empty() && *work > Work::PER_SEARCH {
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

    fn extend(&self, label: &Label, previous @ (_, link): (usize, LinkIndex), tracked: &Tracked) -> Option<Label> {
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
