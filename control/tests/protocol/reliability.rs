//! MESSAGE_ID and its acknowledgement.

use rsvpx_datapath::RefreshReduction;

use crate::kit::*;

const UNKNOWN_MESSAGE_ID: (u8, u16) = (13, 0x1701);

fn numbering() -> Setup {
    Setup::mpls().changed(|it| it.settings.refresh_reduction = RefreshReduction::On)
}

fn acknowledge(rig: &mut Rig, from: Node, ack: Object) {
    rig.send(from, Message::new(Ack, [ack])).nothing();
}

/// An unacknowledged message is sent three times, with 500 ms and then twice that between (RFC 2961, 6.2).
#[test]
fn retransmission_backs_off_and_ends() {
    on_every_path(numbering(), |rig| {
        let path = rig.send(UP, CALL.path()).one(Path, DOWN);
        assert!(path.wants_ack() && path.capable);
        let again = rig.wait(seconds(14)).exactly([(Path, DOWN); 2]);
        assert_eq!(again.each_ref().map(|heard| heard.at), [ms(500), ms(1500)]);
        assert!(again.iter().all(|heard| heard.message == path.message));
    });
}

/// An acknowledgement of the same epoch and identifier ends it, alone or in another message (RFC 2961, 4.6 and 6.3).
#[test]
fn an_acknowledgement_ends_retransmission() {
    on_every_path(numbering(), |rig| {
        let path = rig.send(UP, CALL.path()).one(Path, DOWN);
        let mut other_epoch = path.ack();
        other_epoch.words[0] ^= 1;
        acknowledge(rig, DOWN, other_epoch);
        rig.wait(ms(600)).one(Path, DOWN);
        let resv = rig.send(DOWN, CALL.resv(OUT_LABEL).led_by(path.ack())).one(Resv, UP);
        acknowledge(rig, UP, resv.ack());
        rig.wait(seconds(14)).nothing();
    });
}

/// A trigger has a greater identifier than all before it. A refresh repeats that of its state (RFC 2961, 4.5).
#[test]
fn triggers_are_numbered_upwards_and_refreshes_are_not() {
    on_every_path(numbering(), |rig| {
        let first = rig.send(UP, CALL.path()).one(Path, DOWN);
        acknowledge(rig, DOWN, first.ack());
        let refresh = rig.wait(seconds(46)).0.remove(0);
        assert_eq!((refresh.id(), refresh.wants_ack()), (first.id(), false));
        let changed = rig.send(UP, Call::mpls(1, 20.0).path()).one(Path, DOWN);
        let tear = rig.send(UP, CALL.path_tear()).one(PathTear, DOWN);
        assert!(first.id() < changed.id() && changed.id() < tear.id());
        // The Path that the teardown has superseded is not sent again.
        rig.wait(seconds(60)).exactly([(PathTear, DOWN); 2]);
    });
}

/// An acknowledgement rides in a message for the same neighbour if there is one (RFC 2961, 4.6), ahead of
/// MESSAGE_ID (4.1).
#[test]
fn an_acknowledgement_rides_in_the_answer() {
    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, CALL.path().numbered(7)).one(Path, DOWN);
        rig.wait(ms(5)).nothing();
        let resv = rig.send(DOWN, CALL.resv(OUT_LABEL)).one(Resv, UP);
        assert_eq!((resv.acked(), &resv.classes()[..3]), (vec![7], &[MESSAGE_ID_ACK, MESSAGE_ID, SESSION][..]));
        rig.wait(ms(400)).nothing();
    });
}

/// Otherwise it soon goes in an Ack message to the address in RSVP_HOP, with no identifier of its own
/// (RFC 2961, 4.4). It is sent only if it was asked for (4.6).
#[test]
fn an_acknowledgement_goes_alone_when_its_timer_ends() {
    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, CALL.path().numbered(7));
        rig.send(UP, Call::mpls(2, 1.0).path().led_by(object(MESSAGE_ID, 1, &[EPOCH, 8])));
        let ack = rig.wait(seconds(1)).one(Ack, UP);
        assert_eq!((ack.at, ack.packet.destination, ack.packet.router_alert), (ms(20), UP.address, false));
        assert_eq!(ack.objects, [CALL.path().numbered(7).ack()]);
    });
}

