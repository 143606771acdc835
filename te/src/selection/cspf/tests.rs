//! What small random networks do not show: the sentences, prefixes as hops, and large networks.

use rsvpx_datapath::time::Time;
use rsvpx_wire::{RouteHop, Step};

use super::{Overlay, find_route};
use crate::constraints::Constraints;
use crate::selection::tests::route_request;
use crate::selection::{NoRoute, RouteRequest, Work};
use crate::test_kit::megabits;
use crate::topology::NoPath;
use crate::topology::test_network::{TestNetwork, id, view_of};

pub(super) fn route(network: &TestNetwork, request: &RouteRequest) -> Result<Vec<Step>, NoRoute> {
    let (graph, work) = (network.graph(), &mut Work::default());
    find_route(&view_of(&graph), &mut Overlay::default(), request, Time::default(), work).map(|found| found.steps)
}

fn no_path(network: &TestNetwork, request: &RouteRequest) -> NoPath {
    match route(network, request) {
        Err(NoRoute::Explained(no_path)) => no_path,
        other => panic!("{other:?}"),
    }
}

fn loose(router: usize) -> RouteHop {
    RouteHop { loose: true, ..RouteHop::strict(id(router)) }
}

/// From 0 to 2 by 1, or the long way by 3 and 4.
fn ring() -> TestNetwork {
    TestNetwork::of(&[[0, 1], [1, 2], [0, 3], [3, 4], [4, 2]])
}

/// A square of routers with random metrics.
fn grid(side: usize, random: &mut fastrand::Rng) -> TestNetwork {
    let across = (0..side * side).filter(|at| at % side > 0).map(|at| [at - 1, at]);
    let mut network = TestNetwork::of(&across.chain((side..side * side).map(|at| [at - side, at])).collect::<Vec<_>>());
    for (from, to) in (0..side * side).flat_map(|at| [(at, at + 1), (at, at + side)]) {
        if network.routers[from].links.iter().any(|link| link.to == id(to)) {
            let metric = random.u32(1..100);
            (network.link(from, to).te_metric, network.link(to, from).te_metric) = (metric, metric);
        }
    }
    network
}

#[test]
fn a_lack_of_bandwidth_is_told_with_the_widest_path_and_the_link() {
    let mut network = ring();
    (network.link(1, 2).unreserved, network.link(3, 4).unreserved) = ([megabits(20); 8], [megabits(40); 8]);
    let reason = format!(
        "no path to 192.0.0.3 has {} unreserved at priority 7; none has more than {}; \
         without this constraint, the shortest path takes the link from 192.0.0.2 to 192.0.0.3 (10.0.1.2), which has {}",
        megabits(60),
        megabits(40),
        megabits(20)
    );
    assert_eq!(no_path(&network, &route_request(id(2), 60)), NoPath::new("bandwidth", reason));
}

#[test]
fn an_unknown_address_is_an_error_unless_it_is_excluded() {
    let mut network = ring();
    assert_eq!(no_path(&network, &route_request(id(9), 1)).constraint, "unknown_destination");
    let through = RouteRequest { hops: vec![loose(9)], ..route_request(id(2), 1) };
    assert_eq!(no_path(&network, &through).constraint, "unknown_hop");
    let constraints = Constraints { excluded_nodes: vec![id(9)], excluded_links: vec![id(9)], ..Default::default() };
    assert_eq!(
        route(&network, &RouteRequest { constraints, ..route_request(id(2), 1) }),
        Ok(network.steps(&[0, 1, 2]))
    );
}

#[test]
fn a_path_may_pass_several_routers_of_a_hop_that_is_a_prefix() {
    let mut network = ring();
    let subnet = RouteHop { prefix_length: 24, ..RouteHop::strict(network.link(3, 4).remote_address) };
    let request = RouteRequest { hops: vec![subnet, RouteHop::strict(id(2))], ..route_request(id(2), 1) };
    assert_eq!(route(&network, &request), Ok(network.steps(&[0, 3, 4, 2])));
}

#[test]
fn a_route_that_the_database_has_lost_is_beaten_by_any_other() {
    let mut network = ring();
    let request = RouteRequest { to_beat: Some(network.steps(&[0, 1, 2])), ..route_request(id(2), 1) };
    assert_eq!(route(&network, &request), Err(NoRoute::NoBetter));
    network.routers[2].links.remove(0);
    assert_eq!(route(&network, &request), Ok(network.steps(&[0, 3, 4, 2])));
}

#[test]
fn no_path_is_longer_than_an_explicit_route() {
    let most = usize::from(Constraints::MAX_HOPS);
    let line = TestNetwork::of(&(0..=most).map(|at| [at, at + 1]).collect::<Vec<_>>());
    assert_eq!(route(&line, &route_request(id(most), 1)).map(|steps| steps.len()), Ok(most));
    assert_eq!(no_path(&line, &route_request(id(most + 1), 1)).constraint, "hop_limit");
}

/// In a plane, legs that cross have very many ways around each other, so the exact search uses up its budget here.
#[test]
fn loose_hops_all_over_a_grid_still_give_a_loop_free_path() {
    let network = grid(16, &mut fastrand::Rng::with_seed(1));
    let hops = [12 * 16 + 12, 3 * 16 + 12, 12 * 16 + 3];
    let steps = route(&network, &RouteRequest { hops: hops.map(loose).into(), ..route_request(id(14 * 16 + 2), 1) });
    let mut routers: Vec<_> = steps.unwrap().iter().map(|step| step.router_id).collect();
    assert!(routers.iter().copied().filter(|router| hops.map(id).contains(router)).eq(hops.map(id)));
    routers.sort_unstable();
    assert!(routers.array_windows().all(|[one, next]| one != next));
}
