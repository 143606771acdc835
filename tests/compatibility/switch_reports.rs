//! The JSON keys of the commands that talk to a running switch, and of `doctor`.

use rsvpx_testkit::{Lab, Running, outcome_of, parse};

use crate::listing::Listing;
use crate::network::{EGRESS, circuit_switch, has_refused_tunnel, packet_switches};
use crate::release::assert_kept;

/// Between them, these calls give a value to each key of a tunnel.
const CALLS: &[&str] = &[
    "--name plain --bandwidth 1Mbps --prefix 203.0.113.128/25 --defer 1s",
    "--name channel --max-delay 1s --burst 3kB --interval 20ms --routing flood",
    "--name timed --bandwidth 1Mbps --start 10min --duration 1min",
    "--name too-wide --bandwidth 200Mbps",
];

fn add_orders(listing: &mut Listing, lab: &Lab) {
    for flags in CALLS {
        let outcome = outcome_of(&mut lab.rsvpx("s1", &format!("connect {EGRESS} --json {flags}")));
        let (tunnel, section) = (outcome.json(), listing.section("connect"));
        section.add_shape(&tunnel);
        section.add("exit status", outcome.status.code().map(|code| format!("{}={code}", tunnel["state"])));
    }
    listing.section("modify").add_shape(&lab.json("s1", "modify plain --bandwidth 2Mbps"));
}

fn add_shown(listing: &mut Listing, lab: &Lab, switch: &str, subjects: &str) {
    for subject in subjects.split(' ') {
        listing.section(&format!("show {subject}")).add_shape(&lab.show(switch, subject));
    }
}

fn add_doctor(listing: &mut Listing, lab: &Lab) {
    // A link that is down is sure to have a remedy, whatever the host is like.
    lab.run("h", "ip link add unplugged type veth peer name other-end");
    listing.section("doctor").add_shape(&outcome_of(&mut lab.rsvpx("h", "doctor --json unplugged")).json());
}

#[test]
fn every_key_of_show_is_kept() {
    let Some(lab) = packet_switches("show") else { return };
    let Some((circuits, _generator)) = circuit_switch("circuits") else { return };
    let mut today = Listing::default();
    // The orders fill the tables here, and the other test lists their answers.
    add_orders(&mut Listing::default(), &lab);
    add_shown(&mut today, &lab, "s1", "links queues");
    add_shown(&mut today, &lab, "s2", "connections counters crossconnects neighbors queues resources");
    add_shown(&mut today, &circuits, "x", "connections crossconnects ports");
    today.section("show tunnels").add_shape(&lab.await_shown("s1", "tunnels", has_refused_tunnel));

    let follower = Running::start(&mut lab.rsvpx("s2", "show crossconnects --follow --json"));
    today.section("show crossconnects --follow").add_shape(&parse(&follower.next_line()));
    assert_kept("show", &today);
}

#[test]
fn every_key_of_the_orders_of_top_and_of_doctor_is_kept() {
    let Some(lab) = packet_switches("orders") else { return };
    let mut today = Listing::default();
    add_orders(&mut today, &lab);
    today.section("top").add_shape(&lab.json("s1", "top --count 1 --interval 100ms"));
    today.section("disconnect").add_shape(&lab.json("s1", "disconnect channel"));
    add_doctor(&mut today, &lab);
    assert_kept("orders-top-doctor", &today);
}
