//! Shortest paths without constraints: by hops, by combined cost, and several that differ.

use foldhash::{HashMap, HashSet};
use pathfinding::prelude::dijkstra;
use rsvpx_admission::Priorities;
use rsvpx_datapath::Method;
use rsvpx_wire::{MAX_STEPS, Step};

use super::node::LocalNode;
use super::request::{FoundRoute, NoRoute, RouteRequest};
use super::work::Work;
use crate::topology::{LinkIndex, RouterIndex, TeLink, View};

/// One of these searches takes about as long as so many of `cspf`'s passes over the links.
const PASSES: usize = 4;
/// The paper's g: a link is safe if it has room for this many calls like the one in hand.
const SAFE_MARGIN: f64 = 5.0;
/// The cost of a full link, which is above that of any path whose links all have room.
const FULL_LINK: f64 = 1e15;

#[derive(Debug)]
pub(super) struct CandidatePath {
    pub(super) steps: Vec<Step>,
    pub(super) length: u32,
}

/// A link without a cost is left out, and so are the `avoided` links.
fn cheapest<'a>(
    view: &'a View<'_>,
    to: RouterIndex,
    avoided: &[Step],
    cost: impl Fn(LinkIndex, &TeLink) -> Option<u64>,
) -> Option<Vec<&'a TeLink>> {
    let (avoided, cost) = (&avoided.iter().copied().collect::<HashSet<_>>(), &cost);
    let priced = |router: RouterIndex| {
        view.graph.links_from(router).filter_map(move |index| {
            let (far, link) = view.usable(index).filter(|(_, link)| !avoided.contains(&link.step()))?;
            Some((far, cost(index, link)?, link))
        })
    };
    // The sum is wider than the costs, since a path in the IGP's database may have thousands of full links.
    let exits = |&router: &RouterIndex| priced(router).map(|(far, cost, _)| (far, u128::from(cost)));
    let (routers, _) = dijkstra(&view.own, exits, |&router| router == to)?;
    let between =
        |&[near, far]: &[RouterIndex; 2]| priced(near).filter(|it| it.0 == far).min_by_key(|it| it.1).map(|it| it.2);
    Some(routers).filter(|routers| (2..=MAX_STEPS + 1).contains(&routers.len()))?.array_windows().map(between).collect()
}

fn steps(links: &[&TeLink]) -> Vec<Step> {
    links.iter().map(|link| link.step()).collect()
}

/// The route by `min-hop`, `spf-N` or `lcc`. Over an IGP's database, the destination may be an interface address.
pub(super) fn find_route(
    view: &View<'_>,
    node: &LocalNode<'_>,
    request: &RouteRequest,
    work: &mut Work,
) -> Result<FoundRoute, NoRoute> {
    let to = if node.shared().settings.selection.igp.is_some() {
        work.add(PASSES * view.graph.link_count());
        view.graph.router_with(request.destination())
    } else {
        view.graph.router_with_id(request.destination())
    };
    let links = to.and_then(|to| match request.method {
        Method::Lcc => least_combined_cost(view, to, node, request),
        _ => cheapest(view, to, &request.steps_to_avoid(view), |_, _| Some(1)),
    });
    links.map(|links| FoundRoute::along(steps(&links))).ok_or(NoRoute::Unexplained)
}

/// Norden and Turner, 4.2: a link costs its length, and more as its margin falls below g. At a margin of zero it
/// costs a whole shortest route more.
fn least_combined_cost<'a>(
    view: &'a View<'_>,
    to: RouterIndex,
    node: &LocalNode<'_>,
    request: &RouteRequest,
) -> Option<Vec<&'a TeLink>> {
    let wanted = request.bandwidth.bits_per_second();
    let mean_length =
        view.own_links().map(|link| f64::from(link.length())).sum::<f64>() / view.own_links().count() as f64;
    let (shortest, safe) =
        (f64::from(view.graph.hops_to(to)[view.own]?) * mean_length, SAFE_MARGIN * wanted.max(1) as f64);
    let cost = |index, link: &TeLink| {
        let advertised = link.unreserved[usize::from(Priorities::LOWEST)];
        let free = view.link_id(index).map_or(advertised, |own| node.free_bandwidth(own)).bits_per_second();
        let lack = (1.0 - (free as f64 - wanted as f64) / safe).max(0.0);
        let cost = (f64::from(link.length()) + shortest * lack * lack) * 1000.0;
        (link.reservable >= request.bandwidth)
            .then_some(cost.min(FULL_LINK) as u64 + if free < wanted { FULL_LINK as u64 } else { 0 })
    };
    cheapest(view, to, &request.steps_to_avoid(view), cost)
}

/// Up to `count` short paths. Each path makes its links dearer for the next, so that they share few.
pub(super) fn diverse_paths(view: &View<'_>, to: RouterIndex, count: usize, avoided: &[Step]) -> Vec<CandidatePath> {
    let (mut found, mut uses) = (Vec::<CandidatePath>::new(), HashMap::<Step, u32>::default());
    for _ in 0..count * 3 {
        let cost = |_, link: &TeLink| {
            let uses = u64::from(uses.get(&link.step()).copied().unwrap_or(0));
            Some(u64::from(link.length()) * (4 + uses.pow(2)))
        };
        let Some(links) = cheapest(view, to, avoided, cost) else { break };
        links.iter().for_each(|link| *uses.entry(link.step()).or_default() += 1);
        let new = CandidatePath {
            steps: steps(&links),
            length: links.iter().fold(0, |sum, link| link.length().saturating_add(sum)),
        };
        if found.len() < count && found.iter().all(|known| known.steps != new.steps) {
            found.push(new);
        }
    }
    found
}
