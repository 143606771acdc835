//! The switch as a point of local repair (RFC 4090).
//!
//! ```text
//! A ─── B ─── C ─── D
//!       │     │     │
//!       E ─── F ─── G
//! ```

use rsvpx_control::report::{Backup, HopProtection, Protect, Protection, TunnelState, Unprotected};
use rsvpx_datapath::{EgressLabel, LinkId, Method, RefreshReduction, Scheduling, Settings};
use rsvpx_te::{BypassRole, Constraints, Request};

use super::net::*;
use crate::kit::{Duration, ms, seconds};

pub(super) const A: usize = 0;
pub(super) const B: usize = 1;
pub(super) const C: usize = 2;
pub(super) const D: usize = 3;
const E: usize = 4;
const F: usize = 5;
const G: usize = 6;
pub(super) const LADDER: [[usize; 2]; 8] = [[A, B], [B, C], [C, D], [B, E], [E, F], [F, G], [C, F], [D, G]];
const B_C: usize = 1;
const C_D: usize = 2;
const E_F: usize = 4;
pub(super) const PRIMARY: [usize; 4] = [A, B, C, D];
pub(super) const AROUND_LINK: [usize; 6] = [A, B, E, F, C, D];
const AROUND_NODE: [usize; 6] = [A, B, E, F, G, D];

fn ladder(change: impl Fn(&mut Settings)) -> Net {
    Net::new(&LADDER, |_, settings| change(settings))
}

/// The route is strict, so the head end cannot move the tunnel.
pub(super) fn pinned(net: &Net, protect: Protect, number: u8) -> Request {
    Request { route: net.route(&PRIMARY), protect: Some(protect), ..tunnel_to(D, number) }
}

fn protected(protect: Protect, change: impl Fn(&mut Settings)) -> Net {
    let mut net = ladder(change);
    net.connect(A, pinned(&net, protect, 0));
    net.assert_way(0, &PRIMARY);
    net
}

/// With refresh reduction this does not hold, since the Path that brings the long refresh period is a changed one.
#[track_caller]
pub(super) fn assert_on_fast_path(net: &Net) {
    assert!(PRIMARY.iter().all(|&node| net.connections(node, A).iter().all(|it| !it.software)));
}

fn protection(net: &Net, node: usize) -> Protection {
    net.connections(node, A).into_iter().find_map(|it| it.protection).unwrap()
}

#[track_caller]
fn ready(net: &Net, node: usize) -> Backup {
    match protection(net, node) {
        Protection::Ready(backup) => backup,
        other => panic!("{other:?}"),
    }
}

fn recorded(net: &mut Net) -> Vec<Option<(Protect, bool)>> {
    net.tunnel(A)
        .route
        .iter()
        .map(|hop| hop.protection.map(|HopProtection { protects, in_use, .. }| (protects, in_use)))
        .collect()
}

#[test]
fn a_failed_link_is_bypassed_at_once_for_as_long_as_it_takes_and_then_used_again() {
    for refresh_reduction in [RefreshReduction::Auto, RefreshReduction::On] {
        let mut net = protected(Protect::Link, |it| it.refresh_reduction = refresh_reduction);
        let before = net.trace(A, 0);
        assert_eq!(protection(&net, A), Protection::Unprotected { reason: Unprotected::NoBypass });
        assert_eq!((ready(&net, B).merge_point, ready(&net, B).merge_label.0), (router_id(C), before.stacks[1][0]));
        assert_eq!(recorded(&mut net), [Some((Protect::Link, false)), Some((Protect::Link, false)), None]);
        if refresh_reduction == RefreshReduction::Auto {
            assert_on_fast_path(&net);
        }

        net.set(B_C, Condition::Down);
        let repaired = net.assert_way(0, &AROUND_LINK);
        assert_eq!((repaired.stacks[1].len(), repaired.stacks[1][1]), (2, before.stacks[1][0]));
        net.converge();
        net.wait(seconds(1));
        // The second hop is the merge point, whose own bypass has come through the backup's Resv.
        assert_eq!(recorded(&mut net), [Some((Protect::Link, true)), Some((Protect::Link, false)), None]);
        assert!(net.tunnel(A).reroute_reason.unwrap().contains("repaired"));
        assert_eq!(net.connections(C, A).iter().filter(|it| it.merged).count(), 1);
        for _ in 0..20 {
            net.wait(seconds(60));
            net.assert_way(0, &AROUND_LINK);
        }
        assert_eq!(net.bypasses(B)[0].bypass.map(|it| (it.lsps, it.lsps_in_use)), Some((1, 1)));

        net.set(B_C, Condition::Up);
        net.converge();
        for _ in 0..100 {
            assert!(net.trace(A, 0).is_delivered);
            net.wait(ms(20));
        }
        net.assert_way(0, &PRIMARY);
        assert_eq!((net.events(B, "locally_repaired"), net.events(B, "reverted")), (1, 1));
        assert!(net.connections(C, A).iter().all(|it| !it.merged));
        assert_eq!(recorded(&mut net)[0], Some((Protect::Link, false)));
    }
}

