//! `rsvpx connect` and `rsvpx disconnect`.

use std::time::Duration;

use nix::sys::signal::Signal;
use rsvpx_testkit::{assert_has, items, named, parse};
use serde_json::{Value, json};

use crate::line::{H1, H2, Line, Plan, S1, S2, S3, SWITCHES};

#[test]
fn connect_tells_the_labels_the_route_and_the_time() {
    let shortcut = "[[link]]\nends = ['s1', 's3']";
    let Some(line) = Line::new("connect", Plan { more: shortcut, ..Plan::default() }) else { return };

    let text = line.run_rsvpx("s1", &format!("connect {S3} --bandwidth 10Mbps --name gold --prefix 203.0.113.0/24"));
    let (tunnels, at_s2) = (line.show("s1", "tunnels"), line.show("s2", "connections"));
    let (tunnel, at_s2) = (named(&tunnels, "gold"), named(&at_s2, "gold"));
    let (id, label) = (&at_s2["tunnel_id"], &at_s2["in_label"]);
    let setup = Duration::from_micros(tunnel["setup_us"].as_u64().unwrap());
    assert!(!setup.is_zero());
    let expected = format!(
        "tunnel {id} (gold) to {S3} is up with 10Mbps, set up in {setup:?}
         it leaves on eth1 to 198.18.2.2 with label {label}
         it carries traffic for 203.0.113.0/24
         HOP LABEL
         198.18.2.2 {label}
         198.18.3.2 3 (implicit null)"
    );
    assert!(text.split_whitespace().eq(expected.split_whitespace()), "{text}");
    assert_has(at_s2, json!({"sender": S1, "lsp_id": tunnel["lsp_id"], "bandwidth": 10_000_000}));

    // The routes lead through s2.
    let direct = line.json("s1", &format!("connect {S3} --route 198.18.5.2 --prefix 198.18.4.0/24"));
    let route = json!([{"address": "198.18.5.2", "label": 3, "delay_us": null, "protection": null}]);
    assert_has(&direct, json!({"state": "up", "out_link": "eth2", "route": route}));
    let loose = line.json("s3", &format!("connect {S1} --route {S2}:loose --prefix 198.18.1.0/24"));
    assert_has(&loose, json!({"state": "up", "next_hop": "198.18.3.1"}));
    line.ping("h1", H2);
    assert!(line.ping("h2", H1).contains("ttl=62"), "the way east has two switches");
}

#[test]
fn a_failure_says_who_refused_and_why() {
    let plan = Plan { core_links: ["", "bandwidth = '100Mbps'"], ..Plan::default() };
    let Some(line) = Line::new("refusal", plan) else { return };
    line.run_rsvpx("s1", &format!("connect {S3} --bandwidth 60Mbps --name first --prefix 198.18.4.0/24"));

    // RFC 2205, appendix B, and RFC 3209, 4.5. h1 does not speak RSVP.
    for (arguments, reason, node, code, value) in [
        (format!("{S3} --bandwidth 60Mbps"), "bandwidth unavailable", Some(S2), Some(1), Some(2)),
        (format!("{S3} --route 198.18.2.2,198.18.9.9"), "bad strict node", Some(S2), Some(24), Some(2)),
        ("198.19.0.9".into(), "no route", Some(S1), Some(24), Some(3)),
        (format!("{H1} --timeout 200ms"), "no answer within 200ms", None, None, None),
    ] {
        let (printed, complaint) = line.fails("s1", &format!("connect {arguments}"));
        let who = node.map_or("no LSP to ".into(), |node| format!("refused by {node}: "));
        assert!(printed.is_empty() && complaint.contains(&who) && complaint.contains(reason), "{printed}{complaint}");

        let tunnel = parse(&line.fails("s1", &format!("connect {arguments} --json")).0);
        assert_has(&tunnel, json!({"state": "failed", "out_label": null}));
        assert_has(&tunnel["failure"], json!({"node": node, "code": code, "value": value}));
        assert!(items(&line.show("s1", "tunnels")).contains(&tunnel), "a failure is remembered");
    }

    for (arguments, cause) in [
        (S1.into(), "own address"),
        (format!("{S3} --name first"), "has this name"),
        (format!("{S3} --prefix 198.18.4.0/24"), "carries 198.18.4.0/24"),
        (format!("{S3} --timeout 1h"), "at most 120s"),
    ] {
        let (_, complaint) = line.fails("s1", &format!("connect {arguments}"));
        assert!(complaint.contains(cause), "{arguments}: {complaint}");
    }

    line.run_rsvpx("s1", "disconnect first");
    line.await_nothing_left(&SWITCHES);
    line.run_rsvpx("s1", &format!("connect {S3} --bandwidth 100Mbps"));
}

#[test]
fn disconnect_ends_what_it_names_and_sigterm_the_rest() {
    let Some(line) = Line::new("disconnect", Plan::default()) else { return };
    let connect = |arguments: &str| line.json("s1", &format!("connect --bandwidth 1Mbps {arguments}"))["id"].clone();
    let ids = |list: &Value, key: &str| {
        let mut ids: Vec<_> = items(list).iter().map(|item| item[key].clone()).collect();
        ids.sort_by_key(Value::as_u64);
        ids
    };
    let mut standing = [S3, &format!("{S3} --name silver"), S2, S3, S3].map(connect).to_vec();

    for (which, cause) in [(S3, "4 tunnels go there"), ("bronze", "no such tunnel"), ("60000", "no such tunnel")] {
        let (_, complaint) = line.fails("s1", &format!("disconnect {which}"));
        assert!(complaint.contains(cause), "{which}: {complaint}");
    }
    for (which, count) in [(standing[0].to_string().as_str(), 1), ("silver", 1), (S2, 1), ("--all", 2)] {
        let ended = line.json("s1", &format!("disconnect {which}"));
        assert_eq!(ids(&ended, "id"), standing.drain(..count).collect::<Vec<_>>(), "{which}");
        assert!(items(&ended).iter().all(|tunnel| tunnel["state"] == "ended"), "{ended}");
        line.await_shown("s2", "connections", |all| ids(all, "tunnel_id") == standing);
    }
    line.await_nothing_left(&SWITCHES);
    assert_eq!(line.run_rsvpx("s1", "disconnect --all"), "The switch has no tunnels.\n");

    // Left to expire, these would outlast the test's patience.
    connect(S2);
    connect(&format!("{S3} --prefix 198.18.4.0/24"));
    line.signal("s1", Signal::SIGTERM);
    line.await_nothing_left(&["s2", "s3"]);
    line.site.repeat_until("s1", "ip rule; ip route show table all", |routing| !routing.contains("proto 46"));
    line.assert_hosts_apart();
}
