//! Next hops, recorded routes and ADSPEC.

use crate::kit::*;

const LABEL_RECORDING: u8 = 0x02;

fn path_along(hops: &[Subobject]) -> Message {
    CALL.path().with(explicit_route(hops))
}

#[track_caller]
fn assert_routed(received: &[Subobject], next: Node, onward: &[Subobject]) {
    let setup = Setup::mpls().changed(|it| it.add_route("172.16.0.0/16", SIDE.address));
    on_every_path(setup, |rig| {
        let path = rig.send(UP, path_along(received)).one(Path, next);
        assert_eq!(path.find(EXPLICIT_ROUTE), (!onward.is_empty()).then(|| explicit_route(onward)).as_ref());
    });
}

/// A node removes its own subobject, and goes to the adjacent node that the next one names, whatever
/// the routing table says (RFC 3209, 4.3.4.1, step 4).
#[test]
fn a_strict_hop_beats_the_routing_table() {
    let route = [UP.gateway(), SIDE.address, TAIL].map(strict);
    assert_routed(&route, SIDE, &route[1..]);
}

/// All leading subobjects that contain the node are removed, prefixes too (RFC 3209, 4.3.4.1, step 3).
#[test]
fn a_route_may_name_the_switch_several_times() {
    let own_prefix = prefix(Ipv4Addr::new(192, 0, 2, 0), 24);
    let route = [strict(UP.gateway()), own_prefix, strict(SIDE.gateway()), strict(SIDE.address)];
    assert_routed(&route, SIDE, &route[3..]);
}

/// A route that ends at the node is removed, and routing takes over (RFC 3209, 4.3.4.1, step 2).
#[test]
fn a_finished_route_is_removed() {
    assert_routed(&[strict(ROUTER_ID)], DOWN, &[]);
}

/// On the way to a loose hop or prefix, the route is made to start with the next node, so that this
/// node accepts it (RFC 3209, 4.3.4.1, steps 5b and 6).
#[test]
fn a_loose_hop_is_reached_by_routing() {
    for far in [strict(Ipv4Addr::new(172, 16, 0, 1)), prefix(Ipv4Addr::new(172, 16, 8, 0), 24)].map(loose) {
        assert_routed(&[strict(ROUTER_ID), far], SIDE, &[strict(SIDE.address), far]);
    }
}

/// A strict prefix is entered through an adjacent member of it (RFC 3209, 4.3.4.1, step 4).
#[test]
fn a_strict_prefix_is_entered_through_a_member() {
    let member = Node::new(1, 200);
    let upper_half = prefix(Ipv4Addr::new(10, 0, 1, 128), 25);
    on_every_path(Setup::mpls().changed(|it| it.add_route("203.0.113.0/24", member.address)), |rig| {
        let path = rig.send(UP, path_along(&[strict(ROUTER_ID), upper_half])).one(Path, member);
        assert_eq!(path.get(EXPLICIT_ROUTE), explicit_route(&[upper_half]));
    });
}

/// Each way in which a route cannot be followed has its own value of Routing Problem (RFC 3209, 4.3.4.1 and 4.5).
#[test]
fn a_route_that_cannot_be_followed_is_refused() {
    on_every_path(Setup::mpls(), |rig| {
        let own = strict(ROUTER_ID);
        assert_eq!(rig.refusal(path_along(&[])), (24, 1));
        assert_eq!(rig.refusal(path_along(&[own, prefix(DOWN.address, 33)])), (24, 1));
        assert_eq!(rig.refusal(path_along(&[own, strict(TAIL)])), (24, 2));
        assert_eq!(rig.refusal(path_along(&[own, loose(strict(UNROUTABLE))])), (24, 3));
        assert_eq!(rig.refusal(path_along(&[strict(DOWN.address)])), (24, 4));
        assert_eq!(rig.refusal(Call { tail: UNROUTABLE, ..CALL }.path()), (24, 5));
        rig.assert_nothing_held();
    });
}

