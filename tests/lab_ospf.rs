//! The example lab whose routes all come from FRR's OSPF.

mod privileged;
mod site;

use std::fs;

use site::{Site, is_running, succeeds};

const TOPOLOGY: &str = include_str!("../examples/lab-ospf.toml");
const START_OSPF: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/start-ospf");
const SWITCHES: [&str; 3] = ["s1", "s2", "s3"];
const ROUTER_IDS: [&str; 3] = ["198.19.0.1", "198.19.0.2", "198.19.0.3"];
const H1: &str = "198.18.1.1";
const H2: &str = "198.18.4.2";

/// Follows docs/labs.md, and returns once every switch has a route to both hosts and to every router id.
fn converged_lab(test: &str) -> Option<Site> {
    let site = Site::new(test)?;
    succeeds(&mut site.up(&TOPOLOGY.replace("name = \"ospf\"", "")));
    assert!(!succeeds(&mut site.exec("s1", "ip route")).contains("via"), "a route is there before OSPF");
    for switch in SWITCHES {
        succeeds(&mut site.lab(&["exec", switch, START_OSPF]));
    }
    succeeds(&mut site.exec("h1", "ip route add default via 198.18.1.2"));
    succeeds(&mut site.exec("h2", "ip route add default via 198.18.4.1"));
    for switch in SWITCHES {
        for destination in [H1, H2].into_iter().chain(ROUTER_IDS) {
            site.await_output(switch, &format!("ip route show table all match {destination}"), " dev ");
        }
    }
    Some(site)
}

fn daemons(site: &Site) -> Vec<u64> {
    let folder = site.folder.path().join("labs").join(&site.name);
    let files = SWITCHES.iter().flat_map(|switch| ["zebra", "ospfd"].map(|name| format!("{switch}.frr/{name}.pid")));
    files.map(|file| fs::read_to_string(folder.join(file)).unwrap().trim().parse().unwrap()).collect()
}

#[test]
fn ospf_supplies_the_routes_and_ends_with_the_lab() {
    let Some(site) = converged_lab("ospf") else { return };
    assert!(succeeds(&mut site.exec("s1", "ip route show 198.18.4.0/24")).contains("proto ospf"));
    succeeds(&mut site.exec("h1", &format!("ping -c 1 -w 20 {H2}")));
    assert_eq!(succeeds(&mut site.exec("s2", "ss --no-header --tcp --listening")), "");

    let daemons = daemons(&site);
    assert!(daemons.iter().copied().all(is_running));
    succeeds(&mut site.down());
    assert!(!daemons.into_iter().any(is_running));
    assert_eq!((site.labs(), site.namespaces()), (vec![], vec![]));
}
