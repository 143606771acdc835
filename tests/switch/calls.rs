//! MPLS calls over veth.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};

use rsvpx_ports::Io;
use rsvpx_testkit::{PATIENCE, Running, assert_has, json_of, succeeds, wait_until};
use rsvpx_wire::{Envelope, Vlan};
use serde_json::json;

use crate::bed::{BOTH_LINKS, Bed};
use crate::messages::*;
use crate::peer::{Peer, establish};
use crate::tshark::{PATH, PATH_ERR, PATH_TEAR, RESV, column, judge};

const BOTH_MODES: [&str; 2] = ["xdp", "socket"];

fn assert_a_call_crosses(options: &str, mode: &str, [fast, slow]: [u64; 2]) {
    let Some(bed) = Bed::line() else { return };
    let _switch = bed.run(&format!("{BOTH_LINKS} {options}"));
    let [mut head, mut tail] = Peer::both(&bed, Io::Socket);
    let call = Call::numbered(7);
    establish(&call, &mut head, &mut tail);

    let connection = &bed.show("connections")[0];
    assert_has(connection, json!({ "state": "established", "software": slow > 0, "out_label": 1007 }));
    let label = &connection["in_label"];
    assert_has(&bed.show("crossconnects")[0], json!({ "in_label": label, "out_label": 1007, "out_link": "t1" }));
    assert_has(&bed.show("links")[1], json!({ "io": mode, "receive_queues": 1, "reserved": 1_000_000 }));

    head.send(&from_head(&call.path_tear()));
    tail.wait_for(2);
    assert_eq!([bed.show("connections"), bed.show("crossconnects")], [json!([]), json!([])]);
    assert_eq!(bed.show("links")[1]["reserved"], 0);
    assert_has(&bed.show("counters"), json!({ "fast_path_messages": fast, "software_messages": slow }));

    let sent = judge(tail.received.iter().chain(&head.received));
    assert_eq!(column(&sent, "rsvp.msg"), [PATH, PATH_TEAR, RESV]);
    for downstream in &sent[..2] {
        downstream.assert_has(&[("eth.dst", "02:00:c6:12:02:03"), ("ip.src", "198.18.1.1"), ("ip.dst", "198.18.2.3")]);
        downstream.assert_has(&[
            ("ip.ttl", "63"),
            ("ip.opt.ra", "0"),
            ("rsvp.hop.neighbor_address_ipv4", "198.18.2.2"),
        ]);
    }
    sent[2].assert_has(&[("eth.dst", "02:00:c6:12:01:01"), ("ip.src", "198.18.1.2"), ("ip.dst", "198.18.1.1")]);
    sent[2].assert_has(&[("rsvp.hop.logical_interface", "42"), ("rsvp.label.label", &label.to_string())]);
}

#[test]
fn a_call_crosses_a_switch_on_af_xdp() {
    assert_a_call_crosses("--io xdp", "copy", [3, 0]);
}

#[test]
fn a_call_crosses_a_switch_on_sockets() {
    assert_a_call_crosses("--io socket", "socket", [3, 0]);
}

#[test]
fn a_call_crosses_a_switch_without_its_fast_path() {
    assert_a_call_crosses("--fast-path off", "copy", [0, 3]);
}

#[test]
fn the_egress_answers() {
    let Some(bed) = Bed::line() else { return };
    let _switch = bed.run("-i t0");
    let mut head = Peer::on(&bed, "head", Io::Socket);
    let call = Call { destination: SWITCH_T0, ..Call::numbered(1) };
    head.send(&framed(&Envelope { destination: SWITCH_T0, ..FROM_HEAD }, &call.path()));
    head.wait_for(1);
    judge(&head.received)[0].assert_has(&[("rsvp.msg", RESV), ("rsvp.label.label", "3")]);
    assert_has(&bed.show("connections")[0], json!({ "state": "established", "next_hop": null }));
}

