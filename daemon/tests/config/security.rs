//! Keys, limits and the other settings for neighbours.

use std::time::Duration;

use rsvpx_daemon::config::Config;
use rsvpx_datapath::{Algorithm, Secret, Unnumbered};

const KEY: &str = "[[key]]\nneighbor = '10.0.0.1'\nalgorithm = 'hmac-md5'\nsecret = ' hunter2'";

#[test]
fn the_keys_reach_the_settings_and_no_secret_is_printed() {
    let text = format!(
        "router_id = '192.0.2.1'\nhello_interval = '3s'\nlong_refresh_period = 'off'\nneighbor_max_rate = 500
         allowed_neighbors = ['10.0.0.1', '10.1.0.0/16']
         [[link]]\ninterface = 'eth1'\nadmin_groups = 0x11\nunnumbered = {{ id = 1, neighbor = '192.0.2.2', remote_id = 2 }}
         {KEY}\nid = 7\nvalid_from = 1970-01-02\nvalid_until = 1970-01-03T00:00:01Z"
    );
    let config = Config::parse("file", &text).unwrap();
    let settings = config.settings(None, |_| None).unwrap();
    let (security, key, link) = (&settings.security, &settings.security.keys[0], &settings.links[0]);
    assert_eq!((settings.hello_interval, settings.long_refresh_period), (Some(Duration::from_secs(3)), None));
    assert_eq!((security.max_rate, security.allowed_neighbors.as_ref().unwrap()[0].prefix_len()), (Some(500), 32));
    assert_eq!((key.id, key.algorithm, &key.secret), (Some(7), Algorithm::Md5, &Secret::new(" hunter2")));
    assert_eq!((key.valid_from.as_secs(), key.valid_until.unwrap().as_secs()), (86_400, 172_801));
    assert_eq!(
        (link.admin_groups, link.unnumbered),
        (Some(17), Some(Unnumbered { id: 1, neighbor: [192, 0, 2, 2].into(), remote_id: 2 }))
    );
    assert!(!format!("{config:?} {settings:?} {:?}", config.summary()).contains("hunter2"));
}

#[test]
fn no_error_quotes_a_secret() {
    for (text, problem) in [
        (KEY.replace("' hunter2'", "hunter2"), "not valid TOML"),
        (KEY.replace("hunter2'", "hunter2"), "not valid TOML"),
        (KEY.replace("' hunter2'", "['hunter2']"), "text in quotes"),
        (KEY.replace("hmac-md5", "hunter2"), "hmac-sha-256"),
        (format!("{KEY}\nid = 'hunter2'"), "whole number"),
        ("key = 'hunter2'".into(), "list of tables"),
        ("key = ['hunter2']".into(), "list of tables"),
        (format!("{KEY}\nvalid_from = '2027-01-01'\nvalid_until = '2026-01-01'"), "ends before it starts"),
        (format!("{KEY}\nid = 1\n{KEY}\nid = 1"), "give each its own"),
    ] {
        let error = Config::parse("file", &text).unwrap_err().to_string();
        assert!(error.contains(problem) && !error.contains("hunter2"), "{text}: {error}");
    }
}
