//! A head end that changes a tunnel.

use rsvpx_control::report::TunnelState;
use rsvpx_te::{Change, Rejection};
use rsvpx_wire::RouteHop;

use crate::kit::tunnel::*;
use crate::kit::*;

fn to_megabits(megabits: u64) -> Change {
    Change { bandwidth: Some(request(megabits).bandwidth), ..Change::default() }
}

/// The new LSP has the same session and another LSP ID. It is not counted twice, and the old one is torn down only
/// after the Resv (RFC 3209, 4.6.4).
#[test]
fn more_bandwidth_shares_with_the_old_lsp() {
    on_every_path(Setup::mpls(), |rig| {
        let old = rig.bring_up(carrier());
        let (heard, answer) = rig.modify(old.tunnel, to_megabits(95));
        let new = Call::of(&heard.one(Path, DOWN));
        assert!(new.tunnel == old.tunnel && new.lsp != old.lsp);
        assert_eq!((rig.reserved_megabits(DOWN), rig.way_of_prefix()), (95, Some((DOWN.link, OUT_LABEL))));
        assert_eq!(rig.modify(old.tunnel, to_megabits(1)).1.outcome(), Err(Rejection::UnderWay(old.tunnel)));

        let both = new.resv(2000).followed_by([old.sender(FILTER_SPEC), old.label(OUT_LABEL)]);
        rig.send(DOWN, both).nothing();
        assert_eq!((answer.tunnel().bandwidth, rig.way_of_prefix()), (request(95).bandwidth, Some((DOWN.link, 2000))));
        assert_eq!(rig.wait(seconds(1)).one(PathTear, DOWN).get(SENDER_TEMPLATE), old.sender(SENDER_TEMPLATE));
        assert_eq!((rig.connection().lsp_id, rig.tunnel().state), (Some(new.lsp), TunnelState::Up));
    });
}

/// The ingress creates an explicit route for the new LSP, and may use it once its Resv has come (RFC 3209, 4.6.4).
#[test]
fn another_route_takes_the_traffic_over() {
    on_every_path(Setup::mpls(), |rig| {
        let old = rig.bring_up(carrier());
        let (heard, _) =
            rig.modify(old.tunnel, Change { route: Some(vec![RouteHop::strict(SIDE.address)]), ..Change::default() });
        let new = Call { downstream: SIDE, ..Call::of(&heard.one(Path, SIDE)) };
        rig.send(SIDE, new.resv(2000)).nothing();
        assert_eq!(rig.way_of_prefix(), Some((SIDE.link, 2000)));
        rig.wait(seconds(1)).one(PathTear, DOWN);
        assert_eq!([DOWN, SIDE].map(|link| rig.reserved_megabits(link)), [0, 10]);
    });
}

/// If the larger request fails, the smaller one stays (RFC 3209, 2.5).
#[test]
fn a_refused_or_unanswered_change_leaves_the_tunnel_as_it_was() {
    on_every_path(Setup::mpls(), |rig| {
        let old = rig.bring_up(carrier());
        let (heard, refused) = rig.modify(old.tunnel, to_megabits(50));
        rig.send(DOWN, Call::of(&heard.one(Path, DOWN)).path_err(0, (1, 2))).one(PathTear, DOWN);
        let (_, unanswered) = rig.modify(old.tunnel, to_megabits(50));
        rig.wait(seconds(11)).one(PathTear, DOWN);
        for tunnel in [refused.tunnel(), unanswered.tunnel()] {
            assert!(tunnel.state == TunnelState::Up && tunnel.failure.is_some(), "{tunnel:?}");
        }
        assert_eq!((rig.reserved_megabits(DOWN), rig.way_of_prefix()), (10, Some((DOWN.link, OUT_LABEL))));
    });
}

/// A teardown that changes a merged reservation is sent on (RFC 2205, 3.1.5), which frees the old bandwidth upstream.
#[test]
fn the_egress_asks_for_less_once_the_larger_lsp_is_gone() {
    on_every_path(Setup::mpls(), |rig| {
        let [old, new] = [(1, 50.0), (2, 5.0)].map(|(lsp, megabits)| Call {
            lsp,
            shared: true,
            ..Call::mpls(1, megabits).ending_here()
        });
        [old, new].into_iter().for_each(|call| _ = rig.send(UP, call.path()));
        rig.send(UP, old.path_tear());
        assert_eq!(rig.wait(ms(20)).one(Resv, UP).get(FLOWSPEC), new.traffic(FLOWSPEC));
    });
}
