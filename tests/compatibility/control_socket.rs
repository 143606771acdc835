//! The requests of the control socket, and the keys of their answers.

use std::io::{BufRead, BufReader, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;

use rsvpx_testkit::{Lab, PATIENCE, parse, wait_until};
use serde_json::{Value, json};

use crate::listing::Listing;
use crate::network::{EGRESS, circuit_switch, has_refused_tunnel, packet_switches};
use crate::release::assert_kept;

/// The keys of a tunnel that show how the switch has understood an order.
const ORDERED: &str = "name state bandwidth max_delay_us burst interval_us duration_us defer_us routing prefixes \
                       setup_priority holding_priority";

struct Client(BufReader<UnixStream>);

impl Client {
    fn of(lab: &Lab, switch: &str) -> Self {
        let stream = UnixStream::connect(lab.file(switch, "socket")).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(stream))
    }

    /// Reads up to the awaited line, or up to an error.
    fn read_until(&mut self, is_last: impl Fn(&Value) -> bool) -> Vec<Value> {
        let mut lines = Vec::new();
        while !lines.last().is_some_and(|line: &Value| is_last(line) || line.get("error").is_some()) {
            lines.push(parse(&(&mut self.0).lines().next().expect("the switch has hung up").unwrap()));
        }
        lines
    }

    fn ask(&mut self, request: &Value) -> Vec<Value> {
        self.0.get_ref().write_all(format!("{request}\n").as_bytes()).unwrap();
        self.read_until(|line| line.get("done").is_some())
    }
}

fn add_lines(listing: &mut Listing, subject: &str, lines: &[Value]) {
    for line in lines {
        listing.section(subject).add_shape(line);
    }
}

fn connects() -> [Value; 5] {
    [
        json!({ "name": "plain", "bandwidth": "1Mbps", "prefixes": ["203.0.113.128/25"], "defer_us": 1_000_000,
                "route": ["198.18.2.2", "198.19.0.3:loose"], "setup_priority": 5, "holding_priority": 3,
                "timeout_ms": 60_000 }),
        json!({ "name": "channel", "max_delay_us": 1_000_000, "burst": "2kB", "interval_us": 20_000,
                "routing": "flood" }),
        json!({ "name": "timed", "bandwidth": 1_000_000, "duration_us": 60_000_000, "start_us": 600_000_000 }),
        json!({ "name": "sized", "bandwidth": 1_000_000, "size": "1MB", "start_us": 600_000_000, "wait_us": 1_000,
                "min_bandwidth": "500kbps" }),
        json!({ "name": "too-wide", "bandwidth": "200Mbps" }),
    ]
}

/// Lists the shape of an order's answer, and what the switch has made of it. The title's first word is the command.
fn add_order(listing: &mut Listing, client: &mut Client, title: &str, mut order: Value) -> Value {
    let command = title.split(' ').next().unwrap();
    order["command"] = command.into();
    let answer = client.ask(&order);
    add_lines(listing, command, &answer);
    listing.section("understood").add_values_of(title, &answer[0]["item"], ORDERED);
    answer[0]["item"].clone()
}

fn add_connects(listing: &mut Listing, client: &mut Client) {
    for mut order in connects() {
        order["destination"] = EGRESS.into();
        add_order(listing, client, &format!("connect {}", order["name"].as_str().unwrap()), order);
    }
}

fn add_filters(listing: &mut Listing, client: &mut Client) {
    let filters = [
        ("connections", json!({ "destination": "198.19.0.0/24", "sender": "198.19.0.1/32", "name": "kep" })),
        ("connections", json!({ "link": "eth1", "state": "established", "name": "plain" })),
        ("connections", json!({ "destination": "192.0.2.0/24" })),
        ("connections", json!({ "sender": "192.0.2.0/24" })),
        ("connections", json!({ "state": "waiting" })),
        ("connections", json!({ "state": "reserved", "name": "kept" })),
        ("tunnels", json!({ "destination": "198.19.0.3/32", "link": "eth1", "state": "up" })),
        ("tunnels", json!({ "link": "eth0" })),
        ("tunnels", json!({ "state": "failed", "name": "wide" })),
        ("tunnels", json!({ "state": "signaling", "name": "kept" })),
        ("tunnels", json!({ "state": "waiting", "name": "kept" })),
    ];
    for (subject, filter) in filters {
        let answer = client.ask(&json!({ "command": "show", "subject": subject, "filter": filter }));
        listing.section("filters").add_values(&format!("{subject} {filter}"), &answer.last().unwrap()["done"]);
    }
}