#[test]
fn a_failed_node_is_bypassed_and_the_last_hop_falls_back_to_its_link() {
    for egress_label in [EgressLabel::ImplicitNull, EgressLabel::ExplicitNull, EgressLabel::Allocated] {
        let mut net = protected(Protect::Node, |it| it.egress_label = egress_label);
        assert_eq!(recorded(&mut net), [Some((Protect::Node, false)), Some((Protect::Link, false)), None]);
        assert_eq!(net.bypasses(B).len(), 1, "no bypass of the link is made while the node has one");
        net.kill(C);
        net.assert_way(0, &AROUND_NODE);
        net.converge();
        net.wait(seconds(600));
        net.assert_way(0, &AROUND_NODE);

        // The node comes back without its labels, so the traffic must wait for its Resv.
        net.start(C);
        net.converge();
        for _ in 0..200 {
            assert!(net.trace(A, 0).is_delivered);
            net.wait(ms(20));
        }
        net.assert_way(0, &PRIMARY);
    }
}

#[test]
fn a_node_without_a_way_around_it_gets_its_link_protected() {
    let mut net = ladder(|_| {});
    net.set(7, Condition::Down);
    net.converge();
    net.connect(A, pinned(&net, Protect::Node, 0));
    assert_eq!(ready(&net, B).protects, Protect::Link);

    net.set(7, Condition::Up);
    net.converge();
    net.wait(seconds(40));
    assert_eq!(ready(&net, B).protects, Protect::Node);
    net.wait(seconds(130));
    assert_eq!(net.bypasses(B).len(), 1, "the link's bypass has been removed");
}

#[test]
fn the_head_end_moves_off_the_bypass_without_losing_a_packet() {
    let mut net = ladder(|_| {});
    net.connect(
        A,
        Request {
            routing: Some(Method::Cspf),
            protect: Some(Protect::Link),
            bandwidth: megabits(10),
            ..tunnel_to(D, 0)
        },
    );
    let lsp = net.tunnel(A).lsp_id;
    net.set(C_D, Condition::Down);
    net.assert_way(0, &[A, B, C, F, G, D]);
    net.converge();
    for _ in 0..2000 {
        assert!(net.trace(A, 0).is_delivered);
        net.wait(Duration::from_micros(500));
    }
    let tunnel = net.tunnel(A);
    assert!(tunnel.lsp_id != lsp && tunnel.reroutes == 1, "{tunnel:?}");
    assert!(net.trace(A, 0).stacks.iter().all(|stack| stack.len() <= 1));
    assert!(net.connections(D, A).iter().all(|it| !it.merged));
}

