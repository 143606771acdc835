//! Trying again at once after a refusal or a failure.

use rsvpx_control::report::TunnelState;
use rsvpx_datapath::Method;
use rsvpx_te::{Change, Constraints, Request, TunnelSelector};
use rsvpx_wire::Affinities;

use super::network::*;
use crate::kit::tunnel::*;
use crate::kit::*;

#[test]
fn a_refusal_is_gone_around_by_whichever_address_the_router_names_itself() {
    for node in [DOWN.id, DOWN.address, addresses(1)[0], addresses(2)[0]] {
        let mut rig = rig();
        let (output, answer) = rig.start(cspf());
        let second = rig.refuse(output.path_along(SHORT), node, NO_BANDWIDTH).path_along(AROUND);
        answer.assert_pending();
        rig.accept(second);
        assert_eq!(answer.tunnel().failure, None, "{node}");
        // A lack of room concerns only the tunnel that has met it.
        rig.bring_up_along(plain_cspf(), SHORT);
    }
}

#[test]
fn when_every_way_has_refused_the_tunnel_reports_the_last_refusal_and_backs_off() {
    let mut rig = rig();
    let mut output = rig.start(cspf()).0;
    for (way, node) in [(SHORT, DOWN.id), (AROUND, DOWN.id), (LONG, SIDE.id)] {
        output = rig.refuse(output.path_along(way), node, NO_BANDWIDTH);
    }
    output.one(PathTear, SIDE);
    assert_eq!((rig.tunnel().state, refuser(&rig.tunnel())), (TunnelState::Waiting, (SIDE.id, 1, 2)));
    rig.advertise_without(&[1]);
    rig.advertise_without(&[]);
    rig.wait(ms(700)).nothing();
    rig.wait(ms(300)).path_along(SHORT);
}

#[test]
fn no_other_way_is_tried_when_the_egress_refuses() {
    for is_up in [false, true] {
        let mut rig = rig();
        let call = rig.start(cspf()).0.path_along(SHORT);
        if is_up {
            rig.accept(call);
        }
        rig.refuse(call, TAIL, NO_BANDWIDTH).one(PathTear, DOWN);
    }
}

#[test]
fn a_tunnel_that_was_up_tries_again_at_once_by_every_method_that_uses_the_database() {
    let methods = [Method::Cspf, Method::MinHop, Method::Spf(2), Method::Lcc];
    let errors = [(0, NO_ROUTE), (PATH_STATE_REMOVED, NO_ROUTE), (0, (24, 2)), (PATH_STATE_REMOVED, (2, 5))];
    for (method, (flags, error)) in methods.into_iter().flat_map(|method| errors.map(|error| (method, error))) {
        let mut rig = rig();
        let old = rig.bring_up_along(Request { routing: Some(method), keep_up: flags == 0, ..cspf() }, SHORT);
        if flags == PATH_STATE_REMOVED {
            rig.send(DOWN, old.resv_tear()).nothing();
        }
        let new = rig.send(DOWN, old.path_err(flags, error)).path_along(AROUND);
        rig.accept(new);
        rig.assert_carried_by(new);
        assert_eq!((rig.tunnel().failure, rig.reserved_megabits(DOWN)), (None, 10), "{method}, {error:?}");
    }
}

#[test]
fn the_first_link_may_be_the_one_that_fails() {
    let mut rig = rig();
    rig.bring_up_along(cspf(), SHORT);
    rig.set_link(DOWN, false).path_along(LONG);
}

#[test]
fn a_resv_tear_alone_takes_the_tunnel_off_all_its_links_if_it_can() {
    for (missing, way) in [(&[][..], LONG), (&[6], SHORT)] {
        let mut rig = rig();
        rig.advertise_without(missing);
        let old = rig.bring_up_along(cspf(), SHORT);
        rig.send(DOWN, old.resv_tear()).nothing();
        rig.wait(ms(50)).path_along(way);
    }
}

