//! The keys for the IGP, for `cspf` and for auto-bandwidth.

use std::time::Duration;

use rsvpx_daemon::config::{Config, FrrSettings};
use rsvpx_datapath::{Igp, Method};
use rsvpx_te::{AutoBandwidth, Constraints, Metric, Request};
use rsvpx_wire::Affinities;

use crate::SONET;
use crate::errors::assert_refused;

const EVERY_KEY: &str = "router_id = '192.0.2.1'
reoptimize_period = '10min'
[frr]
igp = 'isis'
vty_socket = '/run/frr/blue'
advertise_threshold = '5%'
advertise_period = '30s'
[[link]]
interface = 'eth1'
te_metric = 20
[[tunnel]]
destination = '192.0.2.9'
routing = 'cspf'
metric = 'delay'
include_any = 0x11
include_all = '0b10'
exclude = 4
exclude_nodes = ['192.0.2.5', '192.0.2.6']
exclude_links = '198.51.100.1'
hop_limit = 7
[tunnel.auto_bandwidth]
min = '1Mbps'
max = '100Mbps'
interval = '1h'
threshold = '25%'
";
const FRR: &str = "router_id = '192.0.2.1'\nlink = [{ interface = 'eth1' }]\n[frr]\nigp = 'ospf'\n";

fn parse(text: &str) -> Config {
    Config::parse("test.toml", text).unwrap()
}

fn with_tunnel(keys: &str) -> String {
    format!("{FRR}[[tunnel]]\ndestination = '192.0.2.9'\n{keys}")
}

fn tunnel(keys: &str) -> Request {
    parse(&with_tunnel(keys)).tunnels().next().unwrap()
}

#[test]
fn every_key_takes_effect() {
    let config = parse(EVERY_KEY);
    let frr = FrrSettings {
        igp: Igp::Isis,
        vty_socket: "/run/frr/blue".into(),
        advertise_threshold: 0.05,
        advertise_period: Duration::from_secs(30),
    };
    assert_eq!(config.frr(), Some(frr));
    let settings = config.settings(None, |_| None).unwrap();
    assert_eq!(
        (settings.selection.igp, settings.selection.reoptimize_period, settings.links[0].te_metric),
        (Some(Igp::Isis), Some(Duration::from_mins(10)), Some(20))
    );
    let constraints = Constraints {
        metric: Metric::Delay,
        affinities: Affinities { exclude_any: 4, include_any: 17, include_all: 2 },
        excluded_nodes: vec![[192, 0, 2, 5].into(), [192, 0, 2, 6].into()],
        excluded_links: vec![[198, 51, 100, 1].into()],
        hop_limit: Some(7),
    };
    let (min, max) = ("1M".parse().unwrap(), "100M".parse().unwrap());
    let auto_bandwidth = AutoBandwidth { min, max, interval: Duration::from_hours(1), threshold: 0.25 };
    let request = config.tunnels().next().unwrap();
    assert_eq!((request.constraints, request.auto_bandwidth), (constraints, Some(auto_bandwidth)));
}

#[test]
fn the_defaults_are_those_of_the_manual() {
    let frr = FrrSettings {
        igp: Igp::Ospf,
        vty_socket: "/var/run/frr".into(),
        advertise_threshold: 0.1,
        advertise_period: Duration::from_mins(3),
    };
    assert_eq!((parse(FRR).frr(), parse("").frr()), (Some(frr), None));
    let period = |text: &str| parse(text).summary().reoptimize_period_seconds;
    assert_eq!((period(""), period("reoptimize_period = 'off'")), (Some(300.0), None));
    let auto = tunnel("auto_bandwidth = { max = '1G' }").auto_bandwidth.unwrap();
    assert_eq!((auto.min.bits_per_second(), auto.interval, auto.threshold), (0, Duration::from_mins(5), 0.1));
}

#[test]
fn an_igp_is_named_as_people_write_it() {
    for (name, igp) in [("OSPF", Igp::Ospf), ("IS-IS", Igp::Isis)] {
        assert_eq!(parse(&FRR.replace("ospf", name)).frr().unwrap().igp, igp);
    }
}

