//! Links that fail, and routes that change.

use rsvpx_control::report::{State, TunnelState};
use rsvpx_datapath::{HopListId, NextHop};

use crate::kit::tunnel::*;
use crate::kit::*;

fn route_through_side(rig: &mut Rig) -> Output {
    rig.change_network(|it| it.add_route("203.0.113.0/25", SIDE.address))
}

/// Upstream hears that there is no route, and that the state is gone (RFC 3473, 4.4). The ResvTear is for
/// routers that do not know that flag. A fault counts even if it was over before the switch looked.
#[test]
fn a_failure_downstream_is_reported_upstream() {
    let faults: [fn(&mut Rig) -> Output; 2] = [|rig| rig.set_link(DOWN, false), |rig| rig.flap(DOWN)];
    for fault in faults {
        on_every_path(Setup::mpls(), |rig| {
            rig.establish(CALL);
            let [_, error] = fault(rig).exactly([(ResvTear, UP), (PathErr, UP)]);
            assert_eq!(error.get(ERROR_SPEC), error_spec(ROUTER_ID, PATH_STATE_REMOVED, (24, 5)));
            assert_eq!(
                (error.get(SESSION), error.get(SENDER_TEMPLATE)),
                (CALL.session(), CALL.sender(SENDER_TEMPLATE))
            );
            assert_eq!(rig.events("link_failed"), 1);
            rig.assert_nothing_held();
            rig.set_link(DOWN, true).nothing();
            rig.establish(CALL);
            rig.wait(seconds(5)).nothing();
        });
    }
}

/// A node that deletes path state tears it down onward (RFC 2205, 3.1.5). An egress has nobody to tell.
#[test]
fn a_failure_upstream_is_torn_down_downstream() {
    on_every_path(Setup::mpls(), |rig| {
        rig.establish(CALL);
        rig.send(UP, CALL.ending_here().path()).one(Resv, UP);
        assert_eq!(rig.set_link(UP, false).one(PathTear, DOWN).get(SESSION), CALL.session());
        rig.assert_nothing_held();
    });
}

/// Without a reservation there is none to tear down, and nothing is sent on a link that has failed.
#[test]
fn only_those_who_can_hear_are_told() {
    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, CALL.path()).one(Path, DOWN);
        rig.flap(DOWN).one(PathErr, UP);
        rig.establish(CALL);
        rig.change_network(|it| it.network.links.iter_mut().for_each(|link| link.up = false)).nothing();
        rig.assert_nothing_held();
    });
}

/// Every connection on the link ends, however many turns that takes, and no other does.
#[test]
fn a_failure_spares_the_other_links() {
    on_every_path(Setup::mpls(), |rig| {
        for tunnel in 0..600 {
            rig.establish(Call { downstream: [DOWN, SIDE][usize::from(tunnel % 2)], ..Call::mpls(tunnel, 0.1) });
        }
        assert_eq!(rig.flap(SIDE).of_kind(PathErr).0.len(), 300);
        let later = rig.wait(seconds(5)).0;
        assert!(later.len() == 300 && later.iter().all(|heard| heard.kind == PathTear && heard.is_for(SIDE)));
        let next_hops: Vec<_> = rig.switch.crossconnects().iter().map(|patch| patch.next_hop).collect();
        assert_eq!(next_hops, [Some(DOWN.address); 300]);
    });
}

/// The head end is upstream of its own first link.
#[test]
fn a_failure_of_the_first_link_ends_a_tunnel() {
    on_every_path(Setup::mpls(), |rig| {
        rig.bring_up(carrier());
        rig.flap(UP).nothing();
        assert_eq!(rig.tunnel().state, TunnelState::Up);
        rig.flap(DOWN).nothing();
        assert_eq!((rig.tunnel().state, refuser(&rig.tunnel())), (TunnelState::Failed, (ROUTER_ID, 24, 5)));
        assert_eq!(rig.way_of_prefix(), None);
        rig.assert_nothing_held();
    });
}

/// A fault of the control channel leaves a circuit alone (RFC 3473, section 9).
#[test]
fn a_circuit_outlives_its_control_channel() {
    for node in [UP, DOWN] {
        on_every_path(Setup::sonet(12), |rig| {
            rig.establish(CIRCUIT);
            let before = rig.switch.crossconnects();
            for up in [false, true] {
                rig.set_link(node, up).nothing();
                let output = rig.wait(seconds(5));
                assert!(output.0.iter().all(|heard| matches!(heard.kind, Path | Resv)), "{output:?}");
                assert_eq!((rig.connection().state, &rig.switch.crossconnects()), (State::Established, &before));
            }
        });
    }
}

