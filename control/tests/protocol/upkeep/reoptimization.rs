//! Moving back to a better path.

use rsvpx_datapath::Method;
use rsvpx_te::{Change, Rejection, Request};

use super::network::*;
use crate::kit::tunnel::*;
use crate::kit::*;

const REOPTIMIZE: Change = Change { bandwidth: None, route: None, reoptimize: true };
const PERIOD: Duration = seconds(5);

/// Returns the LSP that a tunnel has after link 1 has failed. The database still lists that link.
fn displace(rig: &mut Rig, request: Request) -> Call {
    let first = rig.bring_up_along(request, SHORT);
    let second = rig.refuse(first, DOWN.id, NO_ROUTE).path_along(AROUND);
    rig.accept(second);
    second
}

/// The old LSP carries the traffic until the new one is up, and is torn down only after that.
#[track_caller]
fn assert_made_before_break(rig: &mut Rig, old: Call, output: Output) {
    let new = Call::of(&output.one(Path, DOWN));
    rig.assert_carried_by(old);
    rig.accept(new);
    rig.assert_carried_by(new);
    assert_eq!(rig.wait(ms(300)).one(PathTear, DOWN).get(SENDER_TEMPLATE), old.sender(SENDER_TEMPLATE));
    assert_eq!((rig.tunnel().reoptimizations, rig.tunnel().reroutes, rig.reserved_megabits(DOWN)), (1, 0, 10));
}

#[test]
fn an_order_moves_a_tunnel_back_at_once_and_a_second_order_finds_nothing_better() {
    for method in [Method::Cspf, Method::MinHop, Method::Lcc] {
        let mut rig = rig();
        let old = displace(&mut rig, Request { routing: Some(method), ..cspf() });
        let (output, answer) = rig.modify(old.tunnel, REOPTIMIZE);
        output.path_along(SHORT);
        assert_made_before_break(&mut rig, old, output);
        let moved = answer.tunnel();
        let (output, answer) = rig.modify(old.tunnel, REOPTIMIZE);
        output.nothing();
        let stayed = answer.tunnel();
        assert_eq!((stayed.lsp_id, stayed.reoptimizations, stayed.failure), (moved.lsp_id, 1, None), "{method}");
        // The LSP has shown that the link works.
        rig.bring_up_along(plain_cspf(), SHORT);
    }
}

#[test]
fn an_order_reports_a_refusal_of_the_better_path_and_takes_no_worse_one() {
    // The switch itself refuses on the link that both routes share.
    for node in [DOWN.id, ROUTER_ID] {
        let mut rig = rig();
        let old = displace(&mut rig, cspf());
        let (output, answer) = rig.modify(old.tunnel, REOPTIMIZE);
        rig.refuse(output.path_along(SHORT), node, NO_BANDWIDTH).one(PathTear, DOWN);
        assert_eq!(refuser(&answer.tunnel()), (node, 1, 2));
        rig.assert_carried_by(old);
    }
}

#[test]
fn a_tunnel_that_follows_the_routes_has_nothing_to_compute() {
    let mut rig = rig();
    let tunnel = rig.bring_up(carrier()).tunnel;
    assert_eq!(rig.modify(tunnel, REOPTIMIZE).1.outcome(), Err(Rejection::NothingToCompute(tunnel, Method::Ip)));
}

#[test]
fn the_timer_is_silent_until_the_link_is_back_and_then_moves_within_a_period() {
    let mut rig = rig_with_period(Some(PERIOD));
    let old = displace(&mut rig, cspf());
    rig.advertise_without(&[1]);
    rig.wait(PERIOD * 2).nothing();
    assert_eq!(rig.tunnel().failure, None);
    rig.advertise_without(&[]);
    let output = rig.await_successor(old, PERIOD);
    output.path_along(SHORT);
    assert_made_before_break(&mut rig, old, output);
}

#[test]
fn the_timer_leaves_a_tunnel_alone_when_the_database_is_lost() {
    let mut rig = rig_with_period(Some(PERIOD));
    let call = rig.bring_up_along(cspf(), SHORT);
    rig.advertise(|_, _| None);
    rig.wait(PERIOD * 2).nothing();
    rig.assert_carried_by(call);
    assert_eq!(rig.tunnel().failure, None);
}

#[test]
fn the_timer_does_not_return_to_a_link_under_maintenance() {
    let mut rig = rig_with_period(Some(PERIOD));
    let old = rig.bring_up_along(cspf(), SHORT);
    rig.refuse(old, DOWN.id, (25, 7));
    let new = rig.wait(Duration::ZERO).path_along(AROUND);
    rig.accept(new);
    rig.wait(PERIOD * 2).one(PathTear, DOWN);
}

#[test]
fn an_order_takes_the_place_of_a_timed_move() {
    let mut rig = rig_with_period(Some(PERIOD));
    let old = displace(&mut rig, cspf());
    rig.await_successor(old, PERIOD);
    let (output, answer) = rig.modify(old.tunnel, Change { bandwidth: Some(megabits(20)), ..REOPTIMIZE });
    output.of_kind(PathTear).one(PathTear, DOWN);
    rig.accept(output.path_along(SHORT));
    assert_eq!(answer.tunnel().bandwidth, megabits(20));
}

#[test]
fn tunnels_that_came_up_together_move_at_different_times() {
    let mut rig = rig_with_period(Some(PERIOD));
    rig.advertise_without(&[1]);
    for _ in 0..20 {
        rig.bring_up_along(plain_cspf(), AROUND);
    }
    rig.advertise_without(&[]);
    let mut firsts = std::collections::BTreeMap::new();
    for path in rig.wait(PERIOD).of_kind(Path).0 {
        firsts.entry(Call::of(&path).tunnel).or_insert(path.at);
    }
    let (earliest, latest) = (firsts.values().min().unwrap(), firsts.values().max().unwrap());
    assert!(firsts.len() == 20 && *latest - *earliest > PERIOD / 2, "{firsts:?}");
}
