//! Constrained paths and auto-bandwidth between real switches, with the database of their own updates.

use std::net::UdpSocket;

use rsvpx_testkit::{Lab, assert_has, items, named, one_line, outcome_of, parse, rsvpx, wait_until};
use serde_json::{Value, json};

use crate::line::{S1, S2, S3};

/// From s1 to s3, the short way has the fewer hops and the long way has the less delay.
const RING: &str = "settings = { update_period = '100ms', reoptimize_period = 'off' }
switch = [{ name = 's1' }, { name = 's2' }, { name = 's3' }]
link = [
    { ends = ['s1', 's3'], bandwidth = '100M', delay = '900us' },
    { ends = ['s1', 's2'], bandwidth = '100M', delay = '100us' },
    { ends = ['s2', 's3'], bandwidth = '90M', delay = '200us' },
]";
const SHORT_WAY: [&str; 1] = ["198.18.1.2"];
const LONG_WAY: [&str; 2] = ["198.18.2.2", "198.18.3.2"];

fn route_of(tunnel: &Value) -> Vec<&str> {
    items(&tunnel["route"]).iter().map(|hop| hop["address"].as_str().unwrap()).collect()
}

#[test]
fn a_route_with_a_method_that_takes_none_is_a_usage_error() {
    let outcome = outcome_of(&mut rsvpx(&format!("connect {S3} --route {S2} --routing lcc --socket /nonexistent")));
    assert_eq!(outcome.status.code(), Some(2), "{}", outcome.stderr);
}

#[test]
fn a_ring_shows_its_paths_and_signals_them() {
    let Some(lab) = Lab::up("cspf", RING) else { return };
    shows_the_topology(&lab);
    shows_paths(&lab);
    takes_the_long_way_and_moves_back(&lab);
}

fn shows_the_topology(lab: &Lab) {
    let two_way_links = |topology: &Value| {
        let links = items(&topology["routers"]).iter().flat_map(|router| items(&router["links"]));
        links.filter(|link| link["is_two_way"] == true).count()
    };
    let topology = lab.await_shown("s1", "topology", |topology| two_way_links(topology) == 6);
    assert_has(&topology["routers"][1], json!({ "router_id": S2, "source": "rsvpx" }));
    assert_eq!((&topology["igp"], lab.show("s1", "igp")), (&Value::Null, Value::Null));

    let table = one_line(&lab.run_rsvpx("s1", "show topology"));
    assert!(table.contains("198.18.3.2 10 200µs 0x0 90Mbps 90Mbps"), "{table}");
    assert!(table.ends_with("3 routers and 6 directed links"), "{table}");

    let dot = lab.run_rsvpx("s1", "show topology --dot");
    assert!(dot.starts_with("digraph ") && dot.ends_with("}\n") && dot.matches(" -> ").count() == 6, "{dot}");
}

fn shows_paths(lab: &Lab) {
    let path = |flags: &str| lab.json("s1", &format!("path {S3} {flags}"));
    assert_has(&path(""), json!({ "explicit_route": SHORT_WAY, "delay_us": 900, "no_path": null }));
    for flags in ["--metric delay", "--exclude-link 198.18.1.1", &format!("--route {S2}:loose")] {
        assert_has(&path(flags), json!({ "explicit_route": LONG_WAY, "delay_us": 300, "unreserved": 90_000_000 }));
    }
    let with_typos = path(&format!("--exclude-node 198.19.0.9,{S2} --exclude-link {S3}"));
    assert_has(&with_typos, json!({ "explicit_route": SHORT_WAY, "unknown_exclusions": ["198.19.0.9", S3] }));
    let text = lab.run_rsvpx("s1", &format!("path {S3} --metric delay"));
    assert!(text.contains("has 2 hops") && text.ends_with("ERO, all strict: 198.18.2.2,198.18.3.2\n"), "{text}");

    for (flags, constraint) in [
        ("--bandwidth 1G", "bandwidth"),
        ("--include-any 0x4", "include_any"),
        ("--exclude-link 198.18.1.2 --hop-limit 1", "hop_limit"),
    ] {
        let (stdout, stderr) = lab.fails("s1", &format!("path {S3} {flags} --json"));
        assert_eq!(parse(&stdout)["no_path"]["constraint"], constraint, "{stderr}");
        assert!(stderr.starts_with(&format!("rsvpx: no path to {S3} ")), "{stderr}");
    }
    assert!(lab.fails("s1", &format!("path {S3} --routing flood")).1.contains("only a cspf path"));
    assert!(lab.fails("s1", &format!("path {S1}")).1.contains("own address"));
    assert_eq!(lab.show("s1", "connections"), json!([]));
}

fn takes_the_long_way_and_moves_back(lab: &Lab) {
    let connect = |flags: &str| lab.json("s1", &format!("connect {S3} --routing cspf {flags}"));
    assert_eq!(route_of(&connect("--name first --bandwidth 60Mbps")), SHORT_WAY);
    assert_eq!(route_of(&connect("--name second --bandwidth 60Mbps")), LONG_WAY);
    assert_eq!(lab.show("s1", "counters")["refusals"], json!({}));
    let (_, refusal) = lab.fails("s1", &format!("connect {S3} --exclude-link 198.18.1.2 --exclude-node {S2}"));
    assert!(refusal.contains("exclude"), "{refusal}");

    assert!(lab.run_rsvpx("s1", "modify second --reoptimize").contains("has no better path"));
    lab.run_rsvpx("s1", "disconnect first");
    lab.await_shown("s1", "links", |links| links[0]["reserved"] == 0);
    let moved = lab.json("s1", "modify second --reoptimize");
    assert_eq!((route_of(&moved), &moved["reoptimizations"]), (SHORT_WAY.into(), &json!(1)));
    assert!(lab.run_rsvpx("s1", "show tunnels").contains("1 reoptimization"));
}

#[test]
fn a_tunnel_of_the_file_follows_its_traffic() {
    let topology = "host = [{ name = 'h1' }, { name = 'h2' }]
        link = [{ ends = ['h1', 's1'] }, { ends = ['s1', 's2'] }, { ends = ['s2', 'h2'] }]
        [[switch]]
        name = 's1'
        [[switch.settings.tunnel]]
        name = 'east'
        destination = '198.19.0.2'
        prefix = '198.18.3.0/24'
        routing = 'cspf'
        auto_bandwidth = { min = '10kbps', max = '50kbps', interval = '1s' }
        [[switch]]
        name = 's2'";
    let Some(lab) = Lab::up("autobw", topology) else { return };
    let reserves = |tunnels: &Value, bandwidth: u64| {
        let tunnel = named(tunnels, "east");
        tunnel["state"] == "up" && tunnel["bandwidth"] == bandwidth
    };
    lab.await_shown("s1", "tunnels", |tunnels| reserves(tunnels, 10_000));

    let socket = lab.within("h1", || UdpSocket::bind("198.18.1.1:0").unwrap());
    wait_until("the tunnel has grown to its most", || {
        (0..20).for_each(|_| _ = socket.send_to(&[0; 1000], "198.18.3.2:9").unwrap());
        reserves(&lab.show("s1", "tunnels"), 50_000)
    });
    assert!(lab.run_rsvpx("s1", "show tunnels").contains("auto 10kbps to 50kbps"));
    lab.await_shown("s1", "tunnels", |tunnels| reserves(tunnels, 10_000));
}