#[test]
fn a_change_that_is_under_way_ends_with_the_lsp() {
    let mut rig = rig();
    let old = rig.bring_up_along(cspf(), SHORT);
    let (_, answer) = rig.modify(old.tunnel, Change { bandwidth: Some(megabits(20)), ..Change::default() });
    let new = rig.refuse(old, DOWN.id, NO_ROUTE).path_along(AROUND);
    assert_eq!((new.signal, refuser(&answer.tunnel())), (old.signal, (DOWN.id, 24, 5)));
}

/// Link 1 has failed under a tunnel, which has then been ended. The database still lists the link.
fn rig_after_a_failure() -> Rig {
    let mut rig = rig();
    let call = rig.bring_up_along(cspf(), SHORT);
    rig.refuse(call, addresses(1)[0], NO_ROUTE);
    rig.disconnect(TunnelSelector::All);
    rig
}

#[test]
fn all_tunnels_avoid_a_failed_link_for_a_minute() {
    let mut rig = rig_after_a_failure();
    rig.wait(seconds(59));
    rig.bring_up_along(plain_cspf(), AROUND);
    rig.wait(seconds(1));
    rig.bring_up_along(plain_cspf(), SHORT);
}

#[test]
fn a_failed_link_is_used_if_nothing_else_remains() {
    let mut rig = rig_after_a_failure();
    rig.advertise_without(&[2, 6]);
    rig.bring_up_along(plain_cspf(), SHORT);
}

#[test]
fn a_failed_link_is_used_once_the_database_lists_it_afresh() {
    let mut rig = rig_after_a_failure();
    rig.advertise_without(&[]);
    rig.bring_up_along(plain_cspf(), AROUND);
    rig.advertise_without(&[1]);
    rig.advertise_without(&[]);
    rig.bring_up_along(plain_cspf(), SHORT);
}

#[test]
fn a_tunnel_that_keeps_being_preempted_backs_off_after_four_tries() {
    let mut rig = rig();
    let mut call = rig.bring_up_along(cspf(), SHORT);
    for way in [AROUND, SHORT, AROUND, SHORT] {
        call = rig.refuse(call, DOWN.id, (2, 5)).path_along(way);
        rig.accept(call);
    }
    rig.refuse(call, DOWN.id, (2, 5)).one(PathTear, DOWN);
    assert_eq!(rig.tunnel().state, TunnelState::Waiting);
}

#[test]
fn a_tunnel_without_a_route_does_not_sit_out_its_back_off_when_the_database_changes() {
    let mut rig = rig();
    rig.advertise_without(&[1, 2, 6]);
    rig.start(cspf()).0.nothing();
    while rig.tunnel().retry_in_ms < Some(20_000) {
        assert!(rig.switch.now() < seconds(100));
        rig.wait(seconds(1)).nothing();
    }
    rig.advertise_without(&[1, 2]);
    rig.wait(ms(500)).path_along(LONG);
}

/// RFC 3209, 4.7.4.
#[test]
fn a_link_that_fails_one_tunnels_affinities_stays_open_to_the_others() {
    let mut rig = rig();
    let affinities = Affinities { exclude_any: 1, ..Affinities::default() };
    let picky = Request { constraints: Constraints { affinities, ..Constraints::default() }, ..cspf() };
    let call = rig.start(picky).0.path_along(SHORT);
    rig.refuse(call, DOWN.id, NO_ROUTE).path_along(AROUND);
    rig.bring_up_along(plain_cspf(), SHORT);
}

#[test]
fn a_tunnel_finds_its_way_around_a_router_that_drops_paths_in_silence() {
    let mut rig = rig();
    rig.advertise_without(&[4]);
    let mut call = rig.start(cspf()).0.path_along(SHORT);
    // The second try is a plain one. The third would avoid the first link, which nothing replaces.
    for way in [SHORT, SHORT, AROUND] {
        call = rig.await_successor(call, seconds(60)).path_along(way);
    }
    rig.accept(call);
    rig.assert_carried_by(call);
}
