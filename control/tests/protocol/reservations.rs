//! Admission, sharing, and the code of each refusal.

use crate::kit::*;

const NO_BANDWIDTH: (u8, u16) = (1, 2);
const OLD: Call = Call { shared: true, ..Call::mpls(1, 60.0) };
const NEW: Call = Call { lsp: 2, signal: Signal::Megabits(80.0), ..OLD };

/// A request that does not fit is an Admission Control failure (RFC 2205, appendix B). The PathErr
/// names the node and repeats the sender descriptor (3.1.7).
#[test]
fn a_link_is_filled_exactly() {
    on_every_path(Setup::mpls(), |rig| {
        rig.establish(Call::mpls(1, 60.0));
        let refused = Call::mpls(2, 41.0);
        let error = rig.send(UP, refused.path()).one(PathErr, UP);
        assert_eq!((error.packet.source, error.packet.destination), (UP.gateway(), UP.address));
        assert_eq!(
            error.objects,
            refused.path_err(0, NO_BANDWIDTH).with(error_spec(ROUTER_ID, 0, NO_BANDWIDTH)).objects
        );
        rig.establish(Call::mpls(3, 40.0));
        rig.establish(Call::mpls(4, 0.0));
        assert_eq!([UP, DOWN, SIDE].map(|node| rig.reserved_megabits(node)), [0, 100, 0]);
        rig.send(UP, Call::mpls(1, 60.0).path_tear());
        rig.establish(refused);
    });
}

/// A node with no room for state reports an RSVP System error (RFC 2205, appendix B).
#[test]
fn a_full_table_refuses_until_a_call_ends() {
    on_every_path(Setup::mpls().changed(|it| it.settings.max_connections = 5), |rig| {
        for tunnel in 1..=5 {
            rig.establish(Call::mpls(tunnel, 1.0));
        }
        assert_eq!(rig.refusal(Call::mpls(6, 1.0).path()), (23, 1));
        assert_eq!(rig.reserved_megabits(DOWN), 5);
        rig.send(UP, CALL.path_tear()).one(PathTear, DOWN);
        rig.establish(Call::mpls(6, 1.0));
    });
}

/// Fixed Filter reserves for each sender apart (RFC 2205, 1.3). Each descriptor of a Resv stands or
/// falls alone (3.1.8).
#[test]
fn fixed_filter_senders_do_not_share() {
    on_every_path(Setup::mpls(), |rig| {
        let [second, unknown] = [2, 3].map(|lsp| Call { lsp, ..CALL });
        rig.send(UP, CALL.path());
        rig.send(UP, second.path());
        let others = [unknown, second].map(|call| [call.sender(FILTER_SPEC), call.label(1001)]);
        let output = rig.send(DOWN, CALL.resv(OUT_LABEL).followed_by(others.concat()));
        let [error, one, other] = output.exactly([(ResvErr, DOWN), (Resv, UP), (Resv, UP)]);
        assert_eq!((error.error(), error.get(FILTER_SPEC)), ((4, 0), unknown.sender(FILTER_SPEC)));
        assert_ne!(one.label(), other.label());
        assert_eq!(rig.reserved_megabits(DOWN), 20);
    });
}

/// The Shared Explicit LSPs of a session are not counted twice, and one Resv names them all, each with
/// its own label (RFC 3209, 2.5 and 4.6.4).
#[test]
fn shared_explicit_senders_hold_the_largest_request() {
    on_every_path(Setup::mpls(), |rig| {
        let [_, first] = rig.establish(OLD);
        let [_, both] = rig.establish(NEW);
        assert_eq!(rig.reserved_megabits(DOWN), 80);
        assert_eq!((both.get(STYLE), both.all(FLOWSPEC).collect()), (NEW.style(), vec![&NEW.traffic(FLOWSPEC)]));
        let labels =
            both.all(FILTER_SPEC).zip(both.all(LABEL)).map(|(filter, label)| (filter.words[1], label.words[0]));
        let labels: std::collections::BTreeMap<_, _> = labels.collect();
        assert!(labels.len() == 2 && labels[&1] == first.label() && labels[&2] != first.label());

        rig.send(UP, NEW.path_tear()).one(PathTear, DOWN);
        assert_eq!(rig.reserved_megabits(DOWN), 60);
        let remaining = rig.wait(seconds(1)).one(Resv, UP);
        assert_eq!(remaining.objects, first.objects);
    });
}

