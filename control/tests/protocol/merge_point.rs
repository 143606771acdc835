//! Backups and detours that merge at the switch (RFC 4090, sections 7 and 8).

use crate::kit::*;
use crate::tshark::assert_read;

/// A point of local repair two hops away. Its bypass ends on the link to [`SIDE`].
const PLR: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 77);
const FAR: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 5);
const OTHER: Node = Node::new(0, 5);

fn protected(call: Call) -> Message {
    call.routed_path().with(protection())
}

/// Returns the switch's label.
fn establish_protected(rig: &mut Rig) -> u32 {
    rig.send(UP, protected(CALL)).one(Path, DOWN);
    rig.send(DOWN, CALL.resv(OUT_LABEL)).one(Resv, UP).label()
}

/// RFC 4090, 6.4.3: the message has the PLR's address as its hop and as its sender.
fn through_bypass(rig: &mut Rig, message: Message) -> Output {
    let message = message.with(object(RSVP_HOP, 1, &[PLR.into(), HANDLE])).with(backup_sender(SENDER_TEMPLATE));
    rig.send_packets(SIDE, &[Packet { source: PLR, destination: ROUTER_ID, ..SIDE.direct(message.bytes()) }])
}

fn backup_sender(class: u8) -> Object {
    Call { head: PLR, ..CALL }.sender(class)
}

fn with_plr() -> Setup {
    Setup::mpls().changed(|it| it.add_route("198.51.100.77/32", SIDE.address))
}

/// The Path of a path-specific detour from `from`, which goes on through `ahead`.
fn detour_path(from: Node, avoided: Ipv4Addr, ahead: &[Ipv4Addr]) -> Message {
    let route: Vec<_> = [&[ROUTER_ID], ahead, &[TAIL]].concat().into_iter().map(strict).collect();
    Call { upstream: from, ..CALL }.path().with(explicit_route(&route)).with(detour(&[[from.id, avoided]]))
}

fn tear_from(node: Node) -> Message {
    Call { upstream: node, ..CALL }.path_tear()
}

/// RFC 4090, 7.1.1 and 7.2.
#[test]
fn a_backup_through_a_bypass_keeps_the_protected_lsp_and_its_label() {
    on_every_path(with_plr(), |rig| {
        let label = establish_protected(rig);
        let resv = through_bypass(rig, CALL.routed_path()).one(Resv, SIDE);
        assert_eq!((resv.packet.destination, resv.label()), (PLR, label));
        assert_eq!(resv.get(FILTER_SPEC), backup_sender(FILTER_SPEC));
        assert_eq!((rig.reserved_megabits(DOWN), rig.events("merged")), (10, 1));

        // The protected LSP's own path state expires meanwhile.
        for round in 0..10 {
            through_bypass(rig, CALL.routed_path()).nothing();
            rig.send(DOWN, CALL.resv(OUT_LABEL)).nothing();
            let refreshes = rig.wait(seconds(46));
            for path in refreshes.of_kind(Path).0 {
                assert_eq!((path.get(SENDER_TEMPLATE), path.get(SESSION_ATTRIBUTE)), (CALL.sender(11), protection()));
            }
            let has = |kind: Kind, node: Node| refreshes.0.iter().any(|it| it.kind == kind && it.is_for(node));
            assert!(has(Path, DOWN) && has(Resv, SIDE) && !has(PathTear, DOWN) && !(round > 3 && has(Resv, UP)));
            assert_eq!(labels(&rig.send_labelled(SIDE, label)), [(DOWN.link, OUT_LABEL)]);
        }
        assert_eq!(through_bypass(rig, CALL.path_tear()).one(PathTear, DOWN).get(SENDER_TEMPLATE), CALL.sender(11));
        rig.assert_nothing_held();
    });
}

/// The router that is bypassed tears its part down when its state expires. It may also come back (RFC 4090, 6.5.2).
#[test]
fn the_protected_path_may_end_and_return_while_a_backup_stands() {
    on_every_path(with_plr(), |rig| {
        let label = establish_protected(rig);
        through_bypass(rig, CALL.routed_path()).one(Resv, SIDE);
        rig.send(UP, CALL.path_tear()).nothing();
        assert_eq!(rig.send(UP, protected(CALL)).one(Resv, UP).label(), label);
        through_bypass(rig, CALL.path_tear()).nothing();
        rig.send(UP, CALL.path_tear()).one(PathTear, DOWN);
        rig.assert_nothing_held();
    });
}

