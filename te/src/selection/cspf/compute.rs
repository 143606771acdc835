//! From a request to its answer.

use rsvpx_datapath::time::Time;

use super::explanation::explain;
use super::overlay::Overlay;
use super::problem::{Problem, Rule};
use super::search::{Miss, Search};
use crate::selection::request::{FoundRoute, NoRoute, RouteRequest};
use crate::selection::work::Work;
use crate::topology::{ComputedPath, LinkIndex, NoPath, PathHop, View};

pub(in crate::selection) fn find_route(
    view: &View<'_>,
    overlay: &mut Overlay,
    request: &RouteRequest,
    now: Time,
    work: &mut Work,
) -> Result<FoundRoute, NoRoute> {
    let problem = pose(view, overlay, request, now, work)?;
    let (last_rule, found) = solve(&problem, work);
    let search = Search::new(&problem, last_rule);
    let present = request.to_beat.as_ref().and_then(|steps| view.links_along(steps).collect::<Option<Vec<_>>>());
    if let Some(to_beat) = present.and_then(|links| search.cost_of(&links))
        && found.as_ref().ok().and_then(|links| search.cost_of(links)).is_none_or(|cost| cost >= to_beat)
    {
        return Err(NoRoute::NoBetter);
    }
    let links = found.map_err(|miss| explain(&problem, last_rule, miss, work))?;
    Ok(FoundRoute::along(links.iter().map(|&link| problem.attributes(link).step()).collect()))
}

pub(in crate::selection) fn compute_path(
    view: &View<'_>,
    overlay: &mut Overlay,
    request: &RouteRequest,
    now: Time,
) -> Result<ComputedPath, NoPath> {
    let work = &mut Work::default();
    let problem = pose(view, overlay, request, now, work)?;
    let (last_rule, found) = solve(&problem, work);
    let links = found.map_err(|miss| explain(&problem, last_rule, miss, work))?;
    let hops: Vec<_> = links.iter().map(|&link| describe(&problem, link)).collect();
    Ok(ComputedPath {
        te_metric: hops.iter().map(|hop| u64::from(hop.te_metric)).sum(),
        delay_us: hops.iter().map(|hop| hop.delay_us.map(u64::from)).sum(),
        hops,
        unknown_exclusions: problem.unknown_exclusions,
    })
}

fn pose<'a>(
    view: &'a View<'_>,
    overlay: &mut Overlay,
    request: &'a RouteRequest,
    now: Time,
    work: &mut Work,
) -> Result<Problem<'a>, NoPath> {
    let corrections = overlay.corrections(view, Problem::priority(request), now);
    work.add(view.graph.link_count() + corrections.len());
    Problem::new(view, request, &corrections)
}

/// Returns the last rule that the search has kept to. A lenient request takes a full path only if no path has room.
fn solve(problem: &Problem<'_>, work: &mut Work) -> (Rule, Result<Vec<LinkIndex>, Miss>) {
    match Search::new(problem, Rule::Unreserved).best_path(work) {
        Err(_) if problem.request.is_lenient => (Rule::Avoided, Search::new(problem, Rule::Avoided).best_path(work)),
        found => (Rule::Unreserved, found),
    }
}

fn describe(problem: &Problem<'_>, link: LinkIndex) -> PathHop {
    let (edge, te) = (&problem.edges[link], problem.attributes(link));
    PathHop {
        router_id: te.to,
        name: problem.view.graph.name(edge.to).map(Into::into),
        address: te.remote_address,
        te_metric: te.te_metric,
        delay_us: te.delay_us,
        admin_groups: te.admin_groups,
        unreserved: edge.unreserved,
    }
}
