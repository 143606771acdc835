//! Whether the IGP has told a switch all that the topology file says.

use std::process::Command;

use anyhow::ensure;
use ipnet::Ipv4Net;
use rsvpx_daemon::socket::{Client, TopologyReport};
use rsvpx_te::topology::TeLink;

use super::topology::{End, Link};
use super::{State, Topology, iproute};

/// Names the first link or route that the switch still lacks.
pub(super) fn missing_at(topology: &Topology, state: &State, switch: &str) -> anyhow::Result<Option<String>> {
    let prefixes: Vec<_> = topology.shortest_routes(switch).into_iter().map(|(prefix, _)| prefix).collect();
    let is_reachable = |link: &Link| link.end_at(switch).is_some() || prefixes.contains(&link.subnet());
    let database = Client::connect(&state.socket(switch))?.topology()?;
    for link in topology.links.iter().filter(|link| topology.joins_switches(link) && is_reachable(link)) {
        if let Some(End { node, interface, .. }) = link.ends.iter().find(|end| !lists(&database, link, end)) {
            return Ok(Some(format!("the TE attributes of {node}:{interface}{}", problems(&database))));
        }
    }
    let routed = routed_prefixes(state, switch)?;
    Ok(prefixes.iter().find(|prefix| !routed.contains(prefix)).map(|prefix| format!("a route to {prefix}")))
}

/// Whether the database has the direction of the link that leaves `end`. Zebra's default values can arrive first.
fn lists(database: &TopologyReport, link: &Link, end: &End) -> bool {
    let is_as_written = |listed: &TeLink| {
        let written = link.reservable().bits_per_second();
        // The IGP carries whole bytes a second as a 32-bit float.
        listed.reservable.bits_per_second().abs_diff(written) <= 8 + written / 1_000_000
            && link.te_metric.is_none_or(|metric| metric == listed.te_metric)
            && link.admin_groups.is_none_or(|groups| groups == listed.admin_groups)
            && (link.delay.is_zero() || listed.delay_us.is_some())
    };
    let mut listed = database.routers.iter().flat_map(|router| &router.links);
    listed.any(|listed| listed.local_address == Some(end.address.addr()) && listed.is_two_way && is_as_written(listed))
}

/// What the switch says about FRR, to finish an error.
fn problems(database: &TopologyReport) -> String {
    let problems = database.igp.iter().flat_map(|status| [&status.reading_problem, &status.advertising_problem]);
    problems.flatten().flat_map(|problem| ["\n  ", problem]).collect()
}

fn routed_prefixes(state: &State, node: &str) -> anyhow::Result<Vec<Ipv4Net>> {
    let arguments = ["-netns", &state.namespace(node), "route"];
    let output = Command::new("ip").args(arguments).output().map_err(iproute::cannot_run)?;
    ensure!(output.status.success(), "`ip route` failed: {}", String::from_utf8_lossy(&output.stderr).trim());
    let routes = String::from_utf8_lossy(&output.stdout);
    let destinations = routes.lines().filter_map(|route| route.split(' ').next());
    // `ip` leaves out the length of a host route.
    Ok(destinations.filter_map(|text| text.parse().or_else(|_| format!("{text}/32").parse()).ok()).collect())
}