/// Each message that asks is acknowledged (RFC 2961, 4.5), however many there are.
#[test]
fn a_burst_is_acknowledged_completely() {
    on_every_path(Setup::mpls(), |rig| {
        let paths: Vec<_> = (1..=1000).map(|id| UP.packet(&Call::mpls(id, 0.0).path().numbered(id.into()))).collect();
        let heard = [rig.send_packets(UP, &paths).0, rig.wait(ms(20)).0].concat();
        let mut acked: Vec<_> = heard.iter().flat_map(|heard| heard.acked()).collect();
        acked.sort_unstable();
        assert!(acked.into_iter().eq(1..=1000));
    });
}

/// A duplicate is a refresh. It is acknowledged again, as the first acknowledgement may be lost (RFC 2961, 4.5).
#[test]
fn a_duplicate_is_acknowledged_and_absorbed() {
    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, CALL.path().numbered(7)).one(Path, DOWN);
        rig.wait(ms(100)).one(Ack, UP);
        rig.send(UP, CALL.path().numbered(7)).nothing();
        assert_eq!(rig.wait(ms(100)).one(Ack, UP).acked(), [7]);
    });
}

/// A message with a lower identifier than its state has is dropped in silence. Identifiers wrap (RFC 2961, 4.5).
#[test]
fn a_late_arrival_changes_nothing() {
    for (old, new) in [(6, 7), (u32::MAX, 1)] {
        on_every_path(Setup::mpls(), |rig| {
            rig.send(UP, CALL.path().numbered(new));
            rig.send(DOWN, CALL.resv(OUT_LABEL).numbered(new));
            rig.wait(seconds(2));
            let before = rig.switch.connections();
            rig.send(UP, Call::mpls(1, 20.0).path().numbered(old)).nothing();
            rig.send(UP, CALL.path_tear().numbered(old)).nothing();
            rig.send(DOWN, CALL.resv(2000).numbered(old)).nothing();
            rig.send(DOWN, CALL.resv_tear().numbered(old)).nothing();
            assert_eq!((rig.switch.connections(), rig.drops("out_of_order")), (before, 4));
            rig.wait(seconds(1)).nothing();
        });
    }
}

/// That holds for a Resv that its own teardown has overtaken (RFC 2961, 4.5).
#[test]
fn a_resv_behind_its_teardown_reserves_nothing() {
    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, CALL.path());
        rig.send(DOWN, CALL.resv_tear().numbered(8)).nothing();
        rig.send(DOWN, CALL.resv(OUT_LABEL).numbered(7)).nothing();
        rig.send(DOWN, CALL.resv(OUT_LABEL).numbered(9)).one(Resv, UP);
    });
}

/// A message of another epoch is never late, and is a trigger (RFC 2961, 4.5).
#[test]
fn a_restarted_neighbour_gets_its_resv_at_once() {
    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, CALL.path().numbered(7));
        let label = rig.send(DOWN, CALL.resv(OUT_LABEL)).one(Resv, UP).label();
        let restarted = CALL.path().led_by(object(MESSAGE_ID, 1, &[EPOCH + 1, 1]));
        assert_eq!(rig.send(UP, restarted).one(Resv, UP).label(), label);
    });
}