/// The real backup may still come, and the protected Path may return a moment after the backup has ended.
#[test]
fn no_newcomer_can_end_or_change_an_lsp_that_has_lost_its_link() {
    on_every_path(with_plr(), |rig| {
        let label = establish_protected(rig);
        rig.set_link(UP, false).nothing();
        let stranger = Call { upstream: Node::new(2, 9), ..Call::mpls(1, 50.0) };
        rig.send(stranger.upstream, protected(stranger)).one(Resv, stranger.upstream);
        rig.send(stranger.upstream, stranger.path_tear()).nothing();
        for _ in 0..4 {
            through_bypass(rig, CALL.routed_path());
            rig.send(DOWN, CALL.resv(OUT_LABEL)).nothing();
            rig.wait(seconds(50));
        }
        rig.send(stranger.upstream, protected(stranger)).one(Resv, stranger.upstream);
        rig.send(stranger.upstream, stranger.path_tear()).nothing();
        assert_eq!(labels(&rig.send_labelled(SIDE, label)), [(DOWN.link, OUT_LABEL)]);
        through_bypass(rig, CALL.path_tear()).one(PathTear, DOWN);
        rig.assert_nothing_held();
    });
}

/// Only a Path that has come round a loop stays without a Resv for good.
#[test]
fn merged_detours_outlast_their_leader_for_a_while_without_a_resv() {
    for is_answered in [true, false] {
        on_every_path(Setup::mpls(), |rig| {
            rig.send(UP, detour_path(UP, FAR, &[DOWN.address])).one(Path, DOWN);
            rig.send(SIDE, detour_path(SIDE, FAR, &[DOWN.address])).nothing();
            rig.send(UP, tear_from(UP)).nothing();
            let mut tears = 0;
            for _ in 0..4 {
                if is_answered {
                    rig.send(DOWN, CALL.resv(OUT_LABEL));
                }
                rig.send(SIDE, detour_path(SIDE, FAR, &[DOWN.address]));
                tears += rig.wait(seconds(50)).of_kind(PathTear).0.len();
            }
            assert_eq!(tears, usize::from(!is_answered));
        });
    }
}

/// RFC 4090, 7.1.2. Explicit routes name interfaces, so often only the recorded node IDs show the avoided node.
#[test]
fn a_detour_is_refused_when_the_protected_lsp_turns_out_to_cross_the_node_that_it_avoids() {
    on_every_path(Setup::mpls(), |rig| {
        establish_protected(rig);
        rig.send(SIDE, detour_path(SIDE, FAR, &[DOWN.address])).one(Resv, SIDE);
        let resv = CALL.resv(OUT_LABEL).with(recorded_route(&[node_id(DOWN.id), node_id(FAR), node_id(TAIL)]));
        let [.., refusal] = rig.send(DOWN, resv).exactly([(Resv, UP), (ResvTear, SIDE), (PathErr, SIDE)]);
        assert_eq!((refusal.error(), rig.connection().previous_hop), ((24, 5), UP.address));
    });
}

#[test]
fn the_egress_merges_a_backup_and_keeps_its_label() {
    let setup = with_plr().changed(|it| it.settings.egress_label = rsvpx_datapath::EgressLabel::Allocated);
    on_every_path(setup, |rig| {
        let call = CALL.ending_here();
        let label = rig.send(UP, call.path().with(protection())).one(Resv, UP).label();
        assert_eq!(through_bypass(rig, call.path()).one(Resv, SIDE).label(), label);
        rig.send(UP, call.path_tear()).nothing();
        assert_eq!(rig.switch.crossconnects().len(), 1);
        through_bypass(rig, call.path_tear()).nothing();
        rig.assert_nothing_held();
    });
}

/// RFC 4090, 7.1.1: only Paths with the same route ahead merge, and only into a protected LSP.
#[test]
fn another_sender_that_is_no_backup_goes_on_as_an_lsp_of_its_own() {
    let longer = CALL.path().with(explicit_route(&[ROUTER_ID, DOWN.address, FAR, TAIL].map(strict)));
    for (first, second) in [(protected(CALL), longer), (CALL.routed_path(), CALL.routed_path())] {
        on_every_path(with_plr(), |rig| {
            rig.send(UP, first.clone()).one(Path, DOWN);
            assert_eq!(through_bypass(rig, second.clone()).one(Path, DOWN).get(11), backup_sender(SENDER_TEMPLATE));
        });
    }
}

