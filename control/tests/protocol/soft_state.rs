//! Refreshes, expiry, and changes to a standing connection.

use rsvpx_control::report::State;
use rsvpx_wire::Label;

use crate::kit::*;

/// How late a timer may fire.
const TICK: Duration = ms(10);
const PATIENT: Duration = seconds(3600);

/// A message that changes nothing is not forwarded (RFC 2205, 2.3).
#[test]
fn refreshes_are_absorbed_and_keep_state_alive() {
    on_every_path(Setup::mpls(), |rig| {
        rig.establish(CALL);
        for _ in 0..10 {
            rig.wait(seconds(150));
            rig.send(UP, CALL.routed_path()).nothing();
            rig.send(DOWN, CALL.resv(OUT_LABEL)).nothing();
        }
        assert_eq!((rig.connection().state, rig.events("refreshes_absorbed")), (State::Established, 20));
    });
}

/// A node repeats its own messages at random intervals of 0.5 R to 1.5 R (RFC 2205, 3.7).
#[test]
fn refreshes_are_sent_with_jitter() {
    on_every_path(Setup::mpls().changed(|it| it.settings.refresh_period = seconds(10)), |rig| {
        let path = rig.send(UP, CALL.routed_path().with(time_values(PATIENT))).one(Path, DOWN);
        let resv = rig.send(DOWN, CALL.resv(OUT_LABEL).with(time_values(PATIENT))).one(Resv, UP);
        let output = rig.wait(seconds(2000));
        for first in [path, resv] {
            assert_eq!(first.get(TIME_VALUES), time_values(seconds(10)));
            let refreshes = output.of_kind(first.kind);
            assert!(refreshes.0.iter().all(|refresh| refresh.message == first.message));
            let gaps: Vec<_> = refreshes.times().windows(2).map(|pair| pair[1] - pair[0]).collect();
            assert!((seconds(5)..seconds(6)).contains(gaps.iter().min().unwrap()));
            assert!((seconds(14)..seconds(15) + TICK).contains(gaps.iter().max().unwrap()));
            assert!((180..220).contains(&gaps.len()));
        }
    });
}

/// State lives for 5.25 times the period that the neighbour announced (RFC 2205, 3.7). When path state
/// expires, the node sends a PathTear (3.1.5).
#[test]
fn a_path_expires_by_its_senders_period() {
    for period in [seconds(1), seconds(30), seconds(1200)] {
        on_every_path(Setup::mpls(), |rig| {
            rig.send(UP, CALL.path().with(time_values(period)));
            rig.send(DOWN, CALL.resv(OUT_LABEL).with(time_values(PATIENT)));
            rig.wait(period * 21 / 4 - TICK).of_kind(PathTear).nothing();
            rig.wait(TICK * 2).one(PathTear, DOWN);
            rig.assert_nothing_held();
        });
    }
}

/// When a reservation expires, the node sends a ResvTear and keeps the path (RFC 2205, 3.1.6).
#[test]
fn a_reservation_expires_by_the_latest_period() {
    on_every_path(Setup::mpls(), |rig| {
        rig.establish(CALL);
        rig.send(DOWN, CALL.resv(OUT_LABEL).with(time_values(seconds(2)))).nothing();
        rig.wait(ms(10_500) - TICK).nothing();
        rig.wait(TICK * 2).one(ResvTear, UP);
        assert_eq!((rig.connection().state, rig.switch.crossconnects()), (State::Reserved, vec![]));
    });
}

/// The egress refreshes its reservation for as long as the path lives (RFC 2205, 2.3).
#[test]
fn the_egress_falls_silent_when_the_path_expires() {
    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, CALL.ending_here().path());
        assert!(rig.wait(seconds(158)).of_kind(Resv).0.len() >= 3);
        rig.assert_nothing_held();
        rig.wait(seconds(100)).nothing();
    });
}

/// A change goes on at once (RFC 2205, 2.3). One that is refused leaves the connection as it was.
#[test]
fn a_changed_path_is_admitted_afresh() {
    on_every_path(Setup::mpls(), |rig| {
        rig.establish(CALL);
        let fabric = rig.switch.crossconnects();
        let path = rig.send(UP, Call::mpls(1, 95.0).routed_path()).one(Path, DOWN);
        assert_eq!((path.get(SENDER_TSPEC), rig.reserved_megabits(DOWN)), (token_bucket(SENDER_TSPEC, 95.0), 95));
        assert_eq!(rig.refusal(Call::mpls(1, 101.0).routed_path()), (1, 2));
        assert_eq!(rig.wait(seconds(46)).of_kind(Path).0[0].message, path.message);
        rig.send(UP, CALL.routed_path()).one(Path, DOWN);
        assert_eq!((rig.reserved_megabits(DOWN), rig.switch.crossconnects()), (10, fabric));
    });
}

/// A new label from downstream changes the cross-connect, and nothing upstream (RFC 3209, 4.1.1.2).
#[test]
fn a_new_outgoing_label_stays_local() {
    on_every_path(Setup::mpls(), |rig| {
        let [_, resv] = rig.establish(CALL);
        rig.send(DOWN, CALL.resv(2000)).nothing();
        let [patch] = rig.switch.crossconnects().try_into().unwrap();
        assert_eq!((patch.in_label, patch.out_label), (Label(resv.label()), Some(Label(2000))));
    });
}

/// A Path with another explicit route moves the connection, and the old branch is torn down (RFC 3209, 4.3.4).
#[test]
fn a_new_explicit_route_moves_the_connection() {
    on_every_path(Setup::mpls(), |rig| {
        rig.establish(CALL);
        let moved = Call { downstream: SIDE, ..CALL };
        rig.send(UP, moved.routed_path()).exactly([(ResvTear, UP), (PathTear, DOWN), (Path, SIDE)]);
        assert_eq!([DOWN, SIDE].map(|node| rig.reserved_megabits(node)), [0, 10]);
        rig.send(DOWN, CALL.resv(OUT_LABEL)).one(ResvErr, DOWN);
        rig.send(SIDE, moved.resv(OUT_LABEL)).one(Resv, UP);
    });
}

/// After a route changes, the next refresh takes the new one (RFC 2205, 3.6).
#[test]
fn a_refresh_follows_the_routing_table() {
    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, CALL.path()).one(Path, DOWN);
        rig.change_network(|it| it.add_route("203.0.113.0/28", SIDE.address));
        rig.wait(seconds(46)).of_kind(PathTear).one(PathTear, DOWN);
        assert_eq!(rig.connection().next_hop, Some(SIDE.address));
        assert_eq!([DOWN, SIDE].map(|node| rig.reserved_megabits(node)), [0, 10]);
    });
}

/// With no way left, the sender hears of a Routing Problem (RFC 3209, 4.5).
#[test]
fn a_connection_ends_when_its_link_goes_down() {
    on_every_path(Setup::mpls(), |rig| {
        rig.establish(CALL);
        let heard = rig.change_network(|it| it.network.links[1].up = false);
        assert_eq!(heard.of_kind(PathErr).one(PathErr, UP).error(), (24, 5));
        rig.assert_nothing_held();
    });
}
