//! The example lab whose routes all come from FRR's OSPF.

use std::fs;

use rsvpx_testkit::{Lab, is_running, named, succeeds};

use crate::line::{H1, H2, Line, S1, S2, S3, SWITCHES};

const TOPOLOGY: &str = include_str!("../../examples/lab-ospf.toml");
const START_OSPF: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/start-ospf");

/// Follows docs/labs.md, and returns once every switch has a route to both hosts and to every router id.
fn converged_lab(test: &str) -> Option<Line> {
    let line = Line::unrouted(test, &TOPOLOGY.replace("name = \"ospf\"", ""))?;
    let (_, complaint) = line.fails("s1", &format!("connect {S3}"));
    assert!(complaint.contains("no route"), "before OSPF: {complaint}");
    for switch in SWITCHES {
        succeeds(&mut line.site.lab(&["exec", switch, START_OSPF]));
    }
    for switch in SWITCHES {
        for destination in [H1, H2, S1, S2, S3] {
            line.site.await_output(switch, &format!("ip route show table all match {destination}"), " dev ");
        }
    }
    line.await_signaling();
    Some(line)
}

fn daemons(lab: &Lab) -> Vec<u64> {
    let folder = lab.folder();
    let files = SWITCHES.iter().flat_map(|switch| ["zebra", "ospfd"].map(|name| format!("{switch}.frr/{name}.pid")));
    files.map(|file| fs::read_to_string(folder.join(file)).unwrap().trim().parse().unwrap()).collect()
}

#[test]
fn ospf_supplies_the_routes_of_an_lsp_and_ends_with_the_lab() {
    let Some(line) = converged_lab("ospf") else { return };
    for switch in SWITCHES {
        line.assert_io(switch, "copy");
        let routes = line.run(switch, "ip route");
        assert!(routes.lines().all(|route| route.contains("proto ospf") || route.contains("proto kernel")), "{routes}");
    }
    line.join_hosts();
    line.ping("h1", H2);
    line.await_shown("s2", "connections", |all| ["east", "west"].iter().all(|name| named(all, name)["packets"] == 1));
    assert_eq!(line.run("s2", "ss --no-header --tcp --listening sport != :9746"), "", "only the metrics");

    let site = &line.site;
    let daemons = daemons(&line);
    assert!(daemons.iter().copied().all(is_running));
    succeeds(&mut site.down());
    assert!(!daemons.into_iter().any(is_running));
    site.assert_nothing_is_left();
}