fn show(client: &mut Client, subject: &str) -> Vec<Value> {
    client.ask(&json!({ "command": "show", "subject": subject }))
}

#[test]
fn every_subject_of_show_is_kept() {
    let Some(lab) = packet_switches("subjects") else { return };
    let Some((circuits, _generator)) = circuit_switch("circuits") else { return };
    let (mut today, mut head_end) = (Listing::default(), Client::of(&lab, "s1"));
    // The orders fill the tables here, and the other test lists their answers.
    add_connects(&mut Listing::default(), &mut head_end);
    for (mut client, subjects) in [
        (Client::of(&lab, "s1"), "links queues"),
        (Client::of(&lab, "s2"), "connections counters crossconnects neighbors queues resources"),
        (Client::of(&circuits, "x"), "connections crossconnects ports"),
    ] {
        for subject in subjects.split(' ') {
            add_lines(&mut today, subject, &show(&mut client, subject));
        }
    }
    let mut tunnels = Vec::new();
    wait_until("a refused tunnel waits", || {
        tunnels = show(&mut head_end, "tunnels");
        has_refused_tunnel(&tunnels.iter().map(|line| line["item"].clone()).collect())
    });
    add_lines(&mut today, "tunnels", &tunnels);
    add_filters(&mut today, &mut head_end);
    assert_kept("socket-show", &today);
}

#[test]
fn every_order_and_stream_is_kept() {
    let Some(lab) = packet_switches("streams") else { return };
    let (mut today, mut client) = (Listing::default(), Client::of(&lab, "s1"));
    let [mut follower, mut link_capture] = ["s2", "s2"].map(|switch| Client::of(&lab, switch));
    add_lines(&mut today, "follow", &follower.ask(&json!({ "command": "follow", "subject": "crossconnects" })));
    add_lines(&mut today, "capture", &link_capture.ask(&json!({ "command": "capture", "link": "eth1" })));
    add_lines(&mut today, "capture of all links", &Client::of(&lab, "s3").ask(&json!({ "command": "capture" })));

    add_lines(&mut today, "unknown request", &client.ask(&json!({ "command": "no such command" })));
    add_connects(&mut today, &mut client);
    let mut order = |title, order| add_order(&mut today, &mut client, title, order);
    let id = order("modify by name", json!({ "name": "plain", "bandwidth": "2Mbps" }))["id"].clone();
    order("disconnect by id", json!({ "id": id }));
    order("disconnect by name", json!({ "name": "channel" }));
    let id = order("connect with defaults", json!({ "destination": "198.19.0.2" }))["id"].clone();
    order("modify by id", json!({ "id": id, "route": ["198.18.2.2"] }));
    order("connect to an address", json!({ "destination": "198.18.3.2" }));
    order("modify by destination", json!({ "destination": "198.18.3.2", "bandwidth": 1000 }));
    order("disconnect by destination", json!({ "destination": "198.18.3.2" }));
    let ended = client.ask(&json!({ "command": "disconnect", "all": true }));
    today.section("understood").add_values("disconnect all", &ended.last().unwrap()["done"]);

    add_lines(&mut today, "follow", &follower.read_until(|line| line["change"]["event"] == "disconnect"));
    add_lines(&mut today, "capture", &link_capture.read_until(|line| line.get("frame").is_some()));
    link_capture.0.get_ref().shutdown(Shutdown::Write).unwrap();
    add_lines(&mut today, "capture", &link_capture.read_until(|line| line.get("missed").is_some()));
    assert_kept("socket-orders", &today);
}
