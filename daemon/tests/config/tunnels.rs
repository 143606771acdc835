use std::time::Duration;

use rsvpx_daemon::config::Config;
use rsvpx_te::Request;
use rsvpx_wire::RouteHop;

use crate::errors::assert_refused;
use crate::{MPLS, SONET};

const SECOND: &str = "[[tunnel]]\nname = 'west'\ndestination = '192.0.2.8'\nprefix = ['10.1.0.0/16', 'default']\n";

/// The example with its tunnel uncommented, and another one.
fn two_tunnels() -> String {
    let (switch, tunnel) = MPLS.split_once("# [[tunnel]]").unwrap();
    format!("{switch}[[tunnel]]{}{SECOND}", tunnel.replace("\n# ", "\n"))
}

fn tunnels(text: &str) -> Vec<Request> {
    Config::parse("test.toml", text).unwrap().tunnels().collect()
}

fn kept(destination: &str) -> Request {
    Request { keep_up: true, timeout: Duration::from_secs(2), ..Request::to(destination.parse().unwrap()) }
}

#[test]
fn every_key_takes_effect() {
    let strict = |address: &str| RouteHop::strict(address.parse().unwrap());
    let east = Request {
        name: Some("east".into()),
        bandwidth: "10M".parse().unwrap(),
        route: vec![strict("198.51.100.6"), RouteHop { loose: true, ..strict("192.0.2.7") }],
        prefixes: vec!["203.0.113.0/24".parse().unwrap()],
        ..kept("192.0.2.9")
    };
    let prefixes = ["10.1.0.0/16", "0.0.0.0/0"].map(|prefix| prefix.parse().unwrap()).into();
    assert_eq!(tunnels(&two_tunnels()), [east, Request { name: Some("west".into()), prefixes, ..kept("192.0.2.8") }]);
}

#[test]
fn a_destination_is_enough_and_may_repeat() {
    assert_eq!(tunnels(&"[[tunnel]]\ndestination = '192.0.2.9'\n".repeat(2)), [kept("192.0.2.9"), kept("192.0.2.9")]);
    assert_eq!(tunnels(MPLS), []);
}

#[test]
fn bad_values_say_what_to_write() {
    let long_route = format!("route = {:?}\nname = 'west'", ["192.0.2.7"; Request::MAX_HOPS + 1]);
    assert_refused(
        &two_tunnels(),
        &[
            ("192.0.2.8", "west.example", "tunnel.destination", "not an IPv4 address"),
            ("192.0.2.8", "224.0.0.5", "tunnel.destination", "unicast"),
            ("\"10Mbps\"", "10", "tunnel.bandwidth", "bits or bytes"),
            ("10Mbps", "400Tbps", "tunnel.bandwidth", "more than 320Tbps"),
            ("10Mbps", "unlimited", "tunnel.bandwidth", "more than 320Tbps"),
            (":loose", ":lose", "tunnel.route", "\"192.0.2.1:loose\""),
            ("name = 'west'", &long_route, "tunnel.route", "at most 64 hops"),
            ("10.1.0.0/16", "10.1.0.1/16", "tunnel.prefix", "write \"10.1.0.0/16\""),
            ("10.1.0.0/16", "10.1.0.0", "tunnel.prefix", "prefix length"),
            ("'west'", "''", "tunnel.name", "1 to 64 bytes"),
            ("west", &"w".repeat(Request::MAX_NAME + 1), "tunnel.name", "1 to 64 bytes"),
            ("west", "17", "tunnel.name", "an ID or an address"),
            ("destination =", "destinaton =", "tunnel.destinaton", "did you mean `destination`?"),
            ("prefix =", "prefixes =", "tunnel.prefixes", "`prefix`"),
            (SECOND, "[[tunnel]]", "tunnel", "`destination` is missing"),
        ],
    );
}

#[test]
fn tunnels_must_agree_with_the_switch_and_each_other() {
    assert_refused(
        &two_tunnels(),
        &[
            ("192.0.2.8", "192.0.2.2", "tunnel.destination", "own address"),
            ("west", "east", "tunnel.name", "earlier [[tunnel]]"),
            ("10.1.0.0/16", "203.0.113.0/24", "tunnel.prefix", "carries this prefix already"),
            ("'default'", "'10.1.0.0/16'", "tunnel.prefix", "carries this prefix already"),
        ],
    );
    assert_refused(&format!("{SONET}{SECOND}"), &[("192.0.2.8", "192.0.2.8", "tunnel.destination", "only an MPLS")]);
}

#[test]
fn prefixes_have_a_limit() {
    let prefixes: String =
        (0..=Request::MAX_PREFIXES).map(|n| format!("'10.{}.{}.0/24', ", n / 256, n % 256)).collect();
    let file = format!("[[tunnel]]\ndestination = '192.0.2.9'\nprefix = [{prefixes}]");
    assert_refused(&file, &[("10.64.0.0", "10.64.0.0", "tunnel.prefix", "at most 16384 prefixes")]);
}

#[test]
fn route_selection_needs_a_peer() {
    let tunnel = "[[tunnel]]\ndestination = '192.0.2.9'\n";
    for text in [format!("{tunnel}routing = 'probe'"), format!("routing = 'probe'\n{tunnel}")] {
        assert!(Config::parse("test.toml", &text).unwrap_err().problem.contains("give a [[link]] its `peer`"));
    }
    assert_eq!(tunnels(&format!("routing = 'probe'\n{tunnel}route = ['192.0.2.7']")).len(), 1);
}
