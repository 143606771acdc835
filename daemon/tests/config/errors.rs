use rsvpx_daemon::config::Config;
use rsvpx_datapath::Settings;

use crate::{LAMBDA, MPLS, SONET};

/// Each case replaces the last `old` of the file's keys by `new`, and expects an error on that line, for `key`.
#[track_caller]
pub(crate) fn assert_refused(file: &str, cases: &[(&str, &str, &str, &str)]) {
    let file: String = file.split_inclusive('\n').filter(|line| !line.starts_with('#')).collect();
    for &(old, new, key, remedy) in cases {
        let (before, after) = file.rsplit_once(old).unwrap();
        let message = Config::parse("test.toml", &format!("{before}{new}{after}")).unwrap_err().to_string();
        let place = format!("test.toml, line {}, {key}: ", before.split('\n').count());
        assert!(message.starts_with(&place) && message.contains(remedy), "{new:?} gave {message:?}, not {place:?}");
    }
}

#[test]
fn misspellings_get_a_suggestion_or_the_choices() {
    assert_refused(
        MPLS,
        &[
            ("bandwidth =", "bandwith =", "link.bandwith", "did you mean `bandwidth`?"),
            ("router_id", "Router-ID", "Router-ID", "did you mean `router_id`?"),
            ("[[route]]", "[[routes]]", "routes", "did you mean `route`?"),
            ("bandwidth =", "switching =", "link.switching", "go above its first table"),
            ("max_connections", "colour", "colour", "the keys here are router_id, switching"),
            ("\"implicit-null\"", "'implicit_null'", "egress_label", "did you mean \"implicit-null\"?"),
            ("\"auto\"", "'maybe'", "refresh_reduction", "one of \"auto\", \"on\", \"off\""),
        ],
    );
}

#[test]
fn bad_values_say_what_to_write() {
    assert_refused(
        MPLS,
        &[
            ("\"800Mbps\"", "800", "link.bandwidth", "bits or bytes"),
            ("800Mbps", "100MB/s", "link.bandwidth", "bits or bytes"),
            ("\"800Mbps\"", "['1G']", "link.bandwidth", "a single value"),
            ("\"30s\"", "30", "refresh_period", "a number and a unit"),
            ("30s", "0s", "refresh_period", "from \"100ms\" to \"24h\""),
            ("30s", "30M", "refresh_period", "from \"100ms\" to \"24h\""),
            ("100_000", "0", "max_connections", "from 1 to 1048560"),
            ("100_000", "2_000_000", "max_connections", "from 1 to 1048560"),
            ("192.0.2.2", "192.0.2.2/32", "router_id", "write \"192.0.2.2\""),
            ("192.0.2.2", "2001:db8::1", "router_id", "not an IPv4 address"),
            ("192.0.2.2", "224.0.0.5", "router_id", "unicast"),
            ("eth2", "a name with spaces", "link.interface", "`ip link`"),
            ("113.0/24", "113.7/24", "route.prefix", "\"203.0.113.0/24\" or \"203.0.113.7/32\""),
        ],
    );
    assert_refused(
        SONET,
        &[
            ("100.2/24", "100.2", "link.address", "prefix length"),
            ("100.2/24", "100.010/24", "link.address", "prefix length"),
            ("100.2/24", "100.0/24", "link.address", "own address"),
            ("STS-48", "STS-768", "port.signal", "\"STS-192\""),
            ("STS-48", "STS-4", "port.signal", "\"STS-3\""),
        ],
    );
}

#[test]
fn faults_of_structure_are_located() {
    assert_refused(
        MPLS,
        &[
            ("[[route]]", "[route]", "route", "[[route]]"),
            ("[[link]]\ninterface = \"eth2\"", "[[link]]", "link", "`interface` is missing"),
            ("\"800Mbps\"", "800Mbps", "link.bandwidth", "quoted"),
            ("\"800Mbps\"", "\u{a0}'1G'", "link.bandwidth", "U+00A0"),
            ("via =", "prefix =", "prefix", "duplicate key"),
        ],
    );
}

#[test]
fn keys_must_agree_with_each_other() {
    assert_refused(
        MPLS,
        &[
            ("eth2", "eth1", "link.interface", "earlier [[link]]"),
            ("198.51.100.6", "192.0.2.2", "route.via", "own address"),
            ("refresh_period = \"30s\"", "switching = 'sonet'", "switching", "add a [[port]]"),
        ],
    );
    assert_refused(
        SONET,
        &[
            ("node = \"192.0.2.3\"", "node = '192.0.2.1'", "neighbor.node", "earlier [[neighbor]]"),
            ("198.51.100.3", "198.51.100.2", "neighbor.control", "own address"),
            ("id = 22", "id = 11", "port.id", "earlier [[port]]"),
            ("remote_id = 2", "remote_id = 1", "port.remote_id", "its own remote_id"),
            ("neighbor = \"192.0.2.3\"", "neighbor = '192.0.2.4'", "port.neighbor", "node = \"192.0.2.4\""),
            ("signal = \"STS-48\"", "wavelengths = 8", "port.wavelengths", "`signal`"),
            ("192.0.2.3", "192.0.2.4", "route.via", "nothing leads to 192.0.2.4"),
        ],
    );
    assert_refused(LAMBDA, &[("wavelengths = 40", "signal = 'OC-3'", "port.signal", "`wavelengths`")]);
    assert_refused(&SONET.replace("switching", "#"), &[("id = 11", "id = 11", "port.id", "switching = \"sonet\"")]);
    assert_refused(&SONET.replace("signal = \"OC", "#"), &[("id = 11", "id = 11", "port.id", "signal = ")]);
}

#[test]
fn the_first_link_past_the_limit_is_named() {
    let links: String =
        (0..=Settings::MAX_LINKS).map(|number| format!("[[link]]\ninterface = 'e{number}'\n")).collect();
    assert_refused(&links, &[("e64", "e64", "link.interface", "at most 64")]);
}

#[test]
fn an_error_quotes_little_and_nothing_that_a_terminal_acts_on() {
    let text = format!("\"\\u001b[2J{}\" = 1", "x".repeat(100_000));
    let message = Config::parse("test.toml", &text).unwrap_err().to_string();
    assert!(message.len() < 1000 && !message.contains('\x1b') && message.contains("unknown key"), "{message}");
    assert_eq!(message.matches("...").count(), 1, "only the key is cut: {message}");
}
