//! `connect` and `disconnect` on the control socket.

use std::io::{BufRead, BufReader, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::process::Command;

use rsvpx_testkit::{PATIENCE, assert_has, items, outcome_of, parse, succeeds};
use serde_json::{Value, json};

use crate::line::{H1, Line, Plan, S2, S3, SWITCHES};

const CLIENT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/short-connections.py");

/// Sends all requests to s1 at once, and gives each one's items or error.
fn ask(line: &Line, requests: &[Value]) -> Vec<Result<Vec<Value>, String>> {
    let mut stream = UnixStream::connect(line.file("s1", "socket")).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(requests.iter().map(|request| format!("{request}\n")).collect::<String>().as_bytes()).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();

    let (mut answers, mut items) = (Vec::new(), Vec::new());
    for reply in BufReader::new(stream).lines().map(|reply| parse(&reply.unwrap())) {
        if let Some(item) = reply.get("item") {
            items.push(item.clone());
        } else if let Some(error) = reply["error"].as_str() {
            answers.push(Err(error.into()));
        } else {
            assert_eq!(reply, json!({"done": {"items": items.len()}}));
            answers.push(Ok(std::mem::take(&mut items)));
        }
    }
    assert_eq!(answers.len(), requests.len(), "{answers:?}");
    answers
}

#[test]
fn pipelined_orders_are_answered_in_order() {
    let Some(line) = Line::new("pipeline", Plan::default()) else { return };
    // The first is the last to be settled, and there are more than the switch has under way at once.
    let names: Vec<_> = (0..600).map(|number| format!("call-{number}")).collect();
    let mut requests = vec![json!({"command": "connect", "destination": H1, "timeout_ms": 300})];
    for (name, destination) in names.iter().zip([S3, S2].into_iter().cycle()) {
        requests.push(json!({"command": "connect", "destination": destination, "name": name, "bandwidth": 1000}));
    }
    requests.push(json!({"command": "show", "subject": "tunnels"}));
    requests.extend(names.iter().rev().map(|name| json!({"command": "disconnect", "name": name})));

    let mut answers = ask(&line, &requests).into_iter().map(Result::unwrap);
    let mut next = || answers.next().unwrap();
    assert_has(&next()[0], json!({"destination": H1, "state": "failed"}));
    names.iter().for_each(|name| assert_has(&next()[0], json!({"name": name, "state": "up", "bandwidth": 1000})));
    assert_eq!(next().iter().filter(|tunnel| tunnel["state"] == "up").count(), names.len());
    names.iter().rev().for_each(|name| assert_has(&next()[0], json!({"name": name, "state": "ended"})));

    // A disconnect does not wait for the connect before it.
    let connect = json!({"command": "connect", "destination": H1, "name": "hasty", "timeout_ms": 120_000});
    for answer in ask(&line, &[connect, json!({"command": "disconnect", "name": "hasty"})]) {
        assert_has(&answer.unwrap()[0], json!({"name": "hasty", "state": "ended"}));
    }
    line.await_nothing_left(&SWITCHES);
}

#[test]
fn a_bad_order_gets_its_cause_and_the_next_is_served() {
    let Some(line) = Line::new("bad-orders", Plan::default()) else { return };
    let connect = |key: &str, value: Value| {
        let mut order = json!({"command": "connect", "destination": S3});
        order[key] = value;
        order
    };
    let cases = [
        (json!({"command": "connect"}), "missing field `destination`"),
        (connect("destination", json!("s3")), "not an IPv4 address"),
        (connect("destination", json!("224.0.0.5")), "unicast"),
        (connect("prefix", json!("198.18.4.0/24")), "unknown field `prefix`"),
        (connect("prefixes", json!(["198.18.4.2/24"])), "write \"198.18.4.0/24\""),
        (connect("bandwidth", json!("10MB/s")), "bits or bytes"),
        (connect("bandwidth", json!(-1)), "a whole number, or a text with a unit"),
        (connect("bandwidth", json!("400Tbps")), "more than 320Tbps"),
        (connect("route", json!(["198.18.2.2:lose"])), "is not a hop"),
        (connect("route", json!(vec![S2; 65])), "at most 64 hops"),
        (connect("name", json!("17")), "does not look like an ID"),
        (connect("name", json!("x".repeat(65))), "1 to 64 bytes"),
        (connect("timeout_ms", json!(0)), "more than zero"),
        (json!({"command": "disconnect"}), "exactly one of"),
        (json!({"command": "disconnect", "id": 1, "all": true}), "exactly one of"),
        (json!({"command": "disconnect", "id": 70_000}), "70000"),
        (json!({"command": "disconnect", "name": "absent"}), "no such tunnel"),
    ];
    let good = connect("bandwidth", json!("1.5Mbps"));
    let requests: Vec<_> = cases.iter().flat_map(|(bad, _)| [bad.clone(), good.clone()]).collect();
    for ((bad, cause), answers) in cases.iter().zip(ask(&line, &requests).chunks(2)) {
        assert!(answers[0].as_ref().is_err_and(|error| error.contains(cause)), "{bad} gave {:?}", answers[0]);
        assert_has(&answers[1].as_ref().unwrap()[0], json!({"state": "up", "bandwidth": 1_500_000}));
    }
    assert_eq!(items(&line.show("s2", "connections")).len(), cases.len(), "tunnels outlive their client");
}

#[test]
fn the_example_client_leaves_nothing_behind() {
    const COUNT: u64 = 3000;
    let plan = Plan { core_links: ["", "bandwidth = '1Gbps'"], ..Plan::default() };
    let Some(line) = Line::new("client", plan) else { return };
    let client = |options: &[&str]| {
        let mut command = Command::new(CLIENT);
        command.args([S3, "--count", &COUNT.to_string()]).args(options).env("RSVPX_SOCKET", line.file("s1", "socket"));
        command
    };
    let established = || line.show("s3", "counters")["events"]["established"].as_u64().unwrap();

    let before = established();
    let report = succeeds(&mut client(&[]));
    assert!(report.starts_with(&format!("{COUNT} of {COUNT} connections came up in ")), "{report}");
    line.await_nothing_left(&SWITCHES);
    assert_eq!(established() - before, COUNT);

    let refused = outcome_of(&mut client(&["--bandwidth", "2Gbps"]));
    let complaint = refused.stderr;
    assert_eq!(refused.status.code(), Some(1));
    assert!(complaint.starts_with(&format!("{COUNT} failed: requested bandwidth unavailable")), "{complaint}");
    line.await_nothing_left(&SWITCHES);
}
