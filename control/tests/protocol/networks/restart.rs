//! A switch's own graceful restart (RFC 3473, section 9), on the ladder of `fast_reroute`.

use rsvpx_control::report::{Protect, TunnelState};
use rsvpx_datapath::{EgressLabel, Method, RefreshReduction, Settings};
use rsvpx_te::Request;

use super::fast_reroute::{A, AROUND_LINK, B, C, D, LADDER, PRIMARY, assert_on_fast_path, pinned};
use super::net::*;
use crate::kit::{Duration, ms, seconds};

const TUNNELS: u8 = 8;

fn graceful(change: impl Fn(&mut Settings)) -> Net {
    Net::new(&LADDER, |_, settings| {
        settings.graceful_restart = Some(seconds(60));
        change(settings);
    })
}

/// Half of the tunnels are the file's, and half are a client's.
fn carrying(change: impl Fn(&mut Settings)) -> Net {
    let mut net = graceful(change);
    let request = |number| Request { bandwidth: megabits(10), ..tunnel_to(D, number) };
    net.keep(A, (0..TUNNELS / 2).map(|number| Request { routing: Some(Method::Cspf), ..request(number) }).collect());
    (TUNNELS / 2..TUNNELS).for_each(|number| net.connect(A, request(number)));
    net
}

fn traces(net: &mut Net) -> Vec<Trace> {
    (0..TUNNELS).map(|number| net.assert_way(number, &PRIMARY)).collect()
}

#[track_caller]
fn assert_unchanged_for(net: &mut Net, time: Duration, before: &[Trace]) {
    for _ in 0..100 {
        net.wait(time / 100);
        assert_eq!(traces(net), before, "at {:?}", net.now);
    }
}

#[test]
fn every_node_of_an_lsp_restarts_with_no_packet_lost_and_no_label_changed() {
    // With the short period, refreshes reach the new run before its neighbours know of it.
    let styles =
        [(seconds(30), RefreshReduction::Auto), (ms(200), RefreshReduction::Auto), (seconds(1), RefreshReduction::On)];
    for ((refresh_period, refresh_reduction), outage) in
        styles.into_iter().flat_map(|it| [(it, ms(100)), (it, seconds(50))])
    {
        let mut net = carrying(|it| {
            (it.refresh_period, it.refresh_reduction) = (refresh_period, refresh_reduction);
            it.egress_label = EgressLabel::Allocated;
        });
        let before = traces(&mut net);
        for node in PRIMARY {
            println!("node {node} is out for {outage:?}, with refreshes each {refresh_period:?}");
            let links = net.routers[node].switch.links();
            net.crash(node);
            assert_unchanged_for(&mut net, outage, &before);
            net.start(node);
            assert_unchanged_for(&mut net, seconds(2), &before);
            assert_unchanged_for(&mut net, seconds(70), &before);
            assert_eq!((net.events(node, "relearned"), net.events(node, "swept")), (TUNNELS.into(), 0));
            assert_eq!(net.routers[node].switch.links(), links);
            if refresh_reduction == RefreshReduction::Auto {
                assert_on_fast_path(&net);
            }
        }
        assert!(net.routers[A].switch.tunnels().iter().all(|it| it.state == TunnelState::Up && !it.route.is_empty()));
        net.disconnect_all(A);
        net.wait(seconds(1));
        net.assert_nothing_left();
    }
}

#[test]
fn a_switch_that_restarts_again_while_it_recovers_loses_nothing() {
    let mut net = carrying(|_| {});
    let before = traces(&mut net);
    for node in [B, A] {
        for life in [ms(1), ms(500), seconds(15), seconds(200)] {
            net.crash(node);
            net.wait(ms(100));
            net.start(node);
            assert_unchanged_for(&mut net, life, &before);
        }
    }
}

#[test]
fn what_has_ended_meanwhile_is_swept_and_its_bandwidth_is_held_until_then() {
    let mut net = carrying(|_| {});
    net.crash(B);
    net.disconnect_all(A);
    net.wait(seconds(1));
    net.start(B);
    net.wait(seconds(55));
    assert_eq!(net.routers[B].switch.crossconnects().len(), usize::from(TUNNELS));
    assert_eq!(net.routers[B].switch.links()[1].reserved, megabits(80));
    net.wait(seconds(10));
    assert_eq!(net.events(B, "swept"), u64::from(TUNNELS));
    net.assert_nothing_left();
}