#[test]
fn labels_line_up_along_a_chain_of_three_switches() {
    let topology = r#"host = [{ name = "head" }, { name = "tail" }]
        switch = [{ name = "s" }, { name = "t", io = "socket" }, { name = "u" }]
        link = [{ ends = ["head", "s"] }, { ends = ["s", "t"] }, { ends = ["t", "u"] }, { ends = ["u", "tail"] }]"#;
    let Some(bed) = Bed::of(topology) else { return };
    let tail = Running::start(&mut bed.rsvpx("tail", "bench calls --tail eth0 --duration 1m"));
    tail.read_until("ready");
    bed.generate("--to 198.18.4.2", 2000);
    let connections = |node| json_of(&mut bed.rsvpx(node, "show connections"));
    wait_until("all calls are torn down", || ["s", "t", "u"].iter().all(|node| connections(node) == json!([])));

    let mut head = Peer::on(&bed, "head", Io::Socket);
    let call = Call { destination: Ipv4Addr::new(198, 19, 0, 3), ..Call::numbered(1) };
    head.send(&framed(&Envelope { destination: call.destination, ..FROM_HEAD }, &call.path()));
    head.wait_for(1);
    let [s, t, u] = ["s", "t", "u"].map(|node| connections(node)[0].clone());
    judge(&head.received)[0].assert_has(&[("rsvp.msg", RESV), ("rsvp.label.label", &s["in_label"].to_string())]);
    assert_eq!([&s["out_label"], &t["out_label"], &u["in_label"]], [&t["in_label"], &json!(3), &json!(3)]);
}

#[test]
fn ping_and_tcp_reach_the_host() {
    let Some(bed) = Bed::line() else { return };
    for io in BOTH_MODES {
        let _switch = bed.run(&format!("{BOTH_LINKS} --io {io}"));
        succeeds(&mut bed.command("head", "ping -c 1 -W 20 198.18.1.2"));
        let listener = bed.within("s", || TcpListener::bind((SWITCH_T0, 0)).unwrap());
        let address = listener.local_addr().unwrap();
        bed.within("head", || TcpStream::connect_timeout(&address, PATIENCE).unwrap().write_all(&[7; 9000]).unwrap());
        let (mut stream, mut received) = (listener.accept().unwrap().0, Vec::new());
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.read_to_end(&mut received).unwrap();
        assert!(received == [7; 9000], "{io}");
    }
}

#[test]
fn a_tagged_path_without_ip_options_is_taken_and_answered_on_its_vlan() {
    let Some(bed) = Bed::line() else { return };
    let [mut head, mut tail] = Peer::both(&bed, Io::Socket);
    for (io, calls) in BOTH_MODES.into_iter().zip(1..) {
        let _switch = bed.run(&format!("{BOTH_LINKS} --io {io}"));
        let call = Call::numbered(1);
        head.send(&framed(&Envelope { vlan: Vlan(10), router_alert: false, ..FROM_HEAD }, &call.routed_path()));
        tail.wait_for(calls);
        tail.send(&from_tail(&call.resv()));
        head.wait_for(calls);
    }
    let sent = judge(tail.received.iter().chain(&head.received));
    assert_eq!(column(&sent, "rsvp.msg"), [PATH, PATH, RESV, RESV]);
    assert_eq!(column(&sent, "vlan.id"), ["", "", "10", "10"]);
}

#[test]
fn an_untagged_path_without_ip_options_is_taken() {
    let Some(bed) = Bed::line() else { return };
    let _switch = bed.run(&format!("{BOTH_LINKS} --io xdp"));
    let [mut head, mut tail] = Peer::both(&bed, Io::Socket);
    head.send(&framed(&Envelope { router_alert: false, ..FROM_HEAD }, &Call::numbered(1).routed_path()));
    tail.wait_for(1);
    judge(&tail.received)[0].assert_has(&[("rsvp.msg", PATH), ("rsvp.hop.neighbor_address_ipv4", "198.18.2.2")]);
}

#[test]
fn the_first_path_waits_for_the_neighbours_mac() {
    let Some(bed) = Bed::line() else { return };
    bed.ip("tail", "link set eth0 address 02:00:00:00:00:99");
    let _switch = bed.run(BOTH_LINKS);
    let [mut head, mut tail] = Peer::both(&bed, Io::Socket);
    assert_eq!(bed.ip("s", "neighbour show"), "");
    head.send(&from_head(&Call::numbered(1).path()));
    tail.wait_for(1);
    judge(&tail.received)[0].assert_has(&[("rsvp.msg", PATH), ("eth.dst", "02:00:00:00:00:99")]);
    assert_eq!(bed.show("counters")["sent"]["Path"], 1, "it was a refresh that came");
}

