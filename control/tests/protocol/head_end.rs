//! The life of an LSP that the switch asks for.

use rsvpx_control::report::{RecordedHop, TunnelState};
use rsvpx_te::{Request, TunnelSelector};
use rsvpx_wire::{Label, RouteHop};

use crate::kit::tunnel::*;
use crate::kit::*;

/// The objects come in the order of RFC 3209, 3.1. Strict routers insist on the explicit route, the
/// SESSION_ATTRIBUTE and the ADSPEC. The record starts with the outgoing interface (4.4.3).
#[test]
fn a_path_has_all_that_a_strict_router_wants() {
    on_every_path(Setup::mpls(), |rig| {
        let path = rig.connect(Request { name: Some("video".into()), ..request(10) }).0.one(Path, DOWN);
        let Packet { source, destination, router_alert, ttl, .. } = path.packet;
        assert_eq!((source, destination, router_alert, ttl), (ROUTER_ID, TAIL, true, path.ttl));
        let rate = (10.0 * BYTES_PER_MEGABIT).to_bits();
        let expected = [
            object(SESSION, 7, &[TAIL.into(), rig.tunnel().id.into(), ROUTER_ID.into()]),
            object(RSVP_HOP, 1, &[DOWN.gateway().into(), path.get(RSVP_HOP).words[1]]),
            time_values(seconds(30)),
            explicit_route(&[strict(DOWN.address), loose(strict(TAIL))]),
            object(LABEL_REQUEST, 1, &[0x0800]),
            object(SESSION_ATTRIBUTE, 7, &[[7, 0, 0x06, 5], *b"vide", *b"o\0\0\0"].map(u32::from_be_bytes)),
            object(SENDER_TEMPLATE, 7, &[ROUTER_ID.into(), rig.tunnel().lsp_id.unwrap().into()]),
            object(SENDER_TSPEC, 2, &[7, 1 << 24 | 6, 127 << 24 | 5, rate, 1000f32.to_bits(), rate, 0, 65535]),
            adspec(1, LINK_MEGABITS as f32, 0, 1500),
            recorded_route(&[strict(DOWN.gateway())]),
        ];
        assert_eq!(path.objects, expected);
    });
}

/// A PathTear is routed like its Path (RFC 2205, 3.1.5). Strict routers want the whole sender descriptor in it.
#[test]
fn a_disconnect_tears_the_path_down() {
    on_every_path(Setup::mpls(), |rig| {
        let path = rig.connect(carrier()).0.one(Path, DOWN);
        let call = Call::of(&path);
        rig.send(DOWN, call.resv(OUT_LABEL)).nothing();
        let (output, answer) = rig.disconnect(TunnelSelector::Id(call.tunnel));
        let tear = output.one(PathTear, DOWN);
        assert_eq!((tear.packet.source, tear.packet.destination, tear.packet.router_alert), (ROUTER_ID, TAIL, true));
        assert_eq!(tear.classes(), [SESSION, RSVP_HOP, SENDER_TEMPLATE, SENDER_TSPEC, ADSPEC]);
        assert_eq!(tear.objects[..4], [SESSION, RSVP_HOP, SENDER_TEMPLATE, SENDER_TSPEC].map(|class| path.get(class)));
        assert_eq!((answer.tunnel().state, rig.switch.tunnels()), (TunnelState::Ended, vec![]));
        assert_eq!(rig.way_of_prefix(), None);
        rig.assert_nothing_held();
        rig.wait(seconds(200)).nothing();
    });
}

/// The explicit route chooses the first hop, whatever the routes say (RFC 3209, 4.3.4).
#[test]
fn a_path_follows_the_route_that_was_asked_for() {
    on_every_path(Setup::mpls(), |rig| {
        let route = [SIDE.address, HEAD].map(RouteHop::strict).into();
        let path = rig.connect(Request { route, ..request(10) }).0.one(Path, SIDE);
        let expected = explicit_route(&[strict(SIDE.address), strict(HEAD), loose(strict(TAIL))]);
        assert_eq!(path.get(EXPLICIT_ROUTE), expected);
    });
}