/// RFC 4090, 7.1.3. Each LSP hears under its own name.
#[test]
fn what_comes_from_downstream_goes_up_every_merged_lsp() {
    on_every_path(with_plr(), |rig| {
        rig.send(UP, protected(CALL)).one(Path, DOWN);
        through_bypass(rig, CALL.routed_path()).nothing();
        for _ in 0..2 {
            let [one, other] = rig.send(DOWN, CALL.resv(OUT_LABEL)).exactly([(Resv, UP), (Resv, SIDE)]);
            assert_eq!(one.label(), other.label());
            let [_, notice] = rig.send(DOWN, CALL.path_err(0, (25, 3))).exactly([(PathErr, UP), (PathErr, SIDE)]);
            assert_eq!((notice.error(), notice.get(SENDER_TEMPLATE)), ((25, 3), backup_sender(SENDER_TEMPLATE)));
            let [_, tear] = rig.send(DOWN, CALL.resv_tear()).exactly([(ResvTear, UP), (ResvTear, SIDE)]);
            assert_eq!(tear.get(FILTER_SPEC), backup_sender(FILTER_SPEC));
        }
        rig.send(DOWN, CALL.resv(OUT_LABEL));
        let told = [(ResvTear, UP), (PathErr, UP), (ResvTear, SIDE), (PathErr, SIDE)];
        assert_eq!(rig.set_link(DOWN, false).exactly(told)[3].error_flags(), PATH_STATE_REMOVED);
        rig.assert_nothing_held();
    });
}

/// RFC 4090, 6.3.2: the detour's recorded route may name a node that its LSP has passed.
#[test]
fn a_detour_crosses_on_the_fast_path() {
    let mut rig = Rig::new(Setup::mpls());
    let path = detour_path(UP, FAR, &[DOWN.address]).with(recorded_route(&[strict(UP.address), strict(ROUTER_ID)]));
    assert_eq!(rig.send(UP, path.clone()).one(Path, DOWN).get(DETOUR), path.get(DETOUR));
    rig.send(DOWN, CALL.resv(OUT_LABEL)).one(Resv, UP);
    assert!(!rig.connection().software);
    assert_read(&rig.frames, &[Path, Resv], &["PLR ID 1: 192.0.2.1", "Avoid Node ID 1: 203.0.113.5"]);
}

/// RFC 4090, 7.1.2: Paths with one name and different next hops are independent LSPs.
#[test]
fn a_detour_that_leaves_by_another_link_is_an_lsp_of_its_own() {
    on_every_path(Setup::mpls(), |rig| {
        let label = establish_protected(rig);
        rig.send(OTHER, detour_path(OTHER, DOWN.id, &[SIDE.address])).one(Path, SIDE);
        let other = rig.send(SIDE, Call { downstream: SIDE, ..CALL }.resv(2000)).one(Resv, OTHER).label();
        assert_eq!(labels(&rig.send_labelled(UP, other)), [(SIDE.link, 2000)]);
        rig.send(OTHER, tear_from(OTHER)).one(PathTear, SIDE);
        assert_eq!(labels(&rig.send_labelled(UP, label)), [(DOWN.link, OUT_LABEL)]);
    });
}

/// RFC 4090, 7.1.2, rule 1: the protected LSP's Path goes on, whichever came first, and only its bandwidth is held.
#[test]
fn the_protected_lsp_leads_its_detours() {
    on_every_path(Setup::mpls(), |rig| {
        let early = detour_path(SIDE, UP.id, &[DOWN.address]).with(token_bucket(SENDER_TSPEC, 5.0));
        rig.send(SIDE, early).one(Path, DOWN);
        let label = rig.send(DOWN, Call::mpls(1, 5.0).resv(OUT_LABEL)).one(Resv, SIDE).label();
        let [path, resv, _] = rig.send(UP, protected(CALL)).exactly([(Path, DOWN), (Resv, UP), (Resv, SIDE)]);
        assert_eq!((path.find(DETOUR), path.get(SESSION_ATTRIBUTE), resv.label()), (None, protection(), label));
        assert_eq!(rig.send(OTHER, detour_path(OTHER, UP.id, &[DOWN.address])).one(Resv, OTHER).label(), label);
        assert_eq!(rig.reserved_megabits(DOWN), 10);
        rig.wait(seconds(1)).nothing();

        rig.send(UP, tear_from(UP)).nothing();
        rig.send(SIDE, tear_from(SIDE)).nothing();
        rig.send(OTHER, tear_from(OTHER)).one(PathTear, DOWN);
        rig.assert_nothing_held();
    });
}