/// An unknown subobject that has to be evaluated comes back at the head of the route. One that lies
/// further on is passed along (RFC 3209, 4.3.6).
#[test]
fn an_unknown_subobject_matters_only_when_it_is_next() {
    let unknown = [0x6308_0000, 0];
    on_every_path(Setup::mpls(), |rig| {
        let error = rig.send(UP, path_along(&[strict(ROUTER_ID), unknown, strict(TAIL)])).one(PathErr, UP);
        assert_eq!((error.error(), error.get(EXPLICIT_ROUTE)), ((24, 1), explicit_route(&[unknown, strict(TAIL)])));
    });
    assert_routed(&[strict(ROUTER_ID), strict(DOWN.address), unknown], DOWN, &[strict(DOWN.address), unknown]);
}

/// Without an explicit route a Path goes where its data would (RFC 2205, 3.1.3): by the longest prefix.
#[test]
fn the_longest_prefix_wins() {
    let other = Node::new(2, 9);
    let setup = Setup::mpls().changed(|it| {
        it.add_route("203.0.113.128/25", SIDE.address);
        it.add_route("0.0.0.0/0", other.address);
    });
    on_every_path(setup, |rig| {
        let upper = Ipv4Addr::new(203, 0, 113, 128);
        for (tail, next) in [(TAIL, DOWN), (upper, SIDE), (UNROUTABLE, other), (DOWN.address, DOWN)] {
            rig.send(UP, Call { tail, ..CALL }.path()).one(Path, next);
        }
    });
}

/// Each node pushes the address of its outgoing interface, in both directions (RFC 3209, 4.4.3).
#[test]
fn the_route_is_recorded_both_ways() {
    on_every_path(Setup::mpls(), |rig| {
        let path = rig.send(UP, CALL.path().with(recorded_route(&[strict(UP.address)]))).one(Path, DOWN);
        assert_eq!(path.get(RECORD_ROUTE), recorded_route(&[DOWN.gateway(), UP.address].map(strict)));
        let resv = rig.send(DOWN, CALL.resv(OUT_LABEL).with(recorded_route(&[strict(DOWN.address)]))).one(Resv, UP);
        assert_eq!(resv.get(RECORD_ROUTE), recorded_route(&[UP.gateway(), DOWN.address].map(strict)));
    });
}

/// The egress starts the Resv's record. If asked, a node pushes its label, marked global, and then its
/// address (RFC 3209, 4.4.3). It does the same with its node ID (RFC 4561).
#[test]
fn labels_are_recorded_on_request() {
    on_every_path(Setup::mpls(), |rig| {
        let asking = |call: Call| {
            call.path().with(session_attribute(LABEL_RECORDING)).with(recorded_route(&[strict(UP.address)]))
        };
        let own = |label: u32| [node_id(ROUTER_ID), recorded_label(label), strict(UP.gateway()), recorded_label(label)];
        let resv = rig.send(UP, asking(CALL.ending_here())).one(Resv, UP);
        assert_eq!(resv.get(RECORD_ROUTE), recorded_route(&own(3)));

        rig.send(UP, asking(CALL)).one(Path, DOWN);
        let theirs = [strict(DOWN.address), [0x0308_0101, OUT_LABEL]];
        let resv = rig.send(DOWN, CALL.resv(OUT_LABEL).with(recorded_route(&theirs))).one(Resv, UP);
        assert_eq!(resv.get(RECORD_ROUTE), recorded_route(&[&own(resv.label())[..], &theirs].concat()));
    });
}

/// Once the Path comes without a record, the Resv has none either (RFC 3209, 4.4.3).
#[test]
fn recording_ends_when_the_sender_stops() {
    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, CALL.path().with(recorded_route(&[strict(UP.address)])));
        rig.send(DOWN, CALL.resv(OUT_LABEL).with(recorded_route(&[strict(DOWN.address)])));
        let sent = rig.send(UP, CALL.path()).exactly([(Path, DOWN), (Resv, UP)]);
        assert!(sent.iter().all(|heard| heard.find(RECORD_ROUTE).is_none()));
    });
}