#[test]
fn a_head_end_protects_its_own_first_link_under_another_sender() {
    let mut net = ladder(|_| {});
    net.connect(B, Request { route: net.route(&[B, C, D]), protect: Some(Protect::Link), ..tunnel_to(D, 0) });
    assert_eq!(net.tunnel(B).own_protection.map(|it| it.in_use), Some(false));
    net.set(B_C, Condition::Down);
    net.converge();
    net.wait(seconds(300));
    net.assert_way(0, &AROUND_LINK[1..]);
    assert_eq!(net.tunnel(B).own_protection.map(|it| it.in_use), Some(true));
    let backup = net.connections(C, B).into_iter().find(|it| it.merged).unwrap();
    assert_eq!(backup.sender, net.address(net.wire_between(B, E), B));
}

#[test]
fn a_bypass_grows_to_guarantee_bandwidth_and_protects_without_a_guarantee_beyond_that() {
    let mut net = ladder(|_| {});
    net.connect(E, Request { route: net.route(&[E, F]), bandwidth: megabits(50), ..tunnel_to(F, 9) });
    for number in 0..3 {
        net.connect(
            A,
            Request { bandwidth: megabits(20), protect_bandwidth: true, ..pinned(&net, Protect::Link, number) },
        );
    }
    net.wait(seconds(10));
    let guarantees = net
        .connections(B, A)
        .into_iter()
        .map(|it| matches!(it.protection, Some(Protection::Ready(it)) if it.bandwidth));
    assert_eq!(guarantees.filter(|&it| it).count(), 2);
    assert_eq!(net.bypasses(B)[0].bypass.map(|it| (it.lsps, it.guaranteed)), Some((3, megabits(40))));
    net.assert_not_overbooked();

    net.disconnect_all(E);
    net.wait(seconds(70));
    assert_eq!(net.bypasses(B)[0].bandwidth, megabits(60));
    assert!(
        net.routers[A]
            .switch
            .tunnels()
            .iter()
            .filter(|it| it.bypass.is_none())
            .all(|it| it.route[0].protection.unwrap().bandwidth)
    );

    net.disconnect_all(A);
    net.wait(seconds(130));
    net.assert_nothing_left();
}

/// A bypass of B's for its next hop C, along these nodes.
fn by_hand(net: &Net, protects: Protect, nodes: &[usize]) -> Request {
    let role = BypassRole { next_hop: net.address(B_C, C), protects, is_automatic: false };
    let computed = Request::for_bypass(role, router_id(*nodes.last().unwrap()));
    let name = Some("bypass by hand".into());
    Request {
        name,
        route: net.route(nodes),
        routing: Some(Method::Ip),
        constraints: Constraints::default(),
        ..computed
    }
}

#[test]
fn a_bypass_by_hand_comes_before_an_automatic_one_unless_it_crosses_the_node() {
    let mut net = protected(Protect::Node, |_| {});
    for (nodes, is_taken) in [(&[B, E, F, C, D], false), (&[B, E, F, G, D], true)] {
        net.keep(B, vec![by_hand(&net, Protect::Node, nodes)]);
        net.wait(seconds(1));
        assert_eq!(ready(&net, B).bypass_name.is_some(), is_taken);
    }
}

#[test]
fn a_bypass_by_hand_needs_no_database_and_may_come_with_a_reload() {
    let mut net = protected(Protect::Node, |it| it.links.iter_mut().for_each(|link| link.peer = None));
    assert_eq!(protection(&net, B), Protection::Unprotected { reason: Unprotected::NoDatabase });
    // One takes the link that it is to avoid, and one would bring C's label to D.
    for nodes in [&[B, C][..], &AROUND_NODE[1..]] {
        net.keep(B, vec![by_hand(&net, Protect::Link, nodes)]);
        net.wait(seconds(1));
        assert!(matches!(protection(&net, B), Protection::Unprotected { .. }));
    }
    net.keep(B, vec![by_hand(&net, Protect::Node, &AROUND_NODE[1..])]);
    net.wait(seconds(1));
    assert_eq!(ready(&net, B).protects, Protect::Node);
    net.kill(C);
    net.converge();
    net.wait(seconds(300));
    net.assert_way(0, &AROUND_NODE);
}

