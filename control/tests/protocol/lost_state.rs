//! State that one side has lost or refused. The other side learns of it without waiting for a refresh.

use crate::kit::*;
use crate::summary_refresh::{establish, nack, summary};

/// The neighbour may be behind a bridge, and have seen no failure.
#[test]
fn the_neighbour_behind_a_failed_link_is_told_when_the_link_is_back() {
    for outage in [None, Some(seconds(100))] {
        on_every_path(Setup::mpls(), |rig| {
            for node in [UP, DOWN] {
                rig.establish(CALL);
                if let Some(outage) = outage {
                    rig.set_link(node, false);
                    rig.wait(outage).nothing();
                    rig.set_link(node, true).nothing();
                } else {
                    rig.flap(node);
                }
                let told = rig.wait(seconds(1));
                if node == DOWN {
                    assert_eq!(told.one(PathTear, DOWN).get(SENDER_TEMPLATE), CALL.sender(SENDER_TEMPLATE));
                } else {
                    let [tear, error] = told.exactly([(ResvTear, UP), (PathErr, UP)]);
                    assert_eq!((tear.get(SESSION), error.error_flags()), (CALL.session(), PATH_STATE_REMOVED));
                }
                rig.assert_nothing_held();
            }
        });
    }
}

#[test]
fn nobody_is_told_of_state_that_has_expired_or_has_been_set_up_again() {
    on_every_path(Setup::mpls(), |rig| {
        rig.establish(CALL);
        rig.set_link(UP, false);
        rig.wait(seconds(160)).nothing();
        rig.set_link(UP, true).nothing();
        rig.wait(seconds(5)).nothing();

        rig.establish(CALL);
        rig.flap(UP);
        rig.establish(CALL);
        rig.wait(seconds(5)).nothing();
    });
}

/// The old connection was the control thread's, and the new one is a worker's, or the other way round.
#[test]
fn a_session_that_has_changed_its_thread_is_told_only_of_what_is_gone() {
    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, CALL.routed_path().with(flood_mark())).one(Path, DOWN);
        rig.flap(DOWN);
        rig.wait(ms(100));
        rig.establish(CALL);
        rig.wait(seconds(5)).nothing();

        rig.flap(DOWN);
        rig.send(UP, Call { lsp: 2, ..CALL }.routed_path().with(flood_mark())).one(Path, DOWN);
        assert_eq!(rig.wait(seconds(5)).one(PathTear, DOWN).get(SENDER_TEMPLATE), CALL.sender(SENDER_TEMPLATE));
    });
}

/// An Srefresh must not pass a refused change off as granted. The NACK makes the neighbour ask again.
#[test]
fn a_refused_change_is_not_renewed_by_its_identifier() {
    let larger = Call::mpls(1, 50.0);
    for (node, change, refusal) in [(UP, larger.routed_path(), PathErr), (DOWN, larger.resv(OUT_LABEL), ResvErr)] {
        on_every_path(Setup::mpls(), |rig| {
            let (rival, change) = (Call::mpls(2, 80.0), change.clone().numbered(2).capable());
            establish(rig);
            rig.send(UP, rival.routed_path().capable());
            assert_eq!(rig.send(node, change.clone()).one(refusal, node).error(), (1, 2));
            rig.send(UP, rival.path_tear().capable());
            rig.wait(seconds(10));
            assert_eq!(rig.send(node, summary(&[2])).one(Ack, node).objects, [nack(2)]);

            rig.send(node, change);
            rig.wait(ms(100));
            assert_eq!(rig.reserved_megabits(DOWN), 50);
            rig.send(node, summary(&[2])).nothing();
        });
    }
}

/// RFC 2961, 4.5: the same Path under a new identifier is new state at the PHOP, which lacks the Resv.
#[test]
fn a_path_with_a_new_identifier_gets_the_resv_again() {
    on_every_path(Setup::mpls(), |rig| {
        let [_, resv] = establish(rig);
        rig.send(UP, CALL.routed_path().numbered(1).capable()).nothing();
        assert_eq!(rig.send(UP, CALL.routed_path().numbered(2).capable()).one(Resv, UP).label(), resv.label());
    });
}

/// A PHOP that has restarted may be sending the Path again at this moment, so it must get no PathErr.
#[test]
fn a_phop_that_refuses_the_resv_for_want_of_a_path_ends_the_lsp() {
    for code in [3, 4] {
        on_every_path(Setup::mpls(), |rig| {
            rig.establish(CALL);
            rig.send(UP, CALL.resv_err((code, 0))).exactly([(PathTear, DOWN), (ResvTear, UP)]);
            rig.assert_nothing_held();
        });
    }
}

/// During make-before-break, the error about the old LSP may list the new one too.
#[test]
fn an_error_about_an_unknown_sender_of_a_shared_resv_ends_nothing() {
    on_every_path(Setup::mpls(), |rig| {
        let [old, new] = [1, 2].map(|lsp| Call { lsp, shared: true, ..CALL });
        rig.establish(new);
        rig.send(UP, old.resv_err((4, 0)).followed_by([new.sender(FILTER_SPEC)])).one(ResvErr, DOWN);
        assert_eq!(rig.switch.crossconnects().len(), 1);
    });
}
