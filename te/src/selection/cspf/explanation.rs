//! Which constraint has removed the last path. The rules are lifted from the last backwards, until a path appears.

use rsvpx_wire::RouteHop;
use strum::VariantArray;

use super::problem::{Problem, Rule};
use super::search::{Miss, Search};
use crate::constraints::Constraints;
use crate::selection::work::Work;
use crate::topology::{LinkIndex, NoPath};

/// `miss` is how the search with the rules up to `last_rule` has ended.
pub(super) fn explain(problem: &Problem<'_>, last_rule: Rule, mut miss: Miss, work: &mut Work) -> NoPath {
    let has_effect = |rule: &Rule| match rule {
        Rule::Usable | Rule::HopLimit => true,
        Rule::Hops => problem.waypoints.last_stage() > 0,
        _ => problem.edges.iter().any(|edge| edge.broken == Some(*rule)),
    };
    let rules: Vec<_> = Rule::VARIANTS.iter().copied().filter(|&rule| rule <= last_rule).filter(has_effect).collect();
    for &[before, rule] in rules.array_windows().rev() {
        if miss == Miss::OverBudget {
            break;
        }
        let search = Search::new(problem, before);
        match search.best_path(work) {
            Ok(last_path) => return describe(problem, rule, &search, &last_path, work),
            Err(next) => miss = next,
        }
    }
    let destination = problem.request.destination();
    match miss {
        Miss::NoPath if problem.view.own_links().next().is_none() => NoPath::new(
            "unreachable",
            "the traffic-engineering database lists no [[link]] of this switch that is up".into(),
        ),
        Miss::NoPath => NoPath::new(
            "unreachable",
            format!("no links that are up and advertised by both ends lead to {destination}"),
        ),
        Miss::OverBudget => NoPath::new(
            "search_limit",
            format!(
                "the search for a loop-free path to {destination} has given up; give fewer loose hops, or strict ones"
            ),
        ),
    }
}

/// `search` has the rules before `rule`, and has found `last_path`.
fn describe(
    problem: &Problem<'_>,
    rule: Rule,
    search: &Search<'_>,
    last_path: &[LinkIndex],
    work: &mut Work,
) -> NoPath {
    let request = problem.request;
    let (Constraints { affinities, .. }, wanted) = (&request.constraints, request.bandwidth);
    let (constraint, demand) = match rule {
        Rule::Usable | Rule::Hops => ("hops", format!("passes {} without a loop", list(&request.hops))),
        Rule::ExcludedNodes => ("exclude_nodes", "avoids the excluded nodes".into()),
        Rule::ExcludedLinks => ("exclude_links", "avoids the excluded links".into()),
        Rule::ExcludeAny => ("exclude", format!("avoids the admin groups {}", groups(affinities.exclude_any))),
        Rule::IncludeAny => {
            ("include_any", format!("has one of the admin groups {} on every link", groups(affinities.include_any)))
        }
        Rule::IncludeAll => {
            ("include_all", format!("has all of the admin groups {} on every link", groups(affinities.include_all)))
        }
        Rule::KnownDelay => ("delay", "advertises a delay on every link".into()),
        Rule::HopLimit => {
            let limit = u64::from(problem.hop_limit());
            let least = search.least_hops(work).max(limit + 1);
            ("hop_limit", format!("keeps to the hop limit of {limit}; at least {least} hops are needed"))
        }
        Rule::Reservable => ("bandwidth", format!("has {wanted} reservable")),
        Rule::Avoided => {
            ("avoided", "avoids the links and nodes that have refused the tunnel or asked it to move".into())
        }
        Rule::Unreserved => {
            let most = Some(search.most_bandwidth(work)).filter(|&most| most < wanted);
            let most = most.map(|most| format!("; none has more than {most}")).unwrap_or_default();
            ("bandwidth", format!("has {wanted} unreserved at priority {}{most}", request.setup_priority))
        }
    };
    let culprit = last_path.iter().find(|&&link| problem.edges[link].broken == Some(rule));
    let example = culprit.map(|&link| example(problem, rule, link)).unwrap_or_default();
    NoPath::new(constraint, format!("no path to {} {demand}{example}", request.destination()))
}

/// Names the link at which the last path has failed. Host names stay out, since they are text from the network.
fn example(problem: &Problem<'_>, rule: Rule, link: LinkIndex) -> String {
    let (edge, te) = (&problem.edges[link], problem.attributes(link));
    let figure = match rule {
        Rule::ExcludeAny | Rule::IncludeAny | Rule::IncludeAll if te.admin_groups == 0 => {
            ", which is in no group".into()
        }
        Rule::ExcludeAny | Rule::IncludeAny | Rule::IncludeAll => format!(", which is in {}", groups(te.admin_groups)),
        Rule::Reservable => format!(", which has {}", te.reservable),
        Rule::Unreserved => format!(", which has {}", edge.unreserved),
        _ => String::new(),
    };
    let from = problem.view.graph.router_id(edge.from);
    format!(
        "; without this constraint, the shortest path takes the link from {from} to {} ({}){figure}",
        te.to, te.remote_address
    )
}

fn groups(mask: u32) -> String {
    format!("{mask:#x}")
}

fn list(hops: &[RouteHop]) -> String {
    let describe = |hop: &RouteHop| format!("{} ({})", hop.address, if hop.loose { "loose" } else { "strict" });
    hops.iter().map(describe).collect::<Vec<_>>().join(", ")
}