/// A node that finds itself in the record refuses a Path, and drops a Resv (RFC 3209, 4.4.4).
#[test]
fn a_recorded_loop_is_noticed() {
    on_every_path(Setup::mpls(), |rig| {
        let looped = recorded_route(&[UP.address, SIDE.gateway(), HEAD].map(strict));
        assert_eq!(rig.refusal(CALL.path().with(looped.clone())), (24, 7));
        rig.send(UP, CALL.path()).one(Path, DOWN);
        rig.send(DOWN, CALL.resv(OUT_LABEL).with(looped)).nothing();
        assert_eq!((rig.drops("routing_loop"), rig.switch.crossconnects()), (1, vec![]));
    });
}

/// A record that no longer fits is left out, and a Notify error tells where it came from (RFC 3209, 4.4.3).
#[test]
fn a_record_that_outgrows_the_mtu_is_dropped() {
    on_every_path(Setup::mpls().changed(|it| it.network.links.iter_mut().for_each(|link| link.mtu = 576)), |rig| {
        let long = recorded_route(&[strict(HEAD); 56]);
        let [path, notice] = rig.send(UP, CALL.path().with(long.clone())).exactly([(Path, DOWN), (PathErr, UP)]);
        assert_eq!((path.find(RECORD_ROUTE), notice.error()), (None, (25, 1)));
        let [resv, notice] = rig.send(DOWN, CALL.resv(OUT_LABEL).with(long)).exactly([(Resv, UP), (ResvErr, DOWN)]);
        assert_eq!((resv.find(RECORD_ROUTE), notice.error()), (None, (25, 1)));
    });
}

/// The receiver of that error tells the sender (RFC 3209, 4.4.3).
#[test]
fn the_egress_passes_the_news_of_a_dropped_record_on() {
    on_every_path(Setup::mpls(), |rig| {
        let call = CALL.ending_here();
        rig.send(UP, call.path().with(recorded_route(&[strict(UP.address)]))).one(Resv, UP);
        assert_eq!(rig.send(UP, call.resv_err((25, 1))).one(PathErr, UP).error(), (25, 2));
    });
}

/// Hops add up; bandwidth and MTU are the least along the path (RFC 2215, 3.2, 3.3 and 3.5).
#[test]
fn the_adspec_is_composed_with_the_outgoing_link() {
    on_every_path(Setup::mpls().changed(|it| it.network.links[1].mtu = 1400), |rig| {
        let mut compose = |call: Call, adspec| rig.send(UP, call.path().with(adspec)).one(Path, DOWN).get(ADSPEC);
        assert_eq!(compose(CALL, adspec(2, 1000.0, 7, 9000)), adspec(3, 100.0, 7, 1400));
        assert_eq!(compose(Call::mpls(2, 1.0), adspec(0, 10.0, 0, 576)), adspec(1, 10.0, 0, 576));
    });
}

/// A node sets the break bit of a service that it does not provide (RFC 2210, 3.3).
#[test]
fn guaranteed_service_gets_its_break_bit() {
    on_every_path(Setup::mpls(), |rig| {
        let mut offered = adspec(0, 10.0, 0, 1500);
        *offered.words.last_mut().unwrap() = 2 << 24;
        let path = rig.send(UP, CALL.path().with(offered)).one(Path, DOWN);
        assert_eq!(path.get(ADSPEC).words.last(), Some(&(2 << 24 | 1 << 23)));
    });
}

/// A receiver asks for no larger packets than the path carries (RFC 2210, 2.3.2).
#[test]
fn the_egress_keeps_to_the_path_mtu() {
    on_every_path(Setup::mpls(), |rig| {
        let resv = rig.send(UP, CALL.ending_here().path().with(adspec(1, 10.0, 0, 576))).one(Resv, UP);
        assert_eq!(resv.get(FLOWSPEC).words.last(), Some(&576));
    });
}