/// RFC 4090, 7.1.3 and 8.1.
#[test]
fn merged_detours_go_on_with_a_detour_object_that_names_those_which_stand() {
    on_every_path(Setup::mpls(), |rig| {
        let [first, second] = [[UP.id, FAR], [SIDE.id, PLR]];
        rig.send(UP, detour_path(UP, FAR, &[DOWN.address])).one(Path, DOWN);
        rig.send(DOWN, CALL.resv(OUT_LABEL)).one(Resv, UP);
        rig.send(SIDE, detour_path(SIDE, PLR, &[DOWN.address])).one(Resv, SIDE);
        assert_eq!(rig.wait(ms(20)).one(Path, DOWN).get(DETOUR), detour(&[first, second]));
        rig.send(UP, tear_from(UP)).nothing();
        assert_eq!(rig.wait(ms(20)).one(Path, DOWN).get(DETOUR), detour(&[second]));
        rig.send(SIDE, tear_from(SIDE)).one(PathTear, DOWN);
        rig.assert_nothing_held();
    });
}

/// RFC 4090, 7.1.2, rules 2 and 3, as in its example 4.
#[test]
fn the_detour_that_goes_on_crosses_no_node_that_another_avoids() {
    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, detour_path(UP, PLR, &[DOWN.address, FAR])).one(Path, DOWN);
        let refusal = rig.send(SIDE, detour_path(SIDE, FAR, &[DOWN.address, PLR])).one(PathErr, SIDE);
        assert_eq!(refusal.error(), (24, 5));
        let path = rig.send(SIDE, detour_path(SIDE, FAR, &[DOWN.address])).one(Path, DOWN);
        assert_eq!(path.get(EXPLICIT_ROUTE), explicit_route(&[strict(DOWN.address), strict(TAIL)]));
        assert_eq!(path.get(DETOUR), detour(&[[UP.id, PLR], [SIDE.id, FAR]]));
        rig.send(DOWN, CALL.resv(OUT_LABEL)).exactly([(Resv, UP), (Resv, SIDE)]);
    });
}

/// The new route is answered at once (RFC 2205, 3.6), and takes over with the same label when the old one ends.
#[test]
fn an_lsp_whose_route_changes_upstream_keeps_its_label() {
    on_every_path(Setup::mpls(), |rig| {
        let label = rig.establish(CALL)[1].label();
        let moved = Call { upstream: SIDE, ..Call::mpls(1, 20.0) };
        assert_eq!(rig.send(SIDE, moved.routed_path()).one(Resv, SIDE).label(), label);
        assert_eq!(rig.reserved_megabits(DOWN), 10);
        let [path, resv] = rig.send(UP, CALL.path_tear()).exactly([(Path, DOWN), (Resv, SIDE)]);
        assert_eq!((path.get(SENDER_TSPEC), resv.label()), (moved.traffic(SENDER_TSPEC), label));
        assert_eq!((rig.connection().previous_hop, rig.reserved_megabits(DOWN)), (SIDE.address, 20));
        rig.send(SIDE, moved.path_tear()).one(PathTear, DOWN);
        rig.assert_nothing_held();
    });
}

#[test]
fn a_new_route_that_does_not_fit_is_refused_when_the_old_one_ends() {
    on_every_path(Setup::mpls(), |rig| {
        rig.establish(CALL);
        rig.send(SIDE, Call { upstream: SIDE, ..Call::mpls(1, 200.0) }.routed_path()).one(Resv, SIDE);
        let told = rig.send(UP, CALL.path_tear()).exactly([(ResvTear, SIDE), (PathErr, SIDE), (PathTear, DOWN)]);
        assert_eq!(told[1].error(), (1, 2));
        rig.assert_nothing_held();
    });
}