/// The Resv brings the label, and the route with the labels on it (RFC 3209, 4.1.1 and 4.4.3).
#[test]
fn a_resv_brings_the_tunnel_up() {
    on_every_path(Setup::mpls(), |rig| {
        let (call, answer) = rig.dial(carrier());
        rig.wait(ms(7)).nothing();
        answer.assert_pending();
        assert_eq!((rig.tunnel().state, rig.way_of_prefix()), (TunnelState::Signaling, None));
        let record = recorded_route(&[strict(DOWN.address), [0x0308_0101, OUT_LABEL], strict(TAIL)]);
        rig.send(DOWN, call.resv(OUT_LABEL).with(record)).nothing();
        let tunnel = answer.tunnel();
        let label = Some(Label(OUT_LABEL));
        assert_eq!((tunnel.state, tunnel.setup_us, tunnel.out_label), (TunnelState::Up, Some(7000), label));
        assert_eq!((tunnel.out_link.as_deref(), tunnel.next_hop), (Some("eth1"), Some(DOWN.address)));
        let hops = [(DOWN.address, label), (TAIL, None)].map(|(address, label)| RecordedHop {
            address,
            label,
            delay_us: None,
            protection: None,
        });
        assert_eq!(tunnel.route, hops);
        assert_eq!((rig.connection().ingress, rig.reserved_megabits(DOWN)), (true, 10));
        assert_eq!((rig.way_of_prefix(), rig.tunnel().packets), (Some((DOWN.link, OUT_LABEL)), Some(1)));
    });
}

/// The head end's own hop is routed and admitted like any other (RFC 3209, 4.3.4 and 4.7.3).
#[test]
fn the_switch_itself_can_refuse() {
    let astray = Request { route: vec![RouteHop::strict(TAIL)], ..request(1) };
    let cases = [(request(LINK_MEGABITS + 1), 1, 2), (Request::to(UNROUTABLE), 24, 3), (astray, 24, 2)];
    on_every_path(Setup::mpls(), |rig| {
        for (request, code, value) in cases.clone() {
            let (output, answer) = rig.connect(request);
            output.nothing();
            let tunnel = answer.tunnel();
            assert_eq!((tunnel.state, refuser(&tunnel)), (TunnelState::Failed, (ROUTER_ID, code, value)));
        }
        rig.assert_nothing_held();
    });
}

/// A PathErr leaves the state on its way alone (RFC 2205, 3.1.7), so the head end tears it down, unless the
/// error says that it is gone (RFC 3473, 4.4).
#[test]
fn a_refusal_from_downstream_names_its_sender() {
    on_every_path(Setup::mpls(), |rig| {
        for (flags, tears) in [(0, 1), (PATH_STATE_REMOVED, 0)] {
            let (call, answer) = rig.dial(request(10));
            let output = rig.send(DOWN, call.path_err(flags, (1, 2)));
            assert_eq!((output.0.len(), output.of_kind(PathTear).0.len()), (tears, tears));
            let tunnel = answer.tunnel();
            assert_eq!((tunnel.state, refuser(&tunnel)), (TunnelState::Failed, (DOWN.id, 1, 2)));
            rig.assert_nothing_held();
        }
    });
}

/// A Notify error reports no failure (RFC 3209, 4.5), and only the next hop is heard about the present LSP.
#[test]
fn other_errors_leave_the_tunnel_up() {
    on_every_path(Setup::mpls(), |rig| {
        let call = rig.bring_up(request(10));
        rig.send(DOWN, call.path_err(0, (25, 1))).nothing();
        rig.send(DOWN, Call { lsp: call.lsp ^ 1, ..call }.path_err(0, (1, 2))).nothing();
        rig.send(SIDE, call.path_err(0, (1, 2))).nothing();
        assert_eq!(rig.tunnel().state, TunnelState::Up);
    });
}

/// A Resv that comes after the timeout finds no path state (RFC 2205, appendix B).
#[test]
fn silence_ends_the_attempt_at_its_timeout() {
    on_every_path(Setup::mpls(), |rig| {
        let (call, answer) = rig.dial(Request { timeout: seconds(3), ..request(10) });
        assert_eq!(rig.wait(seconds(4)).one(PathTear, DOWN).at, seconds(3));
        let tunnel = answer.tunnel();
        assert_eq!((tunnel.state, tunnel.failure.unwrap().node), (TunnelState::Failed, None));
        assert_eq!(rig.send(DOWN, call.resv(OUT_LABEL)).one(ResvErr, DOWN).error(), (3, 0));
        rig.assert_nothing_held();
    });
}