#[test]
fn an_lsp_ends_with_the_bypass_that_carries_it_and_loses_its_flag_with_one_that_does_not() {
    let mut net = protected(Protect::Link, |_| {});
    net.set(E_F, Condition::Down);
    net.wait(seconds(1));
    assert_eq!(recorded(&mut net)[0], None);
    net.set(E_F, Condition::Up);
    net.wait(seconds(5));
    assert_eq!(recorded(&mut net)[0], Some((Protect::Link, false)));

    net.set(B_C, Condition::Down);
    net.converge();
    net.wait(seconds(1));
    net.set(E_F, Condition::Down);
    net.wait(seconds(1));
    assert_eq!(net.tunnel(A).state, TunnelState::Failed);
}

#[test]
fn a_teardown_during_a_repair_reaches_the_merge_point_through_the_bypass() {
    let mut net = protected(Protect::Link, |_| {});
    net.set(B_C, Condition::Down);
    net.converge();
    net.wait(seconds(200));
    net.disconnect_all(A);
    net.wait(ms(10));
    assert_eq!(net.connections(D, A), []);
    net.wait(seconds(130));
    net.assert_nothing_left();
}

#[test]
fn hellos_find_a_silent_failure_in_either_direction_within_50_ms() {
    for (condition, graceful_restart) in
        [Condition::Blackhole, Condition::DeafTo(B)].into_iter().flat_map(|it| [(it, None), (it, Some(seconds(60)))])
    {
        let mut net =
            protected(Protect::Link, |it| (it.hello_interval, it.graceful_restart) = (Some(ms(10)), graceful_restart));
        net.set(B_C, condition);
        net.wait(ms(20));
        assert!(!net.trace(A, 0).is_delivered);
        net.wait(ms(29));
        net.assert_way(0, &AROUND_LINK);
        net.converge();
        for _ in 0..50 {
            net.wait(seconds(1));
            net.assert_way(0, &AROUND_LINK);
        }
        net.set(B_C, Condition::Up);
        net.converge();
        net.wait(seconds(4));
        net.assert_way(0, &PRIMARY);
    }
}

#[test]
fn a_busy_control_thread_neither_fakes_a_failure_nor_delays_a_repair() {
    let mut net = protected(Protect::Link, |it| it.hello_interval = Some(ms(10)));
    for node in [B, C] {
        net.routers[node].switch.set_controller_busy(true);
        net.wait(seconds(3));
        net.routers[node].switch.set_controller_busy(false);
        net.wait(seconds(1));
    }
    net.assert_way(0, &PRIMARY);
    assert!(PRIMARY.iter().all(|&node| net.events(node, "neighbors_lost") + net.events(node, "locally_repaired") == 0));

    net.routers[B].switch.set_controller_busy(true);
    net.set(B_C, Condition::Blackhole);
    net.wait(ms(49));
    net.assert_way(0, &AROUND_LINK);
}

#[test]
fn an_lsp_with_a_delay_bound_is_said_to_be_unprotected() {
    let mut net = ladder(|it| it.links.iter_mut().for_each(|link| link.scheduling = Scheduling::Deadline));
    net.connect(A, Request { bandwidth: megabits(1), max_delay: Some(ms(200)), ..pinned(&net, Protect::Link, 0) });
    assert_eq!(protection(&net, B), Protection::Unprotected { reason: Unprotected::Promise });
    assert_eq!(recorded(&mut net), [None; 3]);
    assert_eq!(net.bypasses(B), []);
}

#[test]
fn the_longest_packet_that_enters_a_protected_lsp_fits_under_the_label_of_the_bypass() {
    let mut net = protected(Protect::Link, |_| {});
    let longest = net.routers[A].switch.ask_controller(|it| it.head_end().take_ingress(true), |_, _, _| {}).unwrap()[0]
        .path_mtu
        - 4;
    assert_eq!(longest, 1492);
    net.set(B_C, Condition::Down);
    assert!(net.trace_packet(A, 0, 1492).is_delivered);
    assert!(!net.trace_packet(A, 0, 1493).is_delivered);
    assert_eq!(net.routers[B].switch.counts().drops["oversize"], 1);
}

