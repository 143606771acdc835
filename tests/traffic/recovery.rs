//! Traffic across a change of its tunnel, and across the restart of a switch.

use std::{fs, thread};

use nix::sys::signal::Signal;
use rsvpx_testkit::{Stream, assert_has, items};
use serde_json::json;

use crate::line::{H2, Line, Plan, S3, SWITCHES};

#[test]
fn modify_changes_bandwidth_and_route_and_loses_no_packet() {
    let plan =
        Plan { core_links: ["bandwidth = '100Mbps'"; 2], more: "[[link]]\nends = ['s1', 's3']", ..Plan::default() };
    let Some(line) = Line::new("modify", plan) else { return };
    line.join_hosts();
    line.await_hosts_joined();
    // So that the MAC on the other route is known.
    line.run_rsvpx("s1", &format!("connect {S3} --route 198.18.5.2 --name scout"));
    thread::scope(|scope| {
        let traffic = scope.spawn(|| line.probe([(H2, 5.0)]));
        let mut changes = ["--bandwidth 95Mbps", "--route 198.18.5.2", "--bandwidth 60Mbps --route"].iter().cycle();
        while !traffic.is_finished() {
            line.run_rsvpx("s1", &format!("modify east {}", changes.next().unwrap()));
            thread::sleep(std::time::Duration::from_millis(50));
        }
        let [[sender, receiver]] = traffic.join().unwrap();
        assert_eq!(receiver["received"], sender["sent"]);
    });
    assert_has(&line.json("s1", "modify east --bandwidth 20Mbps --route"), json!({"state": "up", "out_link": "eth1"}));
    let (_, complaint) = line.fails("s1", "modify east --bandwidth 200Mbps");
    assert!(complaint.contains("stays as it was") && complaint.contains("bandwidth unavailable"), "{complaint}");
    line.await_shown("s2", "links", |links| links[1]["reserved"] == 20_000_000);
    line.ping("h1", H2);
}

/// Refreshes are an hour apart, so only Hellos can bring this about. All messages are signed.
#[test]
fn a_killed_transit_switch_carries_traffic_again_once_it_is_back() {
    let settings = |neighbors: &str| {
        let key = format!("key = [{{ neighbor = [{neighbors}], algorithm = 'hmac-sha-256', secret = 'hunter2' }}]");
        format!("settings = {{ refresh_period = '1h', hello_interval = '3s', {key} }}")
    };
    let switches = ["'198.18.2.2'", "'198.18.2.1'", "'198.18.3.1'"].map(settings);
    let middle =
        switches[1].replace("}]", "}, { neighbor = '198.18.3.2', algorithm = 'hmac-sha-256', secret = 'hunter2' }]");
    let Some(line) = Line::new("restart", Plan { switches: [&switches[0], &middle, &switches[2]], ..Plan::default() })
    else {
        return;
    };
    line.join_hosts();
    for switch in SWITCHES {
        line.await_shown(switch, "neighbors", |all| {
            items(all).iter().all(|it| it["hello"] == "up" && it["key_id"].is_u64())
        });
    }
    line.ping("h1", H2);

    let command = fs::read_to_string(format!("/proc/{}/cmdline", line.pid("s2"))).unwrap();
    let arguments: String = command.split_terminator('\0').skip(1).map(|word| format!(" '{word}'")).collect();
    line.signal("s2", Signal::SIGKILL);
    line.site.await_output("s2", "ip link show eth0 | grep -c xdp || true", "0");
    let restarted = line.start("s2", Stream::Stdout, &format!("exec timeout 100 rsvpx{arguments}"));
    line.await_hosts_joined();
    assert_eq!(items(&line.show("s2", "connections")).len(), 2);
    assert!(!fs::read_to_string(line.file("s1", "log")).unwrap().contains("hunter2"));
    restarted.signal(Signal::SIGTERM);
    restarted.finish();
}