#[test]
fn a_fragmented_path_is_forwarded_whole() {
    let Some(bed) = Bed::line() else { return };
    let [mut head, mut tail] = Peer::both(&bed, Io::Socket);
    for (io, paths) in BOTH_MODES.into_iter().zip(1..) {
        let _switch = bed.run(&format!("{BOTH_LINKS} --io {io}"));
        fragments(&FROM_HEAD, &Call::numbered(1).padded_path(4000)).iter().for_each(|frame| head.send(frame));
        tail.wait_for(3 * paths);
        let sent = judge(&tail.received[3 * (paths - 1)..]);
        sent[0].assert_has(&[("rsvp.msg", PATH), ("ip.fragment.count", "3")]);
        assert!(sent[0].get("rsvp.length").contains(",4000,"), "{sent:?}");
    }
}

#[test]
fn a_damaged_message_is_counted_and_changes_nothing() {
    let Some(bed) = Bed::line() else { return };
    let _switch = bed.run(BOTH_LINKS);
    let mut head = Peer::on(&bed, "head", Io::Socket);
    let mut path = Call::numbered(1).path();
    *path.last_mut().unwrap() ^= 1;
    head.send(&from_head(&path));
    wait_until("it is counted", || bed.show("counters")["drops"]["bad_checksum"] == 1);
    assert_eq!(bed.show("connections"), json!([]));
}

#[test]
fn a_route_is_followed_after_thousands_of_other_changes() {
    let Some(bed) = Bed::line() else { return };
    let _switch = bed.run(BOTH_LINKS);
    let [mut head, mut tail] = Peer::both(&bed, Io::Socket);
    let call = Call { destination: Ipv4Addr::new(198, 19, 250, 1), ..Call::numbered(1) };
    let path = framed(&Envelope { destination: call.destination, ..FROM_HEAD }, &call.path());
    head.send(&path);
    head.wait_for(1);

    let routes = (0..5000).map(|host| format!("route add 198.19.{}.{} via {HEAD}\n", host / 256, host % 256));
    let last = format!("route add {} via {TAIL}\naddress add 198.18.9.2/24 dev t0\n", call.destination);
    bed.ip("s", &format!("-batch {}", bed.file("changes", &(routes.collect::<String>() + &last)).display()));
    wait_until("the last change is known", || bed.show("links")[0]["addresses"][1] == "198.18.9.2/24");
    // Routes are applied a slice at a time, and so may be known later than the address.
    wait_until("the Path goes on", || {
        head.send(&path);
        tail.has_received()
    });

    let sent = judge([&head.received[0], &tail.received[0]]);
    assert_eq!(column(&sent, "rsvp.msg"), [PATH_ERR, PATH]);
    sent[0].assert_has(&[("rsvp.error.error_code", "24"), ("rsvp.error_value", "5")]);
}

#[test]
fn a_full_table_refuses_a_call_until_another_ends() {
    let Some(bed) = Bed::line() else { return };
    let _switch = bed.run_configured("max_connections = 2\nlink = [{ interface = 't0' }, { interface = 't1' }]");
    let [mut head, mut tail] = Peer::both(&bed, Io::Socket);
    let [first, second, third] = [1, 2, 3].map(Call::numbered);
    establish(&first, &mut head, &mut tail);
    establish(&second, &mut head, &mut tail);
    head.send(&from_head(&third.path()));
    head.wait_for(3);

    head.send(&from_head(&first.path_tear()));
    tail.wait_for(3);
    establish(&third, &mut head, &mut tail);
    let answers = judge(&head.received);
    assert_eq!(column(&answers, "rsvp.msg"), [RESV, RESV, PATH_ERR, RESV]);
    answers[2].assert_has(&[("rsvp.error.error_code", "23"), ("rsvp.error_value", "1")]);
}