#[test]
fn a_bypass_with_a_smaller_mtu_protects_nothing() {
    let mut net = ladder(|_| {});
    net.wires[E_F].mtu = 1499;
    net.announce_links();
    net.connect(A, pinned(&net, Protect::Link, 0));
    assert_eq!(protection(&net, B), Protection::Unprotected { reason: Unprotected::Mtu });
}

#[test]
fn a_full_receive_queue_excuses_missing_hellos_for_a_second() {
    let mut net = protected(Protect::Link, |it| it.hello_interval = Some(ms(10)));
    net.set(B_C, Condition::Blackhole);
    let flood_for = |net: &mut Net, time: Duration| {
        for _ in 0..time.as_millis() / 10 {
            net.with(B, |switch, sent| {
                switch.set_overloaded(true);
                switch.receive(LinkId(1), 0, &[&[0; 60]], sent);
                switch.set_overloaded(false);
            });
            net.wait(ms(10));
        }
    };
    flood_for(&mut net, ms(950));
    assert_eq!(net.events(B, "neighbors_lost"), 0);
    flood_for(&mut net, ms(100));
    net.assert_way(0, &AROUND_LINK);
}

#[test]
fn many_repairs_move_the_traffic_at_once_and_are_signaled_at_a_pace() {
    const LSPS: usize = 900;
    let mut net = protected(Protect::Link, |it| it.max_connections = 2 * LSPS + 100);
    let plain = Request { prefixes: Vec::new(), ..pinned(&net, Protect::Link, 0) };
    net.keep(A, vec![plain; LSPS - 2].into_iter().chain([pinned(&net, Protect::Link, 1)]).collect());
    net.wait(seconds(1));
    net.set(B_C, Condition::Down);
    [0, 1].into_iter().for_each(|number| _ = net.assert_way(number, &AROUND_LINK));
    let merged_after = |net: &mut Net, time| {
        net.wait(time);
        net.connections(C, A).iter().filter(|it| it.merged).count()
    };
    assert!((128..500).contains(&merged_after(&mut net, ms(10))));
    assert_eq!(merged_after(&mut net, ms(60)), LSPS);
}

#[test]
fn an_lsp_returns_at_once_although_the_next_hop_has_sent_its_resv_too_early() {
    for protect in [Protect::Link, Protect::Node] {
        let mut net = protected(protect, |_| {});
        net.set(B_C, Condition::Down);
        net.converge();
        net.wait(seconds(2));
        net.routers[B].switch.set_controller_busy(true);
        net.set(B_C, Condition::Up);
        net.wait(seconds(2));
        assert_eq!(net.events(B, "reverted"), 0);
        net.routers[B].switch.set_controller_busy(false);
        net.wait(ms(100));
        net.assert_way(0, &PRIMARY);
    }
}

#[test]
fn a_link_that_flaps_under_many_lsps_costs_none_of_them() {
    const LSPS: usize = 400;
    let mut net = protected(Protect::Link, |it| it.refresh_period = seconds(2));
    net.keep(A, vec![Request { prefixes: Vec::new(), ..pinned(&net, Protect::Link, 0) }; LSPS]);
    net.wait(seconds(1));
    for step in 0..40 {
        net.set(B_C, if step % 2 == 0 { Condition::Down } else { Condition::Up });
        net.converge();
        net.wait(ms(if step % 4 == 1 { 1 } else { 600 }));
        assert!(net.trace(A, 0).is_delivered);
    }
    // The merge point's own bypass ends while its LSPs live only for their backups.
    net.set(B_C, Condition::Down);
    net.converge();
    net.wait(seconds(20));
    net.set(7, Condition::Down);
    net.wait(seconds(20));
    assert!(
        net.routers[A].switch.tunnels().iter().filter(|it| it.bypass.is_none()).all(|it| it.state == TunnelState::Up)
    );
}