#[test]
fn any_constraint_implies_cspf() {
    for key in ["metric = 'te'", "exclude = 1", "hop_limit = 3", "exclude_nodes = '192.0.2.5'\nroute = '192.0.2.7'"] {
        assert_eq!(tunnel(key).method_or(Method::Lcc), Method::Cspf, "{key}");
    }
}

#[test]
fn the_igp_stands_in_for_a_peer_only_for_the_link_state_methods() {
    for method in ["cspf", "min-hop", "spf-3", "lcc"] {
        assert_eq!(tunnel(&format!("routing = '{method}'")).routing, method.parse().ok());
    }
    let needs_peer = |method| ("cspf", method, "tunnel.routing", "`peer`");
    assert_refused(&with_tunnel("routing = 'cspf'"), &["bdp", "probe", "flood"].map(needs_peer));
    assert_refused("[[tunnel]]\ndestination = '192.0.2.9'\nexclude = 1", &[("1", "2", "tunnel.exclude", "[frr]")]);
}

#[test]
fn bad_values_say_what_to_write() {
    let many = format!("{:?}", ["192.0.2.7"; Constraints::MAX_EXCLUDED + 1]);
    assert_refused(
        EVERY_KEY,
        &[
            ("10min", "30M", "reoptimize_period", "to \"24h\", or \"off\""),
            ("isis", "bgp", "frr.igp", "write \"ospf\" or \"isis\""),
            ("[frr]", "[[frr]]", "frr", "one table"),
            ("/run/frr/blue", "frr", "frr.vty_socket", "full path"),
            ("blue", "zebra.vty", "frr.vty_socket", "the folder that holds it"),
            ("blue", &"b".repeat(100), "frr.vty_socket", "at most 97 bytes"),
            ("'5%'", "0.05", "frr.advertise_threshold", "whole percentage"),
            ("30s", "0s", "frr.advertise_period", "from \"1s\""),
            ("20", "16777216", "link.te_metric", "from 1 to 16777215"),
            ("'delay'", "'igp'", "tunnel.metric", "\"te\" or \"delay\""),
            ("0x11", "'gold'", "tunnel.include_any", "0x5 for groups 0 and 2"),
            ("'0b10'", "0x100000000", "tunnel.include_all", "up to 32 bits"),
            ("= 4", "= '192.0.2.4'", "tunnel.exclude", "not a mask"),
            ("192.0.2.6", "r6", "tunnel.exclude_nodes", "not an IPv4 address"),
            ("'198.51.100.1'", &many, "tunnel.exclude_links", "at most 64"),
            ("exclude_links", "exclude_link", "tunnel.exclude_link", "did you mean `exclude_links`?"),
            ("= 7", "= 0", "tunnel.hop_limit", "from 1 to 64"),
            ("cspf", "lcc", "tunnel.routing", "only cspf"),
            ("100Mbps", "1kbps", "tunnel.auto_bandwidth.max", "not below its `min`"),
            ("100Mbps", "unlimited", "tunnel.auto_bandwidth.max", "more than 320Tbps"),
            ("1h", "10ms", "tunnel.auto_bandwidth.interval", "from 1s"),
            ("25%", "101%", "tunnel.auto_bandwidth.threshold", "to \"100%\""),
        ],
    );
    assert_refused(
        &with_tunnel("bandwidth = '1M'\nmax_delay = '1s'\nname = 'a'"),
        &[
            ("name = 'a'", "auto_bandwidth = true", "tunnel.auto_bandwidth", "one table, such as { min"),
            ("name = 'a'", "auto_bandwidth = { min = '1M' }", "tunnel.auto_bandwidth", "`max` is missing"),
            ("name = 'a'", "auto_bandwidth = { max = '1M' }", "tunnel.auto_bandwidth.max", "a delay bound"),
        ],
    );
    assert_refused(&format!("{SONET}[frr]\nigp = 'ospf'"), &[("ospf", "isis", "frr.igp", "only an MPLS switch")]);
}