#[test]
fn a_new_call_cannot_take_the_bandwidth_of_an_lsp_that_is_yet_to_be_relearned() {
    let mut net = carrying(|_| {});
    let before = traces(&mut net);
    net.crash(B);
    net.start(B);
    net.connect(B, Request { bandwidth: megabits(30), ..tunnel_to(D, 100) });
    assert_eq!(net.tunnel(B).state, TunnelState::Failed);
    net.connect(B, Request { bandwidth: megabits(20), ..tunnel_to(D, 101) });
    assert_unchanged_for(&mut net, seconds(70), &before);
    net.assert_way(101, &PRIMARY[1..]);
    net.assert_not_overbooked();
}

#[test]
fn protection_holds_while_a_point_of_local_repair_recovers_and_afterwards() {
    for wait in [seconds(2), seconds(200)] {
        let mut net = graceful(|_| {});
        (0..TUNNELS).for_each(|number| net.connect(A, pinned(&net, Protect::Link, number)));
        let bypass = net.bypasses(B).remove(0);
        net.crash(B);
        net.start(B);
        net.wait(wait);
        assert_eq!(
            net.bypasses(B).iter().map(|it| (it.id, it.lsp_id)).collect::<Vec<_>>(),
            [(bypass.id, bypass.lsp_id)]
        );
        net.set(1, Condition::Down);
        (0..TUNNELS).for_each(|number| _ = net.assert_way(number, &AROUND_LINK));
    }
}

#[test]
fn an_lsp_ends_if_its_transit_switch_does_not_return() {
    let mut net = carrying(|_| {});
    net.crash(C);
    net.wait(seconds(100));
    assert_eq!(net.connections(D, A).iter().filter(|it| it.previous_hop == net.address(2, C)).count(), 0);
}

#[test]
fn neighbours_that_restart_together_or_in_turn_keep_their_labels() {
    for gap in [Duration::ZERO, ms(700), seconds(5), seconds(20)] {
        for order in [PRIMARY, [D, C, B, A]] {
            let mut net = carrying(|_| {});
            let before = traces(&mut net);
            for node in order {
                net.crash(node);
                net.wait(ms(100).min(gap));
                net.start(node);
                assert_unchanged_for(&mut net, gap, &before);
            }
            println!("{order:?}, {gap:?} apart");
            assert_unchanged_for(&mut net, seconds(200), &before);
        }
    }
}

#[test]
fn messages_that_are_lost_during_the_recovery_are_sent_again() {
    for wire in [0, 1] {
        let mut net = carrying(|_| {});
        let before = traces(&mut net);
        net.crash(B);
        net.start(B);
        net.wait(seconds(2));
        for _ in 0..2 {
            net.set(wire, Condition::Blackhole);
            net.wait(seconds(13));
            net.set(wire, Condition::Up);
            net.wait(seconds(9));
        }
        assert_unchanged_for(&mut net, seconds(100), &before);
    }
}

#[test]
fn the_file_of_the_new_run_takes_over_a_clients_tunnel_and_ends_those_that_it_lacks() {
    let mut net = carrying(|_| {});
    let before = net.trace(A, TUNNELS - 1);
    net.crash(A);
    net.routers[A].tunnels = vec![Request { bandwidth: megabits(10), ..tunnel_to(D, TUNNELS - 1) }];
    net.start(A);
    net.wait(seconds(3));
    assert_eq!(net.trace(A, TUNNELS - 1), before);
    assert!(PRIMARY[..3].iter().all(|&node| net.connections(node, A).len() == usize::from(TUNNELS / 2)));
    assert_eq!(net.routers[A].switch.links()[0].reserved, megabits(40));
}

#[test]
fn the_lsps_of_a_neighbour_that_is_no_helper_get_their_bandwidth_back() {
    let mut net = Net::new(&LADDER, |node, it| {
        it.refresh_period = seconds(5);
        (it.graceful_restart, it.hello_interval) = if node == B { (Some(seconds(60)), None) } else { (None, None) };
    });
    (0..TUNNELS).for_each(|number| net.connect(A, Request { bandwidth: megabits(10), ..tunnel_to(D, number) }));
    net.crash(B);
    net.start(B);
    for _ in 0..100 {
        net.wait(seconds(1));
        traces(&mut net);
    }
    assert_eq!(net.routers[B].switch.links()[1].reserved, megabits(80));
}

#[test]
fn an_lsp_whose_egress_has_died_during_the_restart_leaves_nothing_behind() {
    let mut net = carrying(|_| {});
    net.crash(B);
    net.wait(seconds(1));
    net.kill(D);
    net.start(B);
    net.wait(seconds(70));
    assert_eq!(net.routers[B].switch.crossconnects(), []);
    net.keep(A, Vec::new());
    net.disconnect_all(A);
    net.wait(seconds(200));
    for node in [A, B, C] {
        assert_eq!(net.routers[node].switch.labels_and_entries_in_use(), (0, 0));
    }
}
