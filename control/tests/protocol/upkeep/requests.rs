//! Orders with constraints: what is rejected, what is signaled, and how they change.

use rsvpx_datapath::Method;
use rsvpx_te::topology::TeLink;
use rsvpx_te::{Change, Constraints, Rejection, Request, TunnelSelector};
use rsvpx_wire::{Affinities, RouteHop};

use super::network::*;
use crate::kit::tunnel::*;
use crate::kit::*;

fn without_link(link: usize) -> Constraints {
    Constraints { excluded_links: vec![addresses(link)[0]], ..Constraints::default() }
}

/// The link is a remote one, so the switch's own accounts know nothing of it.
fn leave_40_megabits_on_link_1(rig: &mut Rig) {
    rig.advertise(|number, link| {
        Some(if number == 1 { TeLink { unreserved: [megabits(40); 8], ..link } } else { link })
    });
}

#[test]
fn constraints_imply_cspf_whose_route_is_strict_to_its_end() {
    let (output, _) = rig().connect(Request { constraints: without_link(1), ..request(10) });
    let path = output.one(Path, DOWN);
    assert_eq!(path.get(EXPLICIT_ROUTE), explicit_route(&[0, 2, 3].map(|link| strict(addresses(link)[1]))));
    // The classes from 124 on, but for SESSION_ATTRIBUTE, would be private or rare.
    assert!(path.classes().iter().all(|&class| class < 124 || class == SESSION_ATTRIBUTE), "{:?}", path.classes());
    assert_eq!(path.get(SESSION_ATTRIBUTE).c_type, 7);
}

/// RFC 3209, 4.7.2.
#[test]
fn affinities_are_signaled_with_any_method() {
    let affinities = Affinities { exclude_any: 1, include_any: 6, include_all: 8 };
    let constraints = Constraints { affinities, ..Constraints::default() };
    let (output, _) = rig().connect(Request { constraints, routing: Some(Method::Ip), ..request(10) });
    let attribute = output.one(Path, DOWN).get(SESSION_ATTRIBUTE);
    assert_eq!((attribute.c_type, &attribute.words[..3]), (1, &[1, 6, 8][..]));
}

#[test]
fn a_request_that_cannot_be_kept_is_rejected() {
    let with = |constraints| Request { constraints, ..cspf() };
    let too_many = vec![HEAD; Constraints::MAX_EXCLUDED + 1];
    for (request, expected) in [
        (Request { routing: Some(Method::Lcc), ..with(without_link(1)) }, Rejection::ConstraintsNeedCspf(Method::Lcc)),
        (with(Constraints { hop_limit: Some(0), ..Constraints::default() }), Rejection::BadHopLimit),
        (with(Constraints { excluded_nodes: too_many, ..Constraints::default() }), Rejection::TooManyExcluded),
        (Request { routing: Some(Method::Probe), ..cspf() }, Rejection::NoPeers),
    ] {
        assert_eq!(rig().rejection(request), expected);
    }
    assert_eq!(Rig::new(Setup::mpls()).rejection(cspf()), Rejection::NoPeers);
}

#[test]
fn a_tunnel_without_a_path_says_which_constraint_is_to_blame() {
    let constraints = Constraints { hop_limit: Some(1), ..Constraints::default() };
    let (output, answer) = rig().connect(Request { constraints, ..plain_cspf() });
    output.nothing();
    let reason = answer.tunnel().failure.unwrap().reason;
    assert!(reason.starts_with("cspf has found no route") && reason.contains("hop limit"), "{reason}");
}

#[test]
fn a_tunnel_books_its_route_until_it_ends() {
    let mut rig = rig();
    leave_40_megabits_on_link_1(&mut rig);
    let narrow = Request { bandwidth: megabits(30), ..plain_cspf() };
    let first = rig.bring_up_along(narrow.clone(), SHORT);
    rig.bring_up_along(narrow.clone(), AROUND);
    rig.disconnect(TunnelSelector::Id(first.tunnel));
    rig.bring_up_along(narrow, SHORT);
}

#[test]
fn more_bandwidth_counts_on_what_the_tunnel_holds_and_moves_only_if_it_must() {
    let mut rig = rig();
    leave_40_megabits_on_link_1(&mut rig);
    let tunnel = rig.bring_up_along(Request { bandwidth: megabits(30), ..cspf() }, SHORT).tunnel;
    for (rate, way) in [(40, SHORT), (41, AROUND)] {
        let (output, answer) = rig.modify(tunnel, Change { bandwidth: Some(megabits(rate)), ..Change::default() });
        rig.accept(output.path_along(way));
        assert_eq!(answer.tunnel().bandwidth, megabits(rate));
        rig.wait(seconds(1));
    }
    let (output, answer) = rig.modify(tunnel, Change { bandwidth: Some(megabits(101)), ..Change::default() });
    output.nothing();
    let stayed = answer.tunnel();
    assert!(stayed.bandwidth == megabits(41) && stayed.failure.is_some());
}

#[test]
fn a_new_route_gives_a_cspf_tunnel_hops_to_pass() {
    let mut rig = rig();
    let tunnel = rig.bring_up_along(cspf(), SHORT).tunnel;
    let route = Some(vec![RouteHop { loose: true, ..RouteHop::strict(SIDE.id) }]);
    let (output, answer) = rig.modify(tunnel, Change { route, ..Change::default() });
    rig.accept(output.path_along(LONG));
    assert_eq!(answer.tunnel().routing, Method::Cspf);
}

#[test]
fn a_reload_changes_the_constraints_without_a_break() {
    let mut rig = rig();
    let mut old = Call::of(&rig.keep(carrier()).one(Path, DOWN));
    rig.accept(old);
    for (link, way) in [(1, AROUND), (0, LONG)] {
        let output = rig.keep(Request { constraints: without_link(link), ..carrier() });
        let new = output.path_along(way);
        rig.assert_carried_by(old);
        rig.accept(new);
        rig.assert_carried_by(new);
        rig.wait(seconds(1)).one(PathTear, DOWN);
        assert_eq!((new.tunnel, rig.tunnel().constraints), (old.tunnel, without_link(link)));
        old = new;
    }
}

#[test]
fn the_advert_that_follows_a_refusal_is_believed() {
    let mut rig = rig();
    let wide = Request { bandwidth: megabits(60), ..plain_cspf() };
    let refused = rig.start(wide.clone()).0.path_along(SHORT);
    let second = rig.refuse(refused, DOWN.id, NO_BANDWIDTH).path_along(AROUND);
    rig.accept(second);
    rig.disconnect(TunnelSelector::All);
    leave_40_megabits_on_link_1(&mut rig);
    rig.bring_up_along(wide, AROUND);
}

#[test]
fn a_reload_holds_even_if_the_old_lsp_is_lost_during_the_change() {
    let mut rig = rig();
    let old = rig.keep(cspf()).path_along(SHORT);
    rig.accept(old);
    rig.keep(Request { constraints: without_link(0), ..cspf() }).path_along(LONG);
    let new = rig.refuse(old, DOWN.id, NO_ROUTE).path_along(LONG);
    rig.accept(new);
    assert_eq!(rig.tunnel().constraints, without_link(0));
}
