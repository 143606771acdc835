//! Hosts' packets cross three switches inside LSPs.

use std::collections::BTreeSet;
use std::fs;

use rsvpx_testkit::{items, named};
use serde_json::{Value, json};

use crate::line::{H1, H2, Line, Plan, S1, S3, SOCKETS, SWITCHES};
use crate::probes::TRANSFER_BYTES;
use crate::tap::{Capture, tapped_line};

const IMPLICIT_NULL: u64 = 3;
const LABEL_BYTES: u64 = 4;
/// Ethernet, IP and ICMP headers, and ping's 56 bytes.
const PING_FRAME: u64 = 14 + 20 + 8 + 56;
const PINGS: u64 = 3;

/// What the second and the third switch of a tunnel have asked for.
fn labels(tunnel: &Value) -> [u64; 2] {
    let labels: Vec<_> = items(&tunnel["route"]).iter().map(|hop| hop["label"].as_u64().unwrap()).collect();
    labels.try_into().unwrap()
}

#[test]
fn ping_and_tcp_travel_under_the_signaled_labels_until_teardown() {
    let Some(line) = tapped_line("tapped") else { return };
    line.assert_hosts_apart();
    let [[east, east_last], [west, west_last]] = line.join_hosts().each_ref().map(labels);
    assert_eq!([east_last, west_last], [IMPLICIT_NULL; 2]);

    let [first, second] = Capture::start_both(&line);
    line.ping("h1", H2);
    line.transfer();
    // RFC 3032, 2.4: the label starts with the IP packet's TTL, and hands its own back when it is popped.
    let fields = ["ip.proto", "ip.dst", "mpls.label", "mpls.bottom", "mpls.ttl", "ip.ttl"];
    let icmp_and_tcp = |labelled: &str, label: u64, popped: &str| {
        let rows = |protocol| [format!("{protocol},{labelled},{label},1,63,63"), format!("{protocol},{popped},,,,62")];
        [1, 6].into_iter().flat_map(rows).collect::<BTreeSet<_>>()
    };
    assert_eq!(first.rows(&fields), icmp_and_tcp(H2, east, H1));
    assert_eq!(second.rows(&fields), icmp_and_tcp(H1, west, H2));
    line.assert_xdp_forwards_alone();

    tear_down(&line);
}

#[test]
fn xdp_carries_and_counts_every_size() {
    carries("xdp", ["", "", ""]);
}

#[test]
fn packet_sockets_do_the_same() {
    carries("sockets", [SOCKETS; 3]);
}

#[test]
fn packet_sockets_work_between_xdp_switches() {
    carries("mixed", ["", SOCKETS, ""]);
}

#[test]
fn an_egress_pops_explicit_null() {
    let keys = "settings.egress_label = 'explicit-null'";
    // One egress of each kind.
    let Some(tunnels) = carries("null", [&format!("{keys}\n{SOCKETS}"), "", keys]) else { return };
    assert_eq!(tunnels.map(|tunnel| labels(&tunnel)[1]), [0, 0]);
}

#[test]
fn an_egress_pops_a_label_of_its_own() {
    let keys = "settings.egress_label = 'allocated'";
    let Some(tunnels) = carries("own", [&format!("{keys}\n{SOCKETS}"), "", keys]) else { return };
    assert!(tunnels.iter().all(|tunnel| labels(tunnel)[1] >= 16), "{tunnels:?}");
}

#[test]
fn switches_may_have_two_workers() {
    let core = nix::sched::sched_getcpu().unwrap();
    let keys = format!("cores = '{core},{core}'");
    let plan = Plan { switches: [&keys; 3], core_links: ["queues = 2"; 2], ..Plan::default() };
    let Some(line) = Line::new("workers", plan) else { return };
    exercise(&line, 1500);
    assert!(fs::read_to_string(line.file("s2", "log")).unwrap().contains("with 2 workers"));
}

#[test]
fn the_head_end_fits_packets_to_the_narrowest_link() {
    let plan = Plan { core_links: ["", "mtu = 1300"], ..Plan::default() };
    let Some(line) = Line::new("narrow", plan) else { return };
    exercise(&line, 1300);
}

fn carries(test: &str, switches: [&str; 3]) -> Option<[Value; 2]> {
    Some(exercise(&Line::new(test, Plan { switches, ..Plan::default() })?, 1500))
}

fn exercise(line: &Line, link_mtu: u64) -> [Value; 2] {
    line.assert_hosts_apart();
    let tunnels = line.join_hosts();
    count_pings(line, &tunnels);
    send_full_size_packets(line, link_mtu - LABEL_BYTES);
    send_from_the_head_end(line);

    // TCP has to find the MTU for itself.
    forget_path_mtus(line);
    line.transfer();
    for switch in ["s1", "s2"] {
        let connections = line.show(switch, "connections");
        assert!(named(&connections, "east")["bytes"].as_u64() > Some(TRANSFER_BYTES), "{switch}: {connections}");
    }
    tear_down(line);
    tunnels
}

/// A switch counts frames as they arrive, and only where it has an entry for the label.
fn count_pings(line: &Line, [east, west]: &[Value; 2]) {
    for _ in 0..PINGS {
        assert!(line.ping("h1", H2).contains("ttl=61"), "each switch is one hop");
    }
    let plain = json!([PINGS, PINGS * PING_FRAME]);
    let labelled = json!([PINGS, PINGS * (PING_FRAME + LABEL_BYTES)]);
    for (tunnel, head, tail) in [(east, "s1", "s3"), (west, "s3", "s1")] {
        let at_tail = if labels(tunnel)[1] >= 16 { labelled.clone() } else { json!([null, null]) };
        for (switch, subject, expected) in [
            (head, "tunnels", &plain),
            (head, "connections", &plain),
            ("s2", "connections", &labelled),
            (tail, "connections", &at_tail),
        ] {
            line.await_shown(switch, subject, |all| {
                let item = named(all, tunnel["name"].as_str().unwrap());
                json!([item["packets"], item["bytes"]]) == *expected
            });
        }
    }
}

fn send_full_size_packets(line: &Line, lsp_mtu: u64) {
    let ping_of = |length: u64| format!("-s {} {H2}", length - 28);
    line.ping("h1", &format!("-M do {}", ping_of(lsp_mtu)));
    // Both head ends fragment.
    line.ping("h1", &format!("-M dont {}", ping_of(1500)));
    line.ping("h1", &format!("-M dont {}", ping_of(5000)));
    let too_long = format!("-M do {}", ping_of(lsp_mtu + 1));
    line.assert_ping_refused("h1", &too_long, &format!("Frag needed and DF set (mtu = {lsp_mtu})"));
}

fn send_from_the_head_end(line: &Line) {
    line.ping("s1", &format!("-I 198.18.1.2 {H2}"));
    // Without a choice of source it is the router id, and the answer comes back as plain IP.
    line.ping("s1", H2);
    line.ping("s3", &format!("-s 3000 {H1}"));
}

fn forget_path_mtus(line: &Line) {
    ["h1", "h2"].into_iter().for_each(|host| _ = line.run(host, "ip route flush cache"));
}

fn tear_down(line: &Line) {
    line.run_rsvpx("s1", &format!("disconnect {S3}"));
    line.run_rsvpx("s3", &format!("disconnect {S1}"));
    line.assert_hosts_apart();
    line.await_nothing_left(&SWITCHES);
}