/// A ResvTear leaves the path state (RFC 2205, 3.1.6), so another Resv can restore the LSP within the timeout.
#[test]
fn a_resv_tear_stops_the_traffic_until_the_next_resv() {
    on_every_path(Setup::mpls(), |rig| {
        let call = rig.bring_up(carrier());
        rig.send(DOWN, call.resv_tear()).nothing();
        assert_eq!((rig.tunnel().state, rig.way_of_prefix()), (TunnelState::Signaling, None));
        rig.send(DOWN, call.resv(2000)).nothing();
        assert_eq!((rig.tunnel().state, rig.way_of_prefix()), (TunnelState::Up, Some((DOWN.link, 2000))));
        rig.send(DOWN, call.resv_tear()).nothing();
        assert_eq!(rig.wait(seconds(11)).one(PathTear, DOWN).at, seconds(10));
        assert_eq!(rig.tunnel().state, TunnelState::Failed);
        rig.assert_nothing_held();
    });
}

/// Downstream may change its label in any Resv (RFC 3209, 4.1.1).
#[test]
fn traffic_follows_a_changed_label() {
    on_every_path(Setup::mpls(), |rig| {
        let call = rig.bring_up(carrier());
        assert_eq!(rig.way_of_prefix(), Some((DOWN.link, OUT_LABEL)));
        rig.send(DOWN, call.resv(2000)).nothing();
        assert_eq!(rig.way_of_prefix(), Some((DOWN.link, 2000)));
        assert_eq!((rig.tunnel().out_label, rig.tunnel().packets), (Some(Label(2000)), Some(2)));
    });
}

/// The same Path goes out every 0.5 R to 1.5 R, and a reservation lives 5.25 R without a refresh (RFC 2205, 3.7).
#[test]
fn a_tunnel_lives_as_long_as_it_is_refreshed() {
    on_every_path(Setup::mpls(), |rig| {
        let mut paths = vec![rig.connect(carrier()).0.one(Path, DOWN)];
        let call = Call::of(&paths[0]);
        for _ in 0..100 {
            rig.send(DOWN, call.resv(OUT_LABEL)).nothing();
            paths.extend(rig.wait(seconds(30)).0);
            assert_eq!(rig.way_of_prefix(), Some((DOWN.link, OUT_LABEL)));
        }
        assert!(paths.len() > 66 && paths.iter().all(|path| path.message == paths[0].message));
        assert!(paths.windows(2).all(|pair| (seconds(15)..ms(45_020)).contains(&(pair[1].at - pair[0].at))));
        rig.wait(seconds(127));
        assert_eq!(rig.tunnel().state, TunnelState::Up);
        rig.wait(seconds(1));
        assert_eq!(rig.way_of_prefix(), None);
        rig.wait(seconds(10)).of_kind(PathTear).one(PathTear, DOWN);
        rig.assert_nothing_held();
    });
}

/// A Path of the switch's own that comes back to it has gone round a loop (RFC 3209, 4.4.4).
#[test]
fn a_neighbour_cannot_take_a_tunnel_over() {
    on_every_path(Setup::mpls(), |rig| {
        let call = rig.bring_up(carrier());
        assert_eq!(rig.refusal(call.path()), (24, 7));
        rig.send(UP, call.path_tear()).nothing();
        assert_eq!(rig.way_of_prefix(), Some((DOWN.link, OUT_LABEL)));
    });
}

/// The Path state would expire in the switch itself otherwise (RFC 2205, 3.7).
#[test]
fn a_tunnel_that_waits_long_refreshes_its_path() {
    on_every_path(Setup::mpls().changed(|it| it.settings.refresh_period = seconds(1)), |rig| {
        let (call, answer) = rig.dial(Request { timeout: seconds(60), ..request(10) });
        rig.wait(seconds(50)).of_kind(PathTear).nothing();
        rig.send(DOWN, call.resv(OUT_LABEL)).nothing();
        assert_eq!(answer.tunnel().state, TunnelState::Up);
    });
}
