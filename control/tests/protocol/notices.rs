//! Notify, ADMIN_STATUS, ResvTearConf and requests for protection.

use rsvpx_control::report::TunnelState;

use crate::kit::tunnel::*;
use crate::kit::*;
use crate::tshark::assert_read;

const REFLECT: u32 = 1 << 31;
const DOWN_BIT: u32 = 2;
const DELETE: u32 = 1;

fn status(bits: u32) -> Object {
    object(ADMIN_STATUS, 1, &[bits])
}

/// An error also goes in a Notify to the node that the Path or the Resv names, without Router Alert (RFC 3473, 4.3).
#[test]
fn an_error_is_also_sent_to_the_notify_node() {
    on_every_path(Setup::mpls(), |rig| {
        let request = object(NOTIFY_REQUEST, 1, &[TAIL.into()]);
        let large = Call::mpls(2, 200.0);
        let [error, notice] = rig.send(UP, large.path().with(request.clone())).exactly([(PathErr, UP), (Notify, DOWN)]);
        assert_eq!(notice.objects, [ERROR_SPEC, SESSION, SENDER_TEMPLATE, SENDER_TSPEC].map(|class| error.get(class)));
        assert_eq!((notice.packet.destination, notice.packet.router_alert), (TAIL, false));
        assert_eq!(rig.send(UP, CALL.path().with(request.clone())).one(Path, DOWN).get(NOTIFY_REQUEST), request);
        let [_, notice] = rig
            .send(DOWN, Call::mpls(1, 200.0).resv(OUT_LABEL).with(request))
            .exactly([(ResvErr, DOWN), (Notify, DOWN)]);
        assert_eq!(notice.classes(), [ERROR_SPEC, SESSION, FLOWSPEC, FILTER_SPEC]);
        assert_read(&rig.frames, &[Path, PathErr, ResvErr, Notify], &["NOTIFY REQUEST"]);
    });
}

/// A transit node passes ADMIN_STATUS on, and the egress reflects it without the R bit (RFC 3473, 7.2).
#[test]
fn admin_status_is_passed_on_and_reflected() {
    on_every_path(Setup::sonet(12), |rig| {
        let asked = status(REFLECT | DELETE);
        assert_eq!(rig.send(UP, CIRCUIT.routed_path().with(asked.clone())).one(Path, DOWN).get(ADMIN_STATUS), asked);
        let ending = Call::new(2, Signal::Sts1).ending_here().path();
        assert_eq!(rig.send(UP, ending.clone().with(status(DOWN_BIT))).one(Resv, UP).find(ADMIN_STATUS), None);
        assert_eq!(rig.send(UP, ending.with(asked)).one(Resv, UP).get(ADMIN_STATUS), status(DELETE));
        assert_read(&rig.frames, &[Path, Resv], &["Delete in progress: True"]);
    });
}

/// The ingress reflects a Resv's status, and tears the LSP down when a Resv or a Notify asks for that (RFC 3473, 7.2
/// and 7.3). A Notify is acknowledged (4.3.2).
#[test]
fn a_head_end_obeys_admin_status() {
    on_every_path(Setup::mpls(), |rig| {
        let call = rig.bring_up(request(1));
        let path = rig.send(DOWN, call.resv(OUT_LABEL).with(status(REFLECT | DOWN_BIT))).one(Path, DOWN);
        assert_eq!((path.get(ADMIN_STATUS), rig.tunnel().state), (status(DOWN_BIT), TunnelState::Up));
        rig.send(DOWN, call.resv(OUT_LABEL).with(status(REFLECT | DELETE))).one(PathTear, DOWN);

        let call = rig.bring_up(request(1));
        let objects = [error_spec(DOWN.id, 0, (0, 0)), call.session(), status(DELETE), call.sender(SENDER_TEMPLATE)];
        for stranger in [SIDE, Node::new(DOWN.link, 9)] {
            rig.send(stranger, Message::new(Notify, objects.clone())).nothing();
        }
        rig.send(DOWN, Message::new(Notify, objects).numbered(4)).one(PathTear, DOWN);
        assert_eq!(rig.wait(ms(50)).one(Ack, DOWN).acked(), [4]);
    });
}

/// Cisco's routers repeat a ResvTear with RESV_CONFIRM until the previous hop answers with message type 10, whose
/// objects are those of a ResvConf (RFC 2205, 3.1.9).
#[test]
fn a_resv_tear_that_asks_is_confirmed() {
    on_every_path(Setup::mpls(), |rig| {
        rig.establish(CALL);
        let tear = CALL.resv_tear().with(object(RESV_CONFIRM, 1, &[DOWN.address.into()]));
        let [_, answer] = rig.send(DOWN, tear.clone()).exactly([(ResvTear, UP), (ResvTearConf, DOWN)]);
        assert_eq!(answer.classes(), [SESSION, ERROR_SPEC, RESV_CONFIRM, STYLE, FLOWSPEC, FILTER_SPEC]);
        assert_eq!(rig.send(DOWN, tear).one(ResvTearConf, DOWN).get(ERROR_SPEC), error_spec(DOWN.gateway(), 0, (0, 0)));
        assert_read(&rig.frames, &[Path, Resv, ResvTear, ResvTearConf], &["RESV TEAR CONFIRM"]);
    });
}

/// A node without a bypass passes FAST_REROUTE and the protection flags on, and claims no protection in the
/// recorded route (RFC 4090, 4.1 to 4.4). It refuses PROTECTION as an unknown class (RFC 2205, 3.10).
#[test]
fn protection_is_passed_on_or_refused() {
    on_every_path(Setup::mpls(), |rig| {
        let asked = [session_attribute(0x1d), object(205, 1, &[0x0707_0002, 0, 0, 0, 0])];
        let path = asked.iter().cloned().fold(CALL.path(), Message::with).with(recorded_route(&[strict(HEAD)]));
        let sent = rig.send(UP, path).one(Path, DOWN);
        assert_eq!([SESSION_ATTRIBUTE, 205].map(|class| sent.get(class)), asked);
        assert_eq!(sent.get(RECORD_ROUTE), recorded_route(&[strict(DOWN.gateway()), strict(HEAD)]));
        assert_eq!(rig.refusal(Call::mpls(2, 1.0).path().with(object(37, 1, &[0x10]))), (13, 37 << 8 | 1));
    });
}
