//! Delay bounds in a lab. The contracts leave room for a busy machine, and no time is judged.

use rsvpx_testkit::{Stream, assert_has, items, one_line};
use serde_json::{Value, json};

use crate::line::{H2, Line, Plan, S1, S2, S3, SOCKETS, SWITCHES};

const PROBE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/delay-probe.py");
const QUEUED: &str = "bandwidth = '10Mbps'\nqueue = [{ delay = '400ms', rate = '5Mbps' }]";
const DEADLINE: &str = "bandwidth = '10Mbps'\nscheduler = 'deadline'";
/// Further addresses of h2.
const CHEAT: &str = "198.18.4.3";
const FLOODED: &str = "198.18.4.4";

impl Line {
    /// Sends each flow from h1 for two seconds, all at once. Returns what its sender and its receiver printed.
    pub(crate) fn probe<const N: usize>(&self, flows: [(&str, f32); N]) -> [[Value; 2]; N] {
        let receivers: [_; N] =
            std::array::from_fn(|n| self.start("h2", Stream::Stderr, &format!("'{PROBE}' receive 500{n}")));
        receivers.iter().for_each(|receiver| _ = receiver.read_until("listening"));
        let send = |n: usize| {
            format!("'{PROBE}' send {} 500{n} --megabits {} --seconds 2 --size 1250", flows[n].0, flows[n].1)
        };
        let mut senders = (0..N).map(|n| self.start("h1", Stream::Stderr, &send(n))).collect::<Vec<_>>().into_iter();
        receivers.map(|receiver| [senders.next().unwrap(), receiver].map(|end| end.outcome().json()))
    }
}

fn a_cheat_is_cut_and_a_flood_costs_a_conforming_flow_nothing(test: &str, keys: &str) {
    let Some(line) = Line::new(test, Plan { switches: [keys; 3], core_links: [QUEUED; 2], more: "" }) else { return };
    line.run("h2", &format!("ip address add {CHEAT}/24 dev eth0 && ip address add {FLOODED}/24 dev eth0"));
    // The flood has no LSP, and is routed.
    line.run("s1", &format!("ip route add {FLOODED} via 198.18.2.2"));
    line.run("s2", &format!("ip route add {FLOODED} via 198.18.3.2"));
    line.await_signaling();
    line.run_rsvpx("s1", &format!("connect {S3} --prefix {H2}/32 --bandwidth 1Mbps --burst 100kB --max-delay 900ms"));
    line.run_rsvpx(
        "s1",
        &format!("connect {S3} --prefix {CHEAT}/32 --bandwidth 400kbps --burst 5kB --max-delay 900ms"),
    );

    let [conforming, cheat, flood] = line.probe([(H2, 0.5), (CHEAT, 4.0), (FLOODED, 25.0)]);
    let count = |end: &Value, key: &str| end[key].as_f64().unwrap();
    assert_eq!((&conforming[0]["sent"], &conforming[1]["received"]), (&json!(100), &json!(100)));
    // 40 packets a second and a burst of 4. The switch may see them over a longer time than they were sent in.
    let allowed = 40.0 * (count(&cheat[0], "seconds") + 0.5) + 4.0;
    assert!((40.0..=allowed).contains(&count(&cheat[1], "received")), "{cheat:?}");
    assert!((500.0..count(&flood[0], "sent")).contains(&count(&flood[1], "received")), "{flood:?}");
    let queues = line.show("s1", "queues");
    assert_has(
        &queues[0],
        json!({"link": "eth1", "kind": "guaranteed", "delay_us": 400_000, "flows": 2, "dropped": 0}),
    );
    assert!(count(&queues[0], "policed") > 600.0 && count(&queues[1], "dropped") > 0.0, "{queues}");
}

#[test]
fn bounds_hold_beside_xdp() {
    a_cheat_is_cut_and_a_flood_costs_a_conforming_flow_nothing("delay-xdp", "cores = '0,0'");
}

#[test]
fn bounds_hold_with_sockets() {
    a_cheat_is_cut_and_a_flood_costs_a_conforming_flow_nothing("delay-socket", SOCKETS);
}

#[test]
fn connect_tells_the_bound_hop_by_hop_or_who_lacks_what() {
    let Some(line) = Line::new("delay-connect", Plan { core_links: [QUEUED, DEADLINE], ..Plan::default() }) else {
        return;
    };
    let text = line.run_rsvpx(
        "s1",
        &format!("connect {S3} --max-delay 500ms --burst 15kB --interval 50ms --prefix 198.18.4.0/24"),
    );
    let label = &line.show("s1", "tunnels")[0]["out_label"];
    // The deadline link needs T0 and 13.423 ms, and gets half of the slack, up to T0 and the interval.
    let expected = format!(
        "its delay is at most 451ms of the 500ms asked for, with bursts of up to 15kB
         HOP LABEL DELAY
         this switch - 400ms
         198.18.2.2 {label} 51ms
         198.18.3.2 3 (implicit null) -"
    );
    assert!(one_line(&text).ends_with(&one_line(&expected)), "{text}");
    line.run_rsvpx("s3", &format!("connect {S1} --prefix 198.18.1.0/24"));
    line.ping("h1", H2);
    assert!(one_line(&line.run_rsvpx("s2", "show queues")).contains("eth1 deadline - 1 2.4Mbps of 10Mbps"));

    for (arguments, node, reason) in [
        ("--max-delay 2ms --burst 100B --bandwidth 1Mbps", S1, "the delay bound cannot be met"),
        ("--max-delay 9s --burst 300kB --bandwidth 1Mbps", S1, "no room for the burst"),
        ("--max-delay 1s --bandwidth 3Mbps", S1, "bandwidth unavailable"),
        ("--max-delay 402ms --bandwidth 1Mbps", S2, "the delay bound cannot be met"),
    ] {
        let (_, complaint) = line.fails("s1", &format!("connect {S3} {arguments}"));
        assert!(
            complaint.contains(&format!("refused by {node}: ")) && complaint.contains(reason),
            "{arguments}: {complaint}"
        );
    }
    ["s1", "s3"].into_iter().for_each(|head| _ = line.run_rsvpx(head, "disconnect --all"));
    line.await_nothing_left(&SWITCHES);
    for switch in SWITCHES {
        line.await_shown(switch, "queues", |all| items(all).iter().all(|queue| queue["flows"] == 0));
    }
}
