//! What the head end can be asked, and how much of it.

use std::collections::HashSet;

use ipnet::Ipv4Net;
use rsvpx_admission::Bandwidth;
use rsvpx_control::report::TunnelState;
use rsvpx_te::{Rejection, Request, TunnelSelector};
use rsvpx_wire::RouteHop;

use crate::kit::tunnel::*;
use crate::kit::*;

fn named(name: &str) -> Request {
    Request { name: Some(name.into()), ..request(0) }
}

fn with_hops(count: usize) -> Request {
    let beyond = (1..count as u8).map(|host| Ipv4Addr::new(198, 18, 9, host));
    Request { route: [DOWN.address].into_iter().chain(beyond).map(RouteHop::strict).collect(), ..request(0) }
}

/// A request that cannot be met is rejected with its reason, and nothing is signaled.
#[test]
fn a_wrong_request_is_rejected() {
    on_every_path(Setup::mpls(), |rig| {
        let first = rig.bring_up(Request { name: Some("first".into()), ..carrier() }).tunnel;
        let boundless = Bandwidth::from_bits_per_second(321_000_000_000_000);
        for (request, rejection) in [
            (named(""), Rejection::BadName),
            (named("17"), Rejection::BadName),
            (named("192.0.2.9"), Rejection::BadName),
            (named(&"x".repeat(Request::MAX_NAME + 1)), Rejection::BadName),
            (named("first"), Rejection::NameTaken(first)),
            (carrier(), Rejection::PrefixTaken(PREFIX.parse().unwrap(), first)),
            (with_hops(Request::MAX_HOPS + 1), Rejection::TooManyHops),
            (Request { bandwidth: boundless, ..request(0) }, Rejection::TooMuchBandwidth),
            (Request { timeout: Duration::ZERO, ..request(0) }, Rejection::BadTimeout),
            (Request { timeout: Request::MAX_TIMEOUT + ms(1), ..request(0) }, Rejection::BadTimeout),
            (Request::to(ROUTER_ID), Rejection::OwnAddress(ROUTER_ID)),
            (Request::to(UP.gateway()), Rejection::OwnAddress(UP.gateway())),
        ] {
            assert_eq!(rig.rejection(request), rejection);
        }
        assert_eq!(rig.tunnel().state, TunnelState::Up);
    });
    on_every_path(Setup::sonet(12), |rig| assert_eq!(rig.rejection(request(0)), Rejection::NotMpls));
}

/// The limits of one request can all be reached at once.
#[test]
fn the_largest_request_is_signaled() {
    on_every_path(Setup::mpls(), |rig| {
        let hosts = (0..Request::MAX_PREFIXES as u32).map(|host| Ipv4Net::from(Ipv4Addr::from(0xc612_0000 + host)));
        let name = Some("x".repeat(Request::MAX_NAME));
        let (prefixes, timeout) = (hosts.collect(), Request::MAX_TIMEOUT);
        rig.bring_up(Request { name, prefixes, timeout, ..with_hops(Request::MAX_HOPS) });
        assert_eq!(rig.rejection(carrier()), Rejection::TooManyPrefixes);
        rig.disconnect(TunnelSelector::All).0.one(PathTear, DOWN);
        rig.bring_up(carrier());
    });
}

/// Tunnels that wait for their next try count towards the limit.
#[test]
fn tunnels_are_limited() {
    on_every_path(Setup::mpls(), |rig| {
        for _ in 0..Request::MAX_TUNNELS {
            rig.connect(Request { keep_up: true, ..Request::to(UNROUTABLE) }).0.nothing();
        }
        assert_eq!(rig.rejection(request(0)), Rejection::TooManyTunnels);
        rig.disconnect(TunnelSelector::Id(1)).0.nothing();
        rig.bring_up(request(0));
    });
}

/// A disconnect ends exactly the tunnel that it names, and tells whoever still waits for that.
#[test]
fn a_disconnect_must_name_one_tunnel() {
    on_every_path(Setup::mpls(), |rig| {
        let (first, (second, waiting)) = (rig.bring_up(named("first")), rig.dial(request(0)));
        for (which, rejection) in [
            (TunnelSelector::Destination(TAIL), Rejection::Ambiguous(2)),
            (TunnelSelector::Destination(HEAD), Rejection::NoSuchTunnel),
            (TunnelSelector::Name("third".into()), Rejection::NoSuchTunnel),
            (TunnelSelector::Id(999), Rejection::NoSuchTunnel),
        ] {
            let (output, answer) = rig.disconnect(which);
            output.nothing();
            assert_eq!(answer.outcome(), Err(rejection));
        }
        for (which, call) in
            [(TunnelSelector::Name("first".into()), first), (TunnelSelector::Destination(TAIL), second)]
        {
            assert_eq!(rig.disconnect(which).0.one(PathTear, DOWN).get(SESSION), call.session());
        }
        assert_eq!(waiting.tunnel().state, TunnelState::Ended);
        rig.assert_nothing_held();
        rig.bring_up(named("first"));
    });
}

/// Some routers tell LSPs apart by sender and LSP ID alone, so none is given twice, or again soon.
/// However a connection ends, it leaves nothing behind but a place among the last 100 failures.
#[test]
fn thousands_of_short_connections_leave_nothing_held() {
    on_every_path(Setup::mpls(), |rig| {
        let mut lsp_ids = HashSet::new();
        for _ in 0..100 {
            let calls: Vec<_> = (0..30).map(|_| rig.dial(Request { timeout: ms(5), ..request(1) }).0).collect();
            assert!(calls.iter().all(|call| call.lsp != 0 && lsp_ids.insert(call.lsp)));
            for [answered, refused, _] in calls.as_chunks().0 {
                rig.send(DOWN, answered.resv(OUT_LABEL)).nothing();
                rig.send(DOWN, refused.path_err(0, (1, 2))).one(PathTear, DOWN);
            }
            rig.wait(ms(5)).exactly([(PathTear, DOWN); 10]);
            rig.disconnect(TunnelSelector::All).0.exactly([(PathTear, DOWN); 10]);
        }
        rig.assert_nothing_held();
        let states: Vec<_> = rig.switch.tunnels().iter().map(|tunnel| tunnel.state).collect();
        assert_eq!(states, [TunnelState::Failed; 100]);
        rig.wait(seconds(200)).nothing();
    });
}
