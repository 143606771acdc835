//! A head end that is asked to move an LSP. `selection/detours.rs` tests where the new LSP goes.

use rsvpx_control::report::TunnelState;
use rsvpx_te::{Change, TunnelSelector};

use crate::kit::tunnel::*;
use crate::kit::*;

/// RFC 5710 and RFC 5712; RFC 4736, 5.2; RFC 4090, 6.5.1.
const REQUESTS: [(u8, u16); 7] = [(34, 0), (34, 1), (34, 40_000), (25, 6), (25, 7), (25, 8), (25, 3)];

fn successor(output: Output) -> Call {
    Call::of(&output.one(Path, DOWN))
}

impl Output {
    /// Leaves out the Paths that refresh an LSP.
    fn without_lsp(mut self, lsp: Call) -> Self {
        self.0.retain(|path| Call::of(path).lsp != lsp.lsp);
        self
    }
}

#[track_caller]
fn assert_takes_over(rig: &mut Rig, old: Call, new: Call) {
    assert!(new.tunnel == old.tunnel && new.lsp != old.lsp);
    assert_eq!((rig.way_of_prefix(), rig.reserved_megabits(DOWN)), (Some((DOWN.link, OUT_LABEL)), 10));
    rig.send(DOWN, new.resv(2000)).nothing();
    assert_eq!(rig.way_of_prefix(), Some((DOWN.link, 2000)));
    assert_eq!(rig.wait(seconds(10)).one(PathTear, DOWN).get(SENDER_TEMPLATE), old.sender(SENDER_TEMPLATE));
    let tunnel = rig.tunnel();
    assert_eq!((tunnel.lsp_id, tunnel.reroutes, tunnel.reroute_reason, tunnel.failure), (Some(new.lsp), 1, None, None));
}

#[test]
fn every_request_is_answered_with_one_make_before_break() {
    for error in REQUESTS {
        on_every_path(Setup::mpls(), |rig| {
            let old = rig.bring_up(carrier());
            let new = successor(rig.send(DOWN, old.path_err(0, error)));
            for again in [error, (34, 1), (25, 6), (25, 3)] {
                rig.send(DOWN, old.path_err(0, again)).nothing();
            }
            assert_takes_over(rig, old, new);
        });
    }
}

/// A point of local repair sets "local protection in use" in its hop (RFC 4090, 6.5). "Available" asks for nothing.
#[test]
fn a_repair_in_the_recorded_route_is_a_request() {
    let flagged = |flags: u32| {
        let [first, second] = strict(TAIL);
        recorded_route(&[strict(DOWN.address), [first, second | flags]])
    };
    on_every_path(Setup::mpls(), |rig| {
        let old = rig.bring_up(carrier());
        rig.send(DOWN, old.resv(OUT_LABEL).with(flagged(0x01))).nothing();
        let new = successor(rig.send(DOWN, old.resv(OUT_LABEL).with(flagged(0x03))));
        assert_takes_over(rig, old, new);
    });
}

#[test]
fn another_notice_is_no_request_and_removed_state_is_a_failure() {
    on_every_path(Setup::mpls(), |rig| {
        let call = rig.bring_up(carrier());
        rig.send(DOWN, call.path_err(0, (25, 1))).nothing();
        rig.send(DOWN, call.path_err(PATH_STATE_REMOVED, (34, 0))).nothing();
        assert_eq!((rig.tunnel().state, rig.way_of_prefix()), (TunnelState::Failed, None));
    });
}

#[test]
fn the_old_lsp_stands_while_the_tries_fail_ever_more_slowly() {
    on_every_path(Setup::mpls(), |rig| {
        let old = rig.bring_up(carrier());
        let mut new = successor(rig.send(DOWN, old.path_err(0, (34, 1))));
        for longest in [1000, 2000, 4000] {
            rig.send(DOWN, new.path_err(0, (1, 2))).one(PathTear, DOWN);
            rig.send(DOWN, old.path_err(0, (34, 1))).nothing();
            rig.wait(ms(longest * 3 / 4 - 1)).nothing();
            assert_eq!(rig.way_of_prefix(), Some((DOWN.link, OUT_LABEL)));
            new = successor(rig.wait(ms(longest / 4 + 1)));
        }
        rig.send(DOWN, new.resv(2000));
        assert_eq!(rig.way_of_prefix(), Some((DOWN.link, 2000)));
    });
}

#[test]
fn a_node_that_objects_to_every_lsp_cannot_make_the_tunnel_spin() {
    // Maintenance is tried at once, and then after at most 1 s, 3 s and 7 s. Soft preemption is tried every 0.75 to 1 s.
    for (error, moves) in [((25, 8), 4..=4), ((34, 1), 10..=14)] {
        on_every_path(Setup::mpls(), |rig| {
            let mut present = rig.bring_up(carrier());
            for _ in 0..200 {
                let mut heard = rig.send(DOWN, present.path_err(0, error));
                heard.0.extend(rig.wait(ms(50)).0);
                if let Some(new) = heard.of_kind(Path).without_lsp(present).0.first().map(|it| Call::of(it)) {
                    rig.send(DOWN, new.resv(OUT_LABEL));
                    present = new;
                }
            }
            let reroutes = rig.tunnel().reroutes;
            assert!(moves.contains(&reroutes), "{reroutes} moves for {error:?}");
        });
    }
}

