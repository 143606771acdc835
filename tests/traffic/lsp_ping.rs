//! `rsvpx ping` and `rsvpx trace` through three switches, and what a host learns from inside an LSP.

use std::io::{Read, Write};
use std::net::{Shutdown, UdpSocket};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use etherparse::PacketBuilder;
use nix::sys::signal::Signal;
use rsvpx_testkit::{assert_has, items, one_line, parse};
use serde_json::{Value, json};

use crate::line::{H2, Line, Plan, S1, S2, S3, SOCKETS};

fn pings_and_traces(test: &str, switches: [&str; 3]) {
    let Some(line) = Line::new(test, Plan { switches, ..Plan::default() }) else { return };
    let [east, _] = line.join_hosts();

    let ping = line.json("s1", "ping east --count 3 --interval 1ms");
    assert_has(&ping, json!({ "sent": 3, "reached_egress": 3 }));
    for (probe, sequence) in items(&ping["probes"]).iter().zip(1..) {
        assert_has(probe, json!({ "sequence": sequence, "lsp_id": east["lsp_id"] }));
        assert_has(&probe["reply"], json!({ "from": S3, "return_code": 3, "result": "egress" }));
    }
    let text = line.run_rsvpx("s1", &format!("ping {S3} -c 1 --size 1496"));
    assert!(text.contains("egress (3)") && text.contains("1 of 1 request reached the egress"), "{text}");

    let trace = line.json("s1", "trace east");
    let [transit, egress] = items(&trace["hops"]) else { panic!("{trace}") };
    let next_hop = json!({ "address": "198.18.3.2", "labels": [east["route"][1]["label"]], "mtu": 1500 });
    assert_has(&transit["reply"], json!({ "from": S2, "return_code": 8, "next_hop": next_hop }));
    assert_has(&egress["reply"], json!({ "from": S3, "return_code": 3, "next_hop": null }));
    let text = one_line(&line.run_rsvpx("s1", "trace east"));
    assert!(text.contains("label switched (8), to 198.18.3.2 with label"), "{text}");

    // The next hop of this tunnel is its egress, so its requests may have no label at all.
    line.run_rsvpx("s1", &format!("connect {S2} --name short"));
    assert_eq!(items(&line.json("s1", "trace short")["hops"]).len(), 1);

    // s2 has no route to h1, so its error goes on to s3, and comes back in the other tunnel.
    line.run("s3", "ip route add 198.18.2.0/24 via 198.18.3.1");
    let expired = line.run("h1", &format!("! ping -n -c 1 -W 5 -t 2 {H2}"));
    assert!(expired.contains("From 198.18.2.2") && expired.contains("Time to live exceeded"), "{expired}");

    returns_a_self_ping(&line);
}

/// The self-ping comes from s3's own address, and reaches s3 as if s2 had popped its label.
fn returns_a_self_ping(line: &Line) {
    let head_end = line.within("s1", || UdpSocket::bind((S1, 8503)).unwrap());
    head_end.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
    let headers = PacketBuilder::ethernet2([2, 0, 198, 18, 3, 1], [2, 0, 198, 18, 3, 2]);
    let (mut frame, mut session_id) = (Vec::new(), [0; 8]);
    headers.ipv4([198, 19, 0, 3], [198, 19, 0, 1], 255).udp(50_000, 8503).write(&mut frame, b"selfping").unwrap();
    line.send_frame("s2", "eth1", &frame);
    head_end.recv(&mut session_id).unwrap();
    assert_eq!(&session_id, b"selfping");
}

#[test]
fn xdp_switches_answer_after_a_penultimate_pop() {
    pings_and_traces("ping-xdp", ["", "", ""]);
}

#[test]
fn packet_sockets_answer_too() {
    pings_and_traces("ping-sockets", [SOCKETS; 3]);
}

#[test]
fn an_egress_answers_under_a_label_of_its_own() {
    pings_and_traces("ping-own", ["settings.egress_label = 'allocated'"; 3]);
}

#[test]
fn a_broken_lsp_fails_and_the_trace_finds_the_hop() {
    let Some(line) = Line::new("ping-broken", Plan::default()) else { return };
    line.join_hosts();
    let complaint = |arguments| line.fails("s1", arguments).1;
    for (arguments, expected) in [
        ("ping north", "no such tunnel"),
        ("ping east --count 0", "the count is from 1"),
        ("ping east --size 1500", "do not fit eth1, whose MTU is 1500"),
        ("trace east --timeout 2m", "the timeout is from 1ms to 60s"),
        ("trace east --max-hops 1", "came from 198.19.0.2 at hop 1: label switched"),
    ] {
        assert!(complaint(arguments).contains(expected), "{}", complaint(arguments));
    }

    // A silent hop is passed, and the next is asked without a mapping.
    line.signal("s2", Signal::SIGSTOP);
    let trace = line.json("s1", "trace east --timeout 500ms");
    line.signal("s2", Signal::SIGCONT);
    let codes: Vec<_> = items(&trace["hops"]).iter().map(|hop| &hop["reply"]["return_code"]).collect();
    assert_eq!(codes, [&Value::Null, &json!(3)]);

    line.signal("s3", Signal::SIGSTOP);
    let (report, complaint) = line.fails("s1", "ping east -c 2 -i 1ms --timeout 50ms --json");
    line.signal("s3", Signal::SIGCONT);
    assert_has(&parse(&report), json!({ "sent": 2, "reached_egress": 0 }));
    assert!(complaint.contains("did not confirm 2 of 2 requests"), "{complaint}");

    let mut socket = UnixStream::connect(line.file("s1", "socket")).unwrap();
    writeln!(socket, "{}\n{}", json!({ "command": "ping" }), json!({ "command": "trace", "name": "east" })).unwrap();
    socket.shutdown(Shutdown::Write).unwrap();
    let mut answers = String::new();
    socket.read_to_string(&mut answers).unwrap();
    let answers: Vec<_> = answers.lines().map(parse).collect();
    assert_eq!(answers[0]["error"], "give exactly one of `id`, `name` and `destination`");
    assert_eq!(answers[3], json!({ "done": { "items": 2 } }));
}
