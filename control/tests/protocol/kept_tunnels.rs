//! Tunnels that the switch keeps up.

use rsvpx_control::report::TunnelState;
use rsvpx_te::{Request, TunnelSelector};

use crate::kit::tunnel::*;
use crate::kit::*;

fn kept() -> Request {
    Request { keep_up: true, ..carrier() }
}

/// Refuses the call, and returns the next one with the time until it came.
#[track_caller]
fn refuse(rig: &mut Rig, call: Call) -> (Call, Duration) {
    rig.send(DOWN, call.path_err(0, (1, 2))).one(PathTear, DOWN);
    let (refused_at, tunnel) = (rig.switch.now(), rig.tunnel());
    assert_eq!((tunnel.state, refuser(&tunnel)), (TunnelState::Waiting, (DOWN.id, 1, 2)));
    let path = rig.wait(ms(tunnel.retry_in_ms.unwrap() + 1)).one(Path, DOWN);
    (Call::of(&path), path.at - refused_at)
}

/// The wait doubles from 1 s to 32 s, less up to a quarter, and starts afresh once the tunnel has been up.
/// Each try is a new LSP of the same session (RFC 3209, 2.5).
#[test]
fn a_refused_tunnel_backs_off() {
    on_every_path(Setup::mpls(), |rig| {
        let (mut call, _) = rig.dial(kept());
        for longest in [1, 2, 4, 8, 16, 32, 32, 32].map(seconds) {
            let (next, wait) = refuse(rig, call);
            assert!((longest * 3 / 4..=longest).contains(&wait), "{wait:?} for {longest:?}");
            assert!(next.tunnel == call.tunnel && next.lsp != call.lsp);
            call = next;
        }
        rig.send(DOWN, call.resv(OUT_LABEL)).nothing();
        assert_eq!((rig.tunnel().failure, rig.way_of_prefix()), (None, Some((DOWN.link, OUT_LABEL))));
        assert!(refuse(rig, call).1 <= seconds(1));
    });
}

/// So that a slow network gets its chance, each try waits one timeout longer, up to eight.
#[test]
fn an_unanswered_tunnel_grows_patient() {
    on_every_path(Setup::mpls(), |rig| {
        rig.dial(Request { timeout: seconds(1), ..kept() });
        let output = rig.wait(seconds(300));
        let starts = [Duration::ZERO].into_iter().chain(output.of_kind(Path).times());
        let waits: Vec<_> = starts.zip(output.of_kind(PathTear).times()).map(|(start, end)| end - start).collect();
        assert_eq!(waits[..10], [1, 2, 3, 4, 5, 6, 7, 8, 8, 8].map(seconds));
    });
}

/// A tunnel does not sit out its back-off when a link returns: it tries within a second.
#[test]
fn a_tunnel_returns_with_its_link() {
    on_every_path(Setup::mpls(), |rig| {
        rig.bring_up(kept());
        rig.set_link(DOWN, false).nothing();
        assert_eq!((refuser(&rig.tunnel()), rig.way_of_prefix()), ((ROUTER_ID, 24, 5), None));
        while rig.tunnel().retry_in_ms < Some(20_000) {
            assert!(rig.switch.now() < seconds(100));
            rig.wait(seconds(1)).nothing();
        }
        let mut output = rig.set_link(DOWN, true);
        output.0.extend(rig.wait(seconds(1)).0);
        rig.send(DOWN, Call::of(&output.of_kind(Path).one(Path, DOWN)).resv(2000)).nothing();
        rig.wait(seconds(5)).nothing();
        assert_eq!(rig.way_of_prefix(), Some((DOWN.link, 2000)));
    });
}

/// A disconnect ends the tries too.
#[test]
fn a_waiting_tunnel_can_be_disconnected() {
    on_every_path(Setup::mpls(), |rig| {
        let (call, _) = rig.dial(kept());
        rig.send(DOWN, call.path_err(0, (1, 2))).one(PathTear, DOWN);
        let (output, answer) = rig.disconnect(TunnelSelector::All);
        output.nothing();
        assert_eq!(answer.tunnel().state, TunnelState::Ended);
        rig.wait(seconds(100)).nothing();
        rig.assert_nothing_held();
    });
}
