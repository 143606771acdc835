//! Links, neighbours and routes change under running switches.

use rsvpx_testkit::{assert_has, eventually, items, named};
use serde_json::{Value, json};

use crate::line::{H2, Line, Plan, S1, S2, S3, SOCKETS, SWITCHES};
use crate::probes::quick_ping;

const EAST: &str = "settings.tunnel = [{ name = 'east', destination = '198.19.0.3', prefix = '198.18.4.0/24' }]";
const WEST: &str = "settings.tunnel = [{ name = 'west', destination = '198.19.0.1', prefix = '198.18.1.0/24' }]";

fn await_state(line: &Line, switch: &str, name: &str, state: &str) -> Value {
    named(&line.await_shown(switch, "tunnels", |all| named(all, name)["state"] == state), name).clone()
}

#[test]
fn a_link_that_fails_ends_its_connections_on_both_sides_and_works_when_it_returns() {
    let Some(line) = Line::new("flap", Plan::default()) else { return };
    line.join_hosts();
    line.ping("h1", H2);
    line.run_rsvpx("s1", &format!("connect {S2} --name elsewhere"));

    line.run("s2", "ip link set eth1 down");
    // Routing problem, from the last switch before the break.
    assert_has(&await_state(&line, "s1", "east", "failed")["failure"], json!({"node": S2, "code": 24}));
    assert_has(&await_state(&line, "s3", "west", "failed")["failure"], json!({"node": S3, "code": 24}));
    line.site.await_output("h1", &quick_ping(), "Net Unreachable");
    assert_eq!(line.json("s1", "disconnect elsewhere")[0]["out_label"], 3, "it does not use that link");
    line.await_nothing_left(&SWITCHES);

    line.run("s2", "ip link set eth1 up");
    line.add_routes();
    line.join_hosts();
    line.ping("h1", H2);
}

#[test]
fn tunnels_of_the_file_wait_for_routes_and_outlive_a_link_that_is_made_anew() {
    let plan = Plan { switches: [EAST, "", WEST], ..Plan::default() };
    let Some(line) = Line::unrouted("kept", &plan.topology()) else { return };
    let waiting = line.await_shown("s1", "tunnels", |all| all[0]["failure"]["node"] == S1);
    assert_has(&waiting[0], json!({"name": "east", "kept_up": true, "out_label": null}));
    line.assert_hosts_apart();

    line.add_routes();
    line.await_hosts_joined();
    let before = await_state(&line, "s1", "east", "up");

    line.run("s2", "ip link delete eth1");
    await_state(&line, "s1", "east", "waiting");
    await_state(&line, "s3", "west", "waiting");
    line.run("s2", &format!("ip link add eth1 type veth peer name eth0 netns {}", line.namespace("s3")));
    for (switch, interface, address) in [("s2", "eth1", "198.18.3.1/24"), ("s3", "eth0", "198.18.3.2/24")] {
        line.run(switch, &format!("ethtool --features {interface} gro on tx off"));
        line.run(switch, &format!("ip address add {address} dev {interface} && ip link set {interface} up"));
    }
    line.add_routes();
    line.await_hosts_joined();
    line.transfer();
    line.await_xdp_alone();
    SWITCHES.into_iter().for_each(|switch| line.assert_io(switch, "copy"));
    let after = await_state(&line, "s1", "east", "up");
    assert_has(&after, json!({"id": before["id"], "failure": null}));
    assert_ne!(after["lsp_id"], before["lsp_id"]);
}

#[test]
fn a_worker_forwards_to_a_neighbor_that_ignores_arp_and_xdp_takes_over_when_it_answers() {
    let Some(line) = Line::new("deaf", Plan::default()) else { return };
    line.join_hosts();
    line.await_xdp_alone();

    // s2 must not ask either, or s3 would learn its MAC from the question.
    line.run("s2", "ip neighbor replace 198.18.3.2 dev eth1 lladdr 02:00:c6:12:03:02 nud permanent");
    line.run("s2", "echo 8 > /proc/sys/net/ipv4/conf/eth1/arp_ignore");
    line.run("s3", "ip neighbor flush dev eth0");
    assert!(eventually(|| !line.xdp_forwards_alone()), "XDP kept a next hop that Linux has lost");
    line.ping("h1", H2);
    assert!(!line.run("s3", "ip neighbor show 198.18.3.1").contains("lladdr"));

    line.run("s2", "echo 0 > /proc/sys/net/ipv4/conf/eth1/arp_ignore");
    line.await_xdp_alone();
}

fn follows_macs(test: &str, keys: &str) {
    let Some(line) = Line::new(test, Plan { switches: [keys; 3], ..Plan::default() }) else { return };
    let [east, _] = line.join_hosts();
    line.ping("h1", H2);
    // Eastwards, s1 pushes a label and s2 pops it.
    for (upstream, switch, mac) in [("s1", "s2", "02:aa:00:00:00:02"), ("s2", "s3", "02:aa:00:00:00:03")] {
        line.run(switch, &format!("ip link set eth0 address {mac}"));
        line.await_shown(upstream, "neighbors", |all| items(all).iter().any(|neighbor| neighbor["mac"] == mac));
        line.await_hosts_joined();
    }
    if keys != SOCKETS {
        line.await_xdp_alone();
    }
    assert_has(named(&line.show("s1", "tunnels"), "east"), json!({"state": "up", "lsp_id": east["lsp_id"]}));
}

#[test]
fn xdp_follows_a_next_hop_to_its_new_mac() {
    follows_macs("mac-xdp", "");
}

#[test]
fn packet_sockets_follow_it_too() {
    follows_macs("mac-socket", SOCKETS);
}