/// Sharing ends at the session and at the link (RFC 3209, 2.5).
#[test]
fn other_sessions_and_links_share_nothing() {
    on_every_path(Setup::mpls(), |rig| {
        rig.establish(OLD);
        assert_eq!(rig.refusal(Call { tunnel: 2, ..OLD }.path()), NO_BANDWIDTH);
        rig.establish(Call { downstream: SIDE, ..NEW });
        assert_eq!([DOWN, SIDE].map(|node| rig.reserved_megabits(node)), [60, 80]);
    });
}

/// The egress uses the style that the sender asks for (RFC 3209, 4.7.1), with one Resv for each
/// previous hop (4.6.4).
#[test]
fn the_egress_shares_on_request() {
    on_every_path(Setup::mpls(), |rig| {
        assert_eq!(rig.send(UP, OLD.ending_here().path()).one(Resv, UP).get(STYLE), OLD.style());
        assert_eq!(rig.send(UP, NEW.ending_here().path()).one(Resv, UP).all(FILTER_SPEC).count(), 2);
        let elsewhere = Call { lsp: 3, upstream: SIDE, ..OLD.ending_here() };
        assert_eq!(rig.send(SIDE, elsewhere.path()).one(Resv, SIDE).all(FILTER_SPEC).count(), 1);
    });
}

/// A refused increase leaves the reservation standing, and says so with InPlace (RFC 2205, 3.1.8).
#[test]
fn a_refused_increase_leaves_the_reservation_in_place() {
    on_every_path(Setup::mpls(), |rig| {
        let [_, first] = rig.establish(CALL);
        let larger = rig.send(DOWN, Call::mpls(1, 30.0).resv(OUT_LABEL)).one(Resv, UP);
        assert_eq!((larger.label(), larger.get(FLOWSPEC)), (first.label(), token_bucket(FLOWSPEC, 30.0)));
        let error = rig.send(DOWN, Call::mpls(1, 101.0).resv(OUT_LABEL)).one(ResvErr, DOWN);
        assert_eq!((error.error(), error.error_flags()), (NO_BANDWIDTH, IN_PLACE));
        assert_eq!((rig.reserved_megabits(DOWN), rig.switch.crossconnects().len()), (30, 1));
    });
}

/// Each fault of a Resv has its code (RFC 2205, appendix B; RFC 3209, 4.1.1.2), and reserves nothing.
#[test]
fn a_resv_is_refused_with_the_code_of_its_fault() {
    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, CALL.path());
        let mut unknown_service = CALL.traffic(FLOWSPEC);
        unknown_service.words[1] = 99 << 24 | 6;
        let resv = || CALL.resv(OUT_LABEL);
        let faults = [
            (Call::mpls(1, 101.0).resv(OUT_LABEL), NO_BANDWIDTH),
            (Call { tunnel: 2, ..CALL }.resv(OUT_LABEL), (3, 0)),
            (Call { lsp: 2, ..CALL }.resv(OUT_LABEL), (4, 0)),
            (resv().with(object(STYLE, 1, &[0b10_001])), (6, 0)),
            (resv().with(unknown_service), (21, 2)),
            (resv().with(token_bucket(FLOWSPEC, -1.0)), (21, 3)),
            (resv().without(LABEL), (24, 6)),
            (CALL.resv(7), (24, 6)),
            (CALL.resv(1 << 20), (24, 6)),
        ];
        for (resv, code) in faults {
            let error = rig.send(DOWN, resv.clone()).one(ResvErr, DOWN);
            assert_eq!((error.error(), error.error_flags(), error.get(STYLE)), (code, 0, resv.get(STYLE)));
        }
        assert_eq!((rig.reserved_megabits(DOWN), rig.switch.labels_and_entries_in_use().0), (10, 0));
    });
}

/// A session has one style. The error's value is the existing one (RFC 2205, appendix B).
#[test]
fn styles_cannot_be_mixed() {
    on_every_path(Setup::mpls(), |rig| {
        rig.establish(CALL);
        rig.send(UP, NEW.path()).one(Path, DOWN);
        assert_eq!(rig.send(DOWN, NEW.resv(OUT_LABEL)).one(ResvErr, DOWN).error(), (5, FIXED_FILTER as u16));
    });
}

/// A malformed or unreasonable TSpec or ADSPEC is a Traffic Control error (RFC 2205, appendix B).
#[test]
fn a_path_with_impossible_traffic_is_refused() {
    on_every_path(Setup::mpls(), |rig| {
        for rate in [-1.0, 1e20, f32::NAN, f32::INFINITY] {
            assert_eq!(rig.refusal(Call::mpls(1, rate).path()), (21, 4));
        }
        assert_eq!(rig.refusal(CALL.path().with(object(ADSPEC, 2, &[9, 0]))), (21, 5));
        rig.assert_nothing_held();
    });
}
