//! Backups, detours and rerouted Paths of one LSP come and go at random, among failures of links.

use std::collections::BTreeMap;

use fastrand::Rng;
use rsvpx_control::report::State;

use crate::kit::*;

const PHOPS: [Node; 4] = [UP, Node::new(0, 5), Node::new(2, 6), Node::new(1, 7)];
const WAYPOINTS: [Ipv4Addr; 2] = [Ipv4Addr::new(203, 0, 113, 1), Ipv4Addr::new(203, 0, 113, 2)];

fn any_path(call: Call, random: &mut Rng) -> Message {
    let mut route = vec![ROUTER_ID, random.choice([DOWN, DOWN, DOWN, SIDE]).unwrap().address];
    route.extend(random.choice(WAYPOINTS).filter(|_| random.u8(..4) == 0));
    let path = call.path().with(explicit_route(&route.into_iter().chain([TAIL]).map(strict).collect::<Vec<_>>()));
    match random.u8(..3) {
        0 => path.with(protection()),
        1 => path.with(detour(&[[call.upstream.id, random.choice(WAYPOINTS).unwrap()]])),
        _ => path,
    }
}

fn step(rig: &mut Rig, random: &mut Rng) -> Output {
    let (upstream, downstream) = (random.choice(PHOPS).unwrap(), random.choice([DOWN, SIDE]).unwrap());
    let call = Call { upstream, downstream, ..Call::mpls(1, random.choice([10.0, 30.0, 110.0]).unwrap()) };
    let sender = Call { head: if random.u8(..4) == 0 { PHOPS[2].id } else { HEAD }, ..call };
    let named = |message: Message, class: u8| message.with(sender.sender(class));
    match random.u8(..40) {
        ..14 => rig.send(upstream, named(any_path(call, random), SENDER_TEMPLATE)),
        14..24 => rig.send(downstream, named(Call { downstream, ..CALL }.resv(OUT_LABEL), FILTER_SPEC)),
        24..31 => rig.send(upstream, named(call.path_tear(), SENDER_TEMPLATE)),
        31 => rig.send(upstream, call.path_tear().without(SENDER_TEMPLATE).without(SENDER_TSPEC)),
        32 => rig.send(downstream, named(call.resv_tear(), FILTER_SPEC)),
        33 => rig.send(downstream, named(call.path_err(PATH_STATE_REMOVED, (24, 5)), SENDER_TEMPLATE)),
        34 => rig.send(upstream, named(call.resv_err((3, 0)), FILTER_SPEC)),
        35 => rig.flap(upstream),
        _ => rig.wait(seconds(random.u64(..80))),
    }
}

/// Every label that a neighbour has been given is in the fabric, each next hop has one Path for each sender, and the
/// links hold exactly what the Paths that go on have claimed.
fn check(rig: &Rig) {
    let (connections, fabric) = (rig.switch.connections(), rig.switch.crossconnects());
    let mut onward = BTreeMap::new();
    for connection in &connections {
        let is_switched = fabric.iter().any(|patch| Some(patch.in_label) == connection.in_label);
        assert_eq!(is_switched, connection.state == State::Established, "{connections:#?}");
        if let Some(next_hop) = connection.next_hop {
            let megabits = connection.bandwidth.bits_per_second() / 1_000_000;
            assert_eq!(onward.insert((next_hop, connection.sender), megabits), None, "{connections:#?}");
        }
    }
    for node in [DOWN, SIDE] {
        let claims = onward.iter().filter(|((next_hop, _), _)| *next_hop == node.address);
        assert_eq!(rig.reserved_megabits(node), claims.map(|(_, megabits)| megabits).sum::<u64>());
    }
}

#[test]
fn merged_lsps_share_one_label_and_leave_nothing_behind() {
    for seed in 0..12 {
        println!("seed {seed}");
        let setup = Setup::mpls().changed(|it| it.settings.fast_path = seed % 2 == 0);
        let (mut rig, mut random) = (Rig::new(setup), Rng::with_seed(seed));
        for _ in 0..3000 {
            step(&mut rig, &mut random);
            check(&rig);
        }
        assert!(rig.events("merged") > 100 && rig.events("awaited_backup") > 0, "{:?}", rig.switch.counts());
        rig.wait(seconds(160));
        rig.assert_nothing_held();
    }
}
