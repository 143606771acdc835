//! `cspf` between whole switches: over their own updates, and over a database as an IGP would give it.

use rsvpx_admission::Priorities;
use rsvpx_control::Controller;
use rsvpx_control::report::TunnelState;
use rsvpx_datapath::Igp;
use rsvpx_datapath::Method::*;
use rsvpx_te::topology::{IgpDatabase, Source, TeRouter};
use rsvpx_te::{Constraints, Metric, Request};
use rsvpx_wire::{Affinities, RouteHop};

use super::diamond;
use super::mesh::{Mesh, call, id, path};
use crate::kit::{Notify, Path, Resv, ms, seconds};
use crate::tshark::assert_read;

const SHORT: [usize; 2] = [1, 4];
const LONG: [usize; 3] = [2, 3, 4];

/// A diamond without peers, whose first switch has not read the IGP's database yet.
fn with_igp() -> Mesh {
    diamond(|it| {
        it.selection.igp = Some(Igp::Ospf);
        it.links.iter_mut().for_each(|link| link.peer = None);
    })
}

/// Gives the first switch the database as it is now, with a change.
fn read_igp(mesh: &mut Mesh, change: impl FnOnce(&mut [TeRouter])) {
    let mut routers = mesh.igp_routers();
    change(&mut routers);
    mesh.ask(0, |controller| controller.take_igp_database(IgpDatabase::new(routers)));
}

/// The switches of the path that the first switch computes, or the constraint that has removed the last path.
fn compute(mesh: &mut Mesh, request: &Request) -> Result<Vec<usize>, String> {
    let found = mesh.ask(0, |controller| controller.compute_path(request)).unwrap().map_err(|it| it.constraint)?;
    Ok(found.hops.iter().map(|hop| (0..).position(|node| id(node) == hop.router_id).unwrap()).collect())
}

fn with(constraints: Constraints) -> Request {
    Request { constraints, ..call(4, 1, Cspf) }
}

#[test]
fn updates_carry_the_metric_the_delay_and_the_groups_of_a_remote_link() {
    let mut mesh = diamond(|it| {
        if it.router_id == id(1) {
            (it.links[1].te_metric, it.links[1].admin_groups) = (Some(50), Some(0b10));
        } else if it.router_id == id(3) {
            (it.links[1].length, it.links[1].admin_groups) = (ms(5), Some(0b01));
        }
    });
    // The updates are already running without attributes when `cspf` first needs those.
    assert_eq!(path(&mesh.connect(0, call(4, 1, MinHop))), SHORT);
    mesh.wait(seconds(1));
    let exclude = |exclude_any| Affinities { exclude_any, ..Affinities::default() };
    for (constraints, expected) in [
        (Constraints::default(), &LONG[..]),
        (Constraints { metric: Metric::Delay, ..Constraints::default() }, &SHORT),
        (Constraints { affinities: exclude(0b01), ..Constraints::default() }, &SHORT),
        (Constraints { hop_limit: Some(2), ..Constraints::default() }, &SHORT),
        (Constraints { excluded_links: vec![mesh.address(3, 0)], ..Constraints::default() }, &SHORT),
    ] {
        assert_eq!(path(&mesh.connect(0, with(constraints.clone()))), expected, "{constraints:?}");
    }
    let neither = with(Constraints { affinities: exclude(0b11), ..Constraints::default() });
    assert_eq!(compute(&mut mesh, &neither), Err("exclude".into()));
    assert_read(&mesh.frames, &[Path, Resv, Notify], &["VENDOR PRIVATE"]);
}

#[test]
fn updates_carry_the_bandwidth_at_each_priority() {
    let mut mesh = diamond(|it| it.selection.method = Cspf);
    let at = |level, request| Request { priorities: Priorities { setup: level, holding: level }, ..request };
    mesh.connect(1, at(5, call(4, 100, Ip)));
    mesh.wait(ms(300));
    assert_eq!(compute(&mut mesh, &at(5, call(4, 10, Cspf))), Ok(LONG.into()));
    assert_eq!(compute(&mut mesh, &at(4, call(4, 10, Cspf))), Ok(SHORT.into()));
}

#[test]
fn a_look_at_the_topology_starts_the_updates() {
    let mut mesh = diamond(|_| {});
    while let Some(wait) = mesh.ask(0, Controller::wake_topology) {
        mesh.wait(wait);
    }
    let routers = mesh.ask(0, Controller::topology).list().routers;
    assert_eq!(routers.iter().map(|it| it.router_id).collect::<Vec<_>>(), [0, 1, 2, 3, 4].map(id));
    for router in routers {
        let two_way = router.links.iter().filter(|link| link.is_two_way && link.local_address.is_some());
        assert_eq!((router.source, two_way.count()), (Source::Rsvpx, 2));
    }
}

