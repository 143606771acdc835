//! Timed and deferred calls in a lab.

use std::thread;

use rsvpx_testkit::{assert_has, items};
use serde_json::json;

use crate::line::{H2, Line, Plan, S1, S3, SWITCHES};

const LINKS: [&str; 2] = ["bandwidth = '100Mbps'", "bandwidth = '10Mbps'"];

#[test]
fn a_timed_call_carries_traffic_inside_its_window_only() {
    let Some(line) = Line::new("timed", Plan { core_links: LINKS, ..Plan::default() }) else { return };
    line.run_rsvpx("s3", &format!("connect {S1} --prefix 198.18.1.0/24"));
    line.run_rsvpx("s1", &format!("connect {S3} --bandwidth 10Mbps --duration 6s --start 1s"));
    let order = "--size 40Mb --bandwidth 50Mbps --min-bandwidth 5Mbps --start 1s --wait 20s --prefix 198.18.4.0/24";
    let tunnel = line.json("s1", &format!("connect {S3} {order}"));
    assert_has(&tunnel, json!({"state": "up", "bandwidth": 10_000_000, "duration_us": 4_000_000}));
    assert!(tunnel["offset_us"].as_u64() > Some(0), "{tunnel}");
    line.assert_hosts_apart();
    assert!(line.run_rsvpx("s2", "show links --bookings").contains("####"));
    assert!(line.file("s2", "socket").with_added_extension("timed").exists());

    line.await_hosts_joined();
    let connections = line.show("s2", "connections");
    let timed: Vec<_> = items(&connections).iter().filter(|it| !it["ends_in_us"].is_null()).collect();
    assert!(
        timed
            .iter()
            .any(|it| it["tunnel_id"] == tunnel["id"] && it["starts_in_us"] == 0 && it["packets"].as_u64() > Some(0)),
        "{timed:?}"
    );
    // The list also remembers failed calls, and the lab's first probe may have been one.
    line.await_shown("s1", "tunnels", |all| items(all).iter().all(|it| it["name"] == "probe"));
    line.assert_ping_refused("h1", H2, "Unreachable");
    line.run_rsvpx("s3", "disconnect --all");
    line.await_nothing_left(&SWITCHES);
}

#[test]
fn a_deferred_call_completes_when_another_ends() {
    let Some(line) = Line::new("defer", Plan { core_links: LINKS, ..Plan::default() }) else { return };
    line.run_rsvpx("s1", &format!("connect {S3} --bandwidth 10Mbps --name first"));
    let (_, complaint) = line.fails("s1", &format!("connect {S3} --bandwidth 6Mbps --defer 200ms"));
    assert!(complaint.contains("bandwidth unavailable"), "{complaint}");
    thread::scope(|scope| {
        let second = scope.spawn(|| line.json("s1", &format!("connect {S3} --bandwidth 6Mbps --defer 50s")));
        line.await_shown("s2", "connections", |all| items(all).iter().any(|it| it["state"] == "waiting"));
        assert_eq!(line.show("s1", "links")[1]["reserved"], 16_000_000);
        line.run_rsvpx("s1", "disconnect first");
        assert_has(&second.join().unwrap(), json!({"state": "up", "defer_us": 50_000_000}));
    });

    let waits = "until rsvpx show tunnels | grep -q signaling; do sleep 0.01; done";
    let call = format!("rsvpx connect {S3} --bandwidth 6Mbps --defer 50s");
    let said = line.run("s1", &format!("{call} 2>&1 & {waits}; kill $!; wait"));
    assert!(said.contains("the switch goes on with the call"), "{said}");
}