/// After a route has changed, a node waits W = 2 s and then sends its Paths the new way (RFC 2205, 3.6).
/// A strict hop holds an LSP where it is.
#[test]
fn a_changed_route_is_followed_after_two_seconds() {
    on_every_path(Setup::mpls(), |rig| {
        rig.establish(Call::mpls(2, 1.0));
        rig.send(UP, CALL.path()).one(Path, DOWN);
        rig.send(DOWN, CALL.resv(OUT_LABEL)).one(Resv, UP);
        route_through_side(rig).nothing();
        rig.wait(ms(1999)).nothing();
        let [path, ..] = rig.wait(ms(1)).exactly([(Path, SIDE), (PathTear, DOWN), (ResvTear, UP)]);
        assert_eq!(path.get(SESSION), CALL.session());
        let label = rig.send(SIDE, Call { downstream: SIDE, ..CALL }.resv(2000)).one(Resv, UP).label();
        assert_eq!(labels(&rig.send_labelled(UP, label)), [(SIDE.link, 2000)]);
        assert_eq!((rig.reserved_megabits(DOWN), rig.reserved_megabits(SIDE)), (1, 10));
    });
}

/// The wait is there to let routing settle (RFC 2205, 3.6).
#[test]
fn a_route_that_returns_in_time_moves_nothing() {
    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, CALL.path()).one(Path, DOWN);
        route_through_side(rig).nothing();
        rig.wait(seconds(1)).nothing();
        rig.change_network(|it| _ = it.network.routes.pop()).nothing();
        rig.wait(seconds(10)).nothing();
    });
}

/// Local repair serves the switch's own LSPs too.
#[test]
fn a_tunnel_follows_a_changed_route() {
    on_every_path(Setup::mpls(), |rig| {
        let call = rig.bring_up(carrier());
        route_through_side(rig).nothing();
        rig.wait(seconds(2)).exactly([(Path, SIDE), (PathTear, DOWN)]);
        rig.send(SIDE, Call { downstream: SIDE, ..call }.resv(2000)).nothing();
        assert_eq!((rig.tunnel().next_hop, rig.way_of_prefix()), (Some(SIDE.address), Some((SIDE.link, 2000))));
    });
}

/// Linux's route to the tail has these next hops, of which the first `equal_cost` belong to its best route.
fn set_next_hops(rig: &mut Rig, nodes: &[Node], equal_cost: usize) {
    let through = |node: &Node| NextHop::On { segment: node.segment(), gateway: Some(node.address) };
    let hops: Vec<_> = nodes.iter().map(through).collect();
    rig.change_network(|it| {
        it.network.table.set_hop_list(HopListId(0), &hops, equal_cost);
        it.network.table.set_prefix(TAIL.into(), Some(HopListId(0)));
    })
    .nothing();
}

/// A new member of an equal-cost route takes new LSPs only. An LSP moves once its next hop is a worse route's.
#[test]
fn an_lsp_stays_on_its_next_hop_while_that_is_among_the_routes() {
    let towards_tail = |last: Subobject| CALL.path().with(explicit_route(&[strict(ROUTER_ID), last]));
    for path in [CALL.path(), towards_tail(loose(strict(TAIL))), towards_tail(strict(TAIL))] {
        on_every_path(Setup::mpls(), |rig| {
            set_next_hops(rig, &[DOWN], 1);
            rig.send(UP, path.clone()).one(Path, DOWN);
            rig.send(DOWN, CALL.resv(OUT_LABEL)).one(Resv, UP);
            set_next_hops(rig, &[SIDE, DOWN], 2);
            let refreshes = rig.wait(seconds(60));
            assert!(refreshes.0.iter().all(|it| (it.kind, it.link) == (Path, DOWN.link) || it.kind == Resv));
            rig.send(UP, path.clone().with(token_bucket(SENDER_TSPEC, 20.0))).one(Path, DOWN);
            rig.send(UP, path.clone().with(Call::mpls(2, 1.0).session())).one(Path, SIDE);

            set_next_hops(rig, &[SIDE, DOWN], 1);
            rig.wait(seconds(2)).of_kind(PathTear).one(PathTear, DOWN);
            assert_eq!(rig.reserved_megabits(DOWN), 0);
        });
    }
}