/// A neighbour that rejects the class gets the message again without it (RFC 2961, 4.8). The matter
/// concerns one hop (4.5), however often the error comes.
#[test]
fn a_neighbour_that_rejects_identifiers_gets_none() {
    on_every_path(numbering(), |rig| {
        let numbered = rig.send(UP, CALL.path()).one(Path, DOWN);
        let plain = rig.send(DOWN, CALL.path_err(0, UNKNOWN_MESSAGE_ID)).one(Path, DOWN);
        assert_eq!(plain.objects, numbered.message.without(MESSAGE_ID).objects);
        rig.send(DOWN, CALL.path_err(0, UNKNOWN_MESSAGE_ID)).nothing();

        assert!(rig.send(DOWN, CALL.resv(OUT_LABEL)).one(Resv, UP).wants_ack());
        assert_eq!(rig.send(UP, CALL.resv_err(UNKNOWN_MESSAGE_ID)).one(Resv, UP).id(), None);
        rig.send(UP, CALL.resv_err(UNKNOWN_MESSAGE_ID)).nothing();
        rig.wait(seconds(14)).nothing();
        assert_eq!(rig.establish(Call::mpls(2, 1.0)).map(|heard| heard.id()), [None; 2]);
    });
}

/// An error acknowledges the message that caused it (RFC 2961, 4.5).
#[test]
fn an_error_ends_retransmission() {
    on_every_path(numbering(), |rig| {
        rig.send(UP, CALL.path());
        rig.send(DOWN, CALL.path_err(0, (1, 2))).one(PathErr, UP);
        rig.wait(seconds(14)).of_kind(Path).nothing();
    });
}

/// A router that does not know MESSAGE_ID rejects the whole message (RFC 2961, 4.8), so one gets it only
/// after showing support. Circuit switches are trusted to have it.
#[test]
fn identifiers_go_to_neighbours_that_can_take_them() {
    let numbered = |rig: &mut Rig, call: Call| rig.establish(call).map(|heard| heard.id().is_some());
    let unrelated = Call::mpls(9, 0.0);
    on_every_path(Setup::mpls(), |rig| {
        assert_eq!(numbered(rig, CALL), [false, false]);
        rig.send(DOWN, unrelated.resv_tear().numbered(1));
        assert_eq!(numbered(rig, Call::mpls(2, 1.0)), [true, false]);
        rig.send(SIDE, Call { downstream: SIDE, ..unrelated }.resv_tear().capable());
        assert_eq!(numbered(rig, Call { tunnel: 3, downstream: SIDE, ..CALL }), [true, false]);
    });
    on_every_path(Setup::sonet(12), |rig| assert_eq!(numbered(rig, CIRCUIT), [true, true]));
    on_every_path(Setup::sonet(12).changed(|it| it.settings.refresh_reduction = RefreshReduction::Off), |rig| {
        assert_eq!(numbered(rig, CIRCUIT), [false, false]);
    });
}

/// An identifier in an Srefresh for which no state is found gets a NACK (RFC 2961, 5.4).
#[test]
fn a_summary_refresh_is_answered_with_nacks() {
    on_every_path(Setup::mpls(), |rig| {
        let ack = rig.send(UP, Message::new(Srefresh, [object(25, 1, &[EPOCH, 4, 5])])).one(Ack, UP);
        assert_eq!(ack.objects, [4, 5].map(|id| object(MESSAGE_ID_ACK, 2, &[EPOCH, id])));
    });
}

/// A message whose content has changed needs a new identifier (RFC 2961, 4.5), whichever timer sends it.
#[test]
fn a_shared_resv_that_lost_a_sender_is_numbered_afresh() {
    for leaver in 1..=4 {
        let setup = Setup::mpls().changed(|it| it.settings.refresh_reduction = rsvpx_datapath::RefreshReduction::On);
        on_every_path(setup, |rig| {
            let lsp = |lsp| Call { lsp, shared: true, ..CALL };
            let [.., [_, last]] = [1, 2, 3, 4].map(|id| rig.establish(lsp(id)));
            rig.send(UP, Message::new(Ack, [last.ack()]));
            rig.send(UP, lsp(leaver).path_tear());
            let refreshes = rig.wait(seconds(46)).of_kind(Resv).0;
            let changed = refreshes.iter().find(|resv| resv.all(FILTER_SPEC).count() == 3 && resv.at > seconds(2));
            assert!(changed.unwrap().id() > last.id());
        });
    }
}