/// The first links are wide, so only the overlay can know that the short way is full. A refusal would be counted.
#[test]
fn a_second_lsp_takes_the_long_way_at_its_first_try_and_a_third_takes_the_freed_way() {
    for has_igp in [false, true] {
        let mut mesh = diamond(|it| {
            (it.selection.igp, it.selection.update_period) = (has_igp.then_some(Igp::Isis), Some(seconds(60)));
            let is_first = it.router_id == id(0);
            for link in &mut it.links {
                link.peer = link.peer.filter(|_| !has_igp);
                link.bandwidth = call(4, if is_first { 1000 } else { 100 }, Ip).bandwidth;
            }
        });
        if has_igp {
            read_igp(&mut mesh, |_| {});
        }
        assert_eq!(path(&mesh.connect(0, call(4, 60, Cspf))), SHORT);
        assert_eq!(path(&mesh.connect(0, call(4, 60, Cspf))), LONG);
        assert_eq!(compute(&mut mesh, &call(4, 60, Cspf)), Err("bandwidth".into()));
        if has_igp {
            read_igp(&mut mesh, |_| {});
        }
        assert_eq!(compute(&mut mesh, &call(4, 40, Cspf)), Ok(SHORT.into()));
        mesh.hang_up(0);
        assert_eq!(path(&mesh.connect(0, call(4, 100, Cspf))), SHORT);
        assert!(mesh.switches.iter().flat_map(|switch| switch.links()).all(|link| link.refusals == 0));
    }
}

#[test]
fn requests_of_one_turn_do_not_count_on_the_same_bandwidth() {
    let mut mesh = with_igp();
    read_igp(&mut mesh, |_| {});
    mesh.ask(0, |controller| (0..4).for_each(|_| controller.connect(call(4, 50, Cspf), Box::new(drop))));
    let paths: Vec<_> = mesh.switches[0].tunnels().iter().map(path).collect();
    assert_eq!(paths, [&SHORT[..], &SHORT, &LONG, &LONG]);
    assert!(mesh.switches.iter().flat_map(|switch| switch.links()).all(|link| link.refusals == 0));
}

#[test]
fn the_igps_database_serves_each_link_state_method_without_peers() {
    for method in [Cspf, MinHop, Spf(2), Lcc] {
        let mut mesh = with_igp();
        let early = mesh.connect(0, call(4, 1, method)).failure.unwrap().reason;
        assert!(early.ends_with("the OSPF database has not been read yet"), "{early}");
        assert!(mesh.frames.is_empty());
        read_igp(&mut mesh, |_| {});
        let to_interface = Request { destination: mesh.address(4, 1), ..call(4, 1, method) };
        assert_eq!(path(&mesh.connect(0, to_interface)), SHORT, "{method}");
        // A dead router's neighbours withdraw their links, while its own linger.
        read_igp(&mut mesh, |routers| _ = routers[4].links.remove(0));
        assert_eq!(path(&mesh.connect(0, call(4, 1, method))), LONG, "{method}");
    }
}

#[test]
fn the_switch_knows_its_own_links_better_than_the_igp() {
    let (mut mesh, request) = (with_igp(), call(4, 60, Cspf));
    read_igp(&mut mesh, |routers| routers[0].links[0].unreserved = Default::default());
    assert_eq!(compute(&mut mesh, &request), Ok(SHORT.into()));
    mesh.set_link([0, 1], false);
    assert_eq!(compute(&mut mesh, &request), Ok(LONG.into()));
    mesh.set_link([0, 1], true);
    // The IGP runs on an interface that is not one of the switch's links.
    read_igp(&mut mesh, |routers| {
        let stranger = [10, 9, 9, 1].into();
        (routers[0].links[0].local_address, routers[1].links[0].remote_address) = (Some(stranger), stranger);
    });
    assert_eq!(compute(&mut mesh, &request), Ok(LONG.into()));
    read_igp(&mut mesh, |_| {});
    mesh.connect(0, call(1, 50, Ip));
    assert_eq!(compute(&mut mesh, &request), Ok(LONG.into()));
}

#[test]
fn a_loose_hop_becomes_strict_ones() {
    let mut mesh = with_igp();
    read_igp(&mut mesh, |_| {});
    let route = vec![RouteHop { loose: true, ..RouteHop::strict(id(3)) }];
    assert_eq!(path(&mesh.connect(0, Request { route, ..call(1, 1, Cspf) })), [2, 3, 4, 1]);
}

#[test]
fn a_waiting_tunnel_comes_up_with_the_database_that_has_a_route() {
    let mut mesh = with_igp();
    mesh.dial(0, Request { keep_up: true, ..call(4, 1, Cspf) });
    mesh.wait(seconds(4));
    read_igp(&mut mesh, |_| {});
    mesh.wait(ms(50));
    assert_eq!(mesh.switches[0].tunnels()[0].state, TunnelState::Up);
}
