//! Several workers and several queues.

use std::collections::BTreeSet;

use nix::sched::{CpuSet, sched_getaffinity};
use nix::unistd::Pid;
use rsvpx_ports::Io;
use rsvpx_testkit::{assert_has, succeeds};
use serde_json::json;

use crate::bed::{BOTH_LINKS, Bed};
use crate::messages::{Call, from_head, from_tail};
use crate::peer::Peer;
use crate::tshark::{PATH, PATH_TEAR, RESV, column, judge};

/// So many that each worker is sure to own some.
const CALLS: usize = 40;

/// They are the same one on a machine that has no other.
fn first_and_last_core() -> String {
    let allowed = sched_getaffinity(Pid::from_raw(0)).unwrap();
    let cores: Vec<_> = (0..CpuSet::count()).filter(|&core| allowed.is_set(core).unwrap()).collect();
    format!("{},{}", cores[0], cores[cores.len() - 1])
}

/// How many frames XDP has steered to the switch from one queue, by the driver's count.
fn redirected(bed: &Bed, interface: &str, queue: usize) -> usize {
    let statistics = succeeds(&mut bed.command("s", &format!("ethtool -S {interface}")));
    let name = format!("rx_queue_{queue}_xdp_redirect: ");
    statistics.lines().find_map(|line| line.trim().strip_prefix(&name)).unwrap().parse().unwrap()
}

/// Paths come on queue 0 of t0, and Resvs on the last queue of t1. Two different workers read those.
fn make_calls(bed: &Bed, queues: usize) {
    let [mut head, mut tail] = Peer::both(bed, Io::Xdp);
    let calls = || (1..=CALLS as u16).map(Call::numbered);
    calls().for_each(|call| head.send_on(0, &from_head(&call.path())));
    tail.wait_for(CALLS);
    calls().for_each(|call| tail.send_on(queues - 1, &from_tail(&call.resv())));
    head.wait_for(CALLS);
    assert_eq!([redirected(bed, "t0", 0), redirected(bed, "t1", queues - 1)], [CALLS; 2]);
    let connections = bed.show("connections");

    calls().for_each(|call| head.send_on(queues - 1, &from_head(&call.path_tear())));
    tail.wait_for(2 * CALLS);
    let counters = bed.show("counters");
    assert_has(&counters, json!({ "fast_path_messages": 3 * CALLS, "software_messages": 0, "connections": 0 }));
    // Whichever worker owns a call, either its Path or its Resv came to the other.
    assert!(counters["events"]["handed_to_owner"].as_u64().unwrap() >= CALLS as u64, "{counters}");

    let sent = judge(head.received.iter().chain(&tail.received));
    assert_eq!(column(&sent, "rsvp.msg"), [[RESV; CALLS], [PATH; CALLS], [PATH_TEAR; CALLS]].concat());
    let resvs = &sent[..CALLS];
    assert_eq!(BTreeSet::from_iter(column(resvs, "rsvp.label.label")).len(), CALLS);
    for resv in resvs {
        let id: u32 = resv.get("rsvp.session.tunnel_id").parse().unwrap();
        let connection = connections.as_array().unwrap().iter().find(|it| it["tunnel_id"] == id).unwrap();
        assert_eq!(connection["in_label"].to_string(), resv.get("rsvp.label.label"));
        assert_eq!(connection["out_label"], 1000 + id);
    }
}

fn assert_two_workers_share_calls(queues: usize) {
    let Some(bed) = Bed::line_with_queues(queues) else { return };
    let _switch = bed.run(&format!("{BOTH_LINKS} --io xdp --cores {}", first_and_last_core()));
    assert_eq!(bed.show("links")[0]["receive_queues"], queues);
    make_calls(&bed, queues);
}

#[test]
fn a_calls_path_and_resv_may_arrive_on_different_queues() {
    assert_two_workers_share_calls(2);
}

#[test]
fn a_worker_sends_on_a_link_whose_only_queue_is_anothers() {
    assert_two_workers_share_calls(1);
}
