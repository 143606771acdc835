//! The control socket, and `rsvpx show`.

use std::io::{BufRead, BufReader, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;

use nix::sys::signal::Signal;
use rsvpx_ports::Io;
use rsvpx_testkit::{PATIENCE, Running, fails, json_of, parse, wait_until};
use serde_json::{Value, json};

use crate::bed::{BOTH_LINKS, Bed};
use crate::messages::Call;
use crate::peer::{Peer, establish};

const SHOW_LINKS: &str = r#"{"command":"show","subject":"links"}"#;
const SHOW_CONNECTIONS: &str = r#"{"command":"show","subject":"connections"}"#;
const FOLLOW: &str = r#"{"command":"follow","subject":"crossconnects"}"#;
/// An egress that makes a cross-connect for each call.
const EGRESS: &str = "egress_label = 'allocated'\nlink = [{ interface = 't0' }]";

fn connect(bed: &Bed) -> UnixStream {
    let stream = UnixStream::connect(bed.socket()).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

/// Sends the requests and stops writing, as a pipe into `nc` does.
fn ask(bed: &Bed, requests: &[&str]) -> impl Iterator<Item = Value> + use<> {
    let mut stream = connect(bed);
    stream.write_all(requests.join("\n").as_bytes()).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    BufReader::new(stream).lines().map(|line| parse(&line.unwrap()))
}

#[track_caller]
fn assert_error(reply: &Value, reason: &str) {
    assert!(reply["error"].as_str().is_some_and(|error| error.contains(reason)), "{reply}");
}

#[test]
fn requests_are_answered_in_order_and_a_wrong_one_harms_no_other() {
    let Some(bed) = Bed::line() else { return };
    let _switch = bed.run("-i t0");
    let replies: Vec<_> = ask(&bed, &["hello", r#"{"command":"show","subject":"lynx"}"#, "", SHOW_LINKS]).collect();
    assert_error(&replies[0], "cannot understand the request");
    assert_error(&replies[1], "expected one of `connections`");
    assert_eq!(replies[2..], [json!({ "item": bed.show("links")[0] }), json!({ "done": { "items": 1 } })]);
    assert_error(&ask(&bed, &[&"x".repeat(65_537)]).next().unwrap(), "at most 65536 bytes");
}

#[test]
fn clients_are_limited_in_number() {
    let Some(bed) = Bed::line() else { return };
    let _switch = bed.run("-i t0");
    let silent: Vec<_> = (0..32).map(|_| connect(&bed)).collect();
    fails(&mut bed.rsvpx("s", "show links"), "already has 32 clients");
    drop(silent);
    wait_until("there is room again", || bed.rsvpx("s", "show links").output().unwrap().status.success());
}

#[test]
fn a_follower_that_does_not_read_holds_nothing_up_and_is_told_of_its_loss() {
    let Some(bed) = Bed::line() else { return };
    let _switch = bed.run_configured(EGRESS);
    let mut stalled = ask(&bed, &[FOLLOW]);
    assert_eq!(stalled.next(), Some(json!({ "done": { "items": 0 } })));
    bed.generate("--to 198.18.1.2", 70_000);
    assert_error(&stalled.last().unwrap(), "changes were lost");
}

#[test]
fn a_long_list_is_whole_and_one_left_unread_does_not_delay_the_stop() {
    let Some(bed) = Bed::line() else { return };
    let switch = bed.run_configured(EGRESS);
    let calls = "bench calls --head eth0 --via 198.18.1.2 --to 198.18.1.2 --rate 10k --calls 2500 --hold 1m";
    let _head = Running::start(&mut bed.rsvpx("head", calls));
    bed.wait_for_connections(2500);
    let mut unread = ask(&bed, &[SHOW_CONNECTIONS]);
    assert_eq!(unread.next().unwrap()["item"]["state"], "established");

    assert_eq!(bed.show("connections").as_array().unwrap().len(), 2500);
    assert_eq!(bed.show_text("connections").matches("established").count(), 2500);
    switch.signal(Signal::SIGTERM);
    assert!(switch.finish().0.success());
}

#[test]
fn each_subject_has_a_table_or_a_sentence() {
    let Some(bed) = Bed::line() else { return };
    let _switch = bed.run(BOTH_LINKS);
    assert_eq!(bed.show_text("connections"), "The switch has no connections.");
    let [mut head, mut tail] = Peer::both(&bed, Io::Socket);
    establish(&Call { name: "red\x1b[31m\n", ..Call::numbered(7) }, &mut head, &mut tail);
    let label = bed.show("connections")[0]["in_label"].to_string();
    for (subject, expected) in [
        ("connections", "198.18.2.3 198.18.1.1 7/1 established 1Mbps 198.18.1.1 on t0 LABEL 198.18.2.3 on t1 1007"),
        ("connections", r"red\u{1b}[31m\n"),
        ("counters", "2 on the fast path, 0 in software RECEIVED COUNT Path 1 Resv 1"),
        ("links", "t1 up 198.18.2.2/24 1500 AF_XDP copy mode 1 1Mbps 10Gbps"),
        ("neighbors", "198.18.2.3 198.18.2.3 t1 - 02:00:c6:12:02:03 yes no no"),
        ("crossconnects", "IN OUT LABEL 1007 to 198.18.2.3 on t1"),
        ("queues", "No link has delay queues."),
        ("ports", "The switch has no SONET or lambda ports."),
    ] {
        let text = bed.show_text(subject);
        assert!(text.contains(&expected.replace("LABEL", &label)), "{text}");
    }
    assert_eq!([bed.show("queues"), bed.show("ports")], [json!([]), json!([])]);
    let flags_first = json_of(bed.rsvpx("head", "show --socket").arg(bed.socket()).arg("connections"));
    assert_eq!(flags_first[0]["name"], "red\x1b[31m\n");
}
