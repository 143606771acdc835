use std::time::Duration;

use rsvpx_daemon::config::Config;
use rsvpx_te::{BypassRole, Protect};

use crate::errors::assert_refused;

const FILE: &str = "router_id = '192.0.2.1'
graceful_restart = '90s'
hello_interval = '10ms'

[[link]]
interface = 'eth1'

[[tunnel]]
name = 'east'
destination = '192.0.2.9'
bandwidth = '10M'
protect_bandwidth = true
protect = 'link'

[[bypass]]
protect = 'node'
name = 'around'
next_hop = '198.51.100.6'
bandwidth = '50M'
destination = '192.0.2.7'
route = ['198.51.100.10', '192.0.2.7:loose']
";

#[test]
fn every_key_takes_effect() {
    let config = Config::parse("test.toml", FILE).unwrap();
    let [tunnel, bypass] = config.tunnels().collect::<Vec<_>>().try_into().unwrap();
    assert_eq!((tunnel.protect, tunnel.protect_bandwidth), (Some(Protect::Link), true));
    let role = BypassRole { next_hop: [198, 51, 100, 6].into(), protects: Protect::Node, is_automatic: false };
    assert_eq!((bypass.bypass, bypass.destination), (Some(role), [192, 0, 2, 7].into()));
    assert_eq!((bypass.bandwidth, bypass.route.len(), bypass.keep_up), ("50M".parse().unwrap(), 2, true));
    let settings = config.settings(None, |_| None).unwrap();
    assert_eq!(settings.hello_interval, Some(Duration::from_millis(10)));
    assert_eq!(settings.graceful_restart, Some(Duration::from_secs(90)));
}

#[test]
fn bad_values_say_what_to_write() {
    assert_refused(
        FILE,
        &[
            ("10ms", "9ms", "hello_interval", "from \"10ms\" to \"24h\""),
            ("90s", "11min", "graceful_restart", "from \"1s\" to \"10min\""),
            ("'90s'\nhello_interval = '10ms'", "'90s'\nhello_interval = 'off'", "graceful_restart", "by Hellos"),
            ("'link'", "'path'", "tunnel.protect", "node"),
            ("true\nprotect = 'link'", "true", "tunnel.protect_bandwidth", "protect"),
            ("[[bypass]]\nprotect = 'node'", "[[bypass]]", "bypass", "`protect` is missing"),
            ("'around'", "'east'", "bypass.name", "give each its own"),
            ("198.51.100.6", "192.0.2.1", "bypass.next_hop", "own address"),
            ("'192.0.2.7'", "'198.51.100.6'", "bypass.destination", "the node after it"),
            ("'192.0.2.7'\nroute =", "'192.0.2.7'\n# route =", "bypass.destination", "needs a `route`"),
        ],
    );
}
