//! Srefresh, in both directions.

use rsvpx_control::report::State;

use crate::kit::*;
use crate::tshark::assert_read;

pub(crate) fn summary(ids: &[u32]) -> Message {
    Message::new(Srefresh, [object(MESSAGE_ID_LIST, 1, &[&[EPOCH], ids].concat())]).capable()
}

pub(crate) fn nack(id: u32) -> Object {
    object(MESSAGE_ID_ACK, 2, &[EPOCH, id])
}

/// Both neighbours number their messages 1, and acknowledge the switch's, which are returned.
pub(crate) fn establish(rig: &mut Rig) -> [Heard; 2] {
    rig.send(DOWN, Message::new(Ack, [object(MESSAGE_ID_ACK, 1, &[0, 0])]).capable());
    let path = rig.send(UP, CALL.routed_path().numbered(1).capable()).one(Path, DOWN);
    let resv = rig.send(DOWN, CALL.resv(OUT_LABEL).numbered(1).led_by(path.ack()).capable()).one(Resv, UP);
    rig.send(UP, Message::new(Ack, [resv.ack()]).capable());
    rig.wait(ms(100));
    [path, resv]
}

/// Listed state is renewed as by a whole refresh, and an identifier that matches none gets a NACK (RFC 2961, 5.3).
#[test]
fn a_summary_renews_what_it_lists() {
    on_every_path(Setup::mpls(), |rig| {
        establish(rig);
        for _ in 0..10 {
            assert_eq!(rig.send(UP, summary(&[1, 2])).one(Ack, UP).objects, [nack(2)]);
            rig.send(DOWN, summary(&[1])).nothing();
            rig.wait(seconds(100));
        }
        assert_eq!(rig.connection().state, State::Established);
        assert_eq!(rig.send(SIDE, summary(&[1])).one(Ack, SIDE).objects, [nack(1)]);
        rig.send(UP, CALL.path_tear().capable());
        assert_eq!(rig.send(UP, summary(&[1])).one(Ack, UP).objects, [nack(1)]);
        assert_read(&rig.frames, &[Path, Resv, PathTear, Ack, Srefresh], &["MESSAGE-ID LIST", "MESSAGE-ID NACK"]);
    });
}

/// An Srefresh for Path state may be addressed to the session's destination, with Router Alert (RFC 2961, 5.2).
#[test]
fn a_summary_may_travel_as_a_path_does() {
    let mut rig = Rig::new(Setup::mpls());
    establish(&mut rig);
    let beyond = Packet { destination: TAIL, ..UP.packet(&summary(&[1])) };
    rig.send_packets(UP, &[Packet { router_alert: true, ..beyond.clone() }]).nothing();
    rig.send_packets(UP, &[beyond]).one(Srefresh, DOWN);
    assert_eq!(rig.events("summaries_absorbed"), 1);
}

/// Summaries replace whole refreshes at the same period, and a NACK brings the whole message (RFC 2961, 5.3 and 5.4).
#[test]
fn the_switch_refreshes_by_summary_until_it_gets_a_nack() {
    on_every_path(Setup::mpls(), |rig| {
        let [path, resv] = establish(rig);
        let heard = rig.wait(seconds(100)).0;
        for (node, whole) in [(DOWN, &path), (UP, &resv)] {
            let own: Vec<_> = heard.iter().filter(|heard| heard.is_for(node)).collect();
            assert!(
                own.len() >= 2 && own.iter().all(|it| it.objects == [object(MESSAGE_ID_LIST, 1, &whole.ack().words)])
            );
            let again = rig
                .send(node, Message::new(Ack, [Object { c_type: 2, ..whole.ack() }]).capable())
                .one(whole.kind, node);
            assert_eq!(again.get(SESSION), whole.get(SESSION));
        }
    });
}

/// Whole refreshes are used again when the neighbour stops setting the flag (RFC 2961, 5.6), or by configuration
/// (RFC 8370, 2.1).
#[test]
fn summaries_need_the_flag_and_can_be_switched_off() {
    let mut rig = Rig::new(Setup::mpls());
    establish(&mut rig);
    rig.send(DOWN, CALL.resv(OUT_LABEL).numbered(1));
    assert!(rig.wait(seconds(50)).0.iter().filter(|it| it.is_for(DOWN) && it.kind != Ack).all(|it| it.kind == Path));
    let mut rig = Rig::new(Setup::mpls().changed(|it| it.settings.summary_refresh = false));
    establish(&mut rig);
    rig.wait(seconds(50)).of_kind(Srefresh).nothing();
}