#[test]
fn the_traffic_does_not_move_to_an_lsp_that_is_asked_to_move_itself() {
    on_every_path(Setup::mpls(), |rig| {
        let old = rig.bring_up(carrier());
        let first = successor(rig.send(DOWN, old.path_err(0, (25, 6))));
        rig.send(DOWN, first.path_err(0, (34, 1))).one(PathTear, DOWN);
        let second = successor(rig.wait(seconds(1)));
        assert_takes_over(rig, old, second);
    });
}

#[test]
fn a_request_before_the_resv_waits_for_the_lsp_to_be_up() {
    on_every_path(Setup::mpls(), |rig| {
        let (old, _) = rig.dial(carrier());
        rig.send(DOWN, old.path_err(0, (25, 7))).nothing();
        let new = successor(rig.send(DOWN, old.resv(OUT_LABEL)));
        assert_takes_over(rig, old, new);
    });
}

#[test]
fn maintenance_that_is_announced_during_a_move_gets_a_move_of_its_own() {
    on_every_path(Setup::mpls(), |rig| {
        let old = rig.bring_up(carrier());
        let first = successor(rig.send(DOWN, old.path_err(0, (25, 6))));
        rig.send(DOWN, old.path_err(0, (25, 8))).nothing();
        rig.send(DOWN, first.resv(2000)).nothing();
        let second = successor(rig.wait(seconds(1)).of_kind(Path).without_lsp(first));
        rig.send(DOWN, second.resv(3000));
        let tunnel = rig.tunnel();
        assert_eq!((tunnel.lsp_id, tunnel.reroutes, tunnel.reroute_reason), (Some(second.lsp), 2, None));
    });
}

#[test]
fn the_successor_goes_on_when_the_old_lsp_is_preempted_for_good() {
    for flags in [0, PATH_STATE_REMOVED] {
        on_every_path(Setup::mpls(), |rig| {
            let old = rig.bring_up(carrier());
            let new = successor(rig.send(DOWN, old.path_err(0, (34, 1))));
            let heard = rig.send(DOWN, old.path_err(flags, (2, 5)));
            assert!(heard.0.iter().all(|it| it.get(SENDER_TEMPLATE) == old.sender(SENDER_TEMPLATE)));
            assert_eq!((rig.tunnel().state, rig.way_of_prefix()), (TunnelState::Signaling, None));
            rig.send(DOWN, new.resv(2000)).nothing();
            rig.wait(seconds(11)).nothing();
            let tunnel = rig.tunnel();
            assert_eq!((tunnel.lsp_id, tunnel.failure, tunnel.reroute_reason), (Some(new.lsp), None, None));
            assert_eq!((rig.way_of_prefix(), rig.reserved_megabits(DOWN)), (Some((DOWN.link, 2000)), 10));
            rig.disconnect(TunnelSelector::All).0.one(PathTear, DOWN);
            rig.assert_nothing_held();
        });
    }
}

#[test]
fn a_soft_preemption_is_tried_at_once_and_then_every_few_seconds() {
    on_every_path(Setup::mpls(), |rig| {
        let old = rig.bring_up(carrier());
        let mut new = successor(rig.send(DOWN, old.path_err(0, (25, 8))));
        // Refuses a successor, and returns the next with the seconds until it came.
        let refuse = |rig: &mut Rig, new: Call| {
            rig.send(DOWN, new.path_err(0, (1, 2)));
            let next =
                |waited| Some((Call::of(rig.wait(seconds(1)).of_kind(Path).without_lsp(old).0.first()?), waited));
            (1..=32).find_map(next).unwrap()
        };
        (0..5).for_each(|_| new = refuse(rig, new).0);
        rig.send(DOWN, new.path_err(0, (1, 2)));
        new = successor(rig.send(DOWN, old.path_err(0, (34, 1))));
        for _ in 0..6 {
            let waited;
            (new, waited) = refuse(rig, new);
            assert!(waited <= 4, "{waited} s");
        }
        // The node still announces maintenance, but an LSP through that node is better than none.
        rig.send(DOWN, new.path_err(0, (25, 8))).nothing();
        rig.send(DOWN, new.resv(2000));
        assert_eq!(rig.way_of_prefix(), Some((DOWN.link, 2000)));
    });
}

#[test]
fn a_request_that_cannot_be_met_lapses() {
    on_every_path(Setup::mpls(), |rig| {
        let old = rig.bring_up(carrier());
        rig.send(DOWN, old.path_err(0, (25, 7)));
        let mut tries_in_a_minute = |_| {
            rig.send(DOWN, old.resv(OUT_LABEL));
            rig.wait(seconds(60)).of_kind(Path).without_lsp(old).0.len()
        };
        let tries: Vec<_> = (0..13).map(&mut tries_in_a_minute).collect();
        assert!(tries[9] > 0 && tries[11..] == [0, 0], "{tries:?}");
        assert_eq!((rig.tunnel().state, rig.tunnel().reroute_reason), (TunnelState::Up, None));
    });
}

#[test]
fn modify_takes_the_place_of_a_reroute() {
    on_every_path(Setup::mpls(), |rig| {
        let old = rig.bring_up(carrier());
        rig.send(DOWN, old.path_err(0, (34, 0))).one(Path, DOWN);
        let (heard, answer) =
            rig.modify(old.tunnel, Change { bandwidth: Some(request(20).bandwidth), ..Change::default() });
        let [_, path] = heard.exactly([(PathTear, DOWN), (Path, DOWN)]);
        rig.send(DOWN, Call::of(&path).resv(2000));
        assert_eq!(answer.tunnel().bandwidth, request(20).bandwidth);
        rig.wait(seconds(10)).one(PathTear, DOWN);
    });
}
