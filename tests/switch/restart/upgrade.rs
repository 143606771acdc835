//! The connections for whose sake an upgrade leaves the old switch running.

use rsvpx_testkit::{Lab, complains, items, succeeds};

use super::line::{Line, RETAINING};

fn question(lab: &Lab, switch: &str) -> String {
    format!("can-take-over -c {}", lab.folder().join(format!("{switch}.toml")).display())
}

#[test]
fn a_timed_call_holds_an_upgrade_off_at_its_head_end_only() {
    let Some(line) = Line::with(RETAINING) else { return };
    line.run_rsvpx("s1", "connect 198.19.0.3 --name timed --bandwidth 1Mbps --start 1min --duration 5min");
    complains(&mut line.rsvpx("s1", &question(&line, "s1")), "the switch's own timed calls, of which it has 1");
    line.run_rsvpx("s2", &question(&line, "s2"));
    line.run_rsvpx("s1", "disconnect timed");
    line.run_rsvpx("s1", &question(&line, "s1"));
}

#[test]
fn a_bypass_holds_an_upgrade_off_while_it_is_in_use() {
    let topology = include_str!("../../../examples/lab-protection.toml")
        .replace("name = \"protection\"", "")
        .replace("hello_interval = \"100ms\"", "hello_interval = '1s'\ngraceful_restart = '10min'");
    let Some(lab) = Lab::up("upgrade", &topology) else { return };
    let await_bypass = |in_use: u64| {
        lab.await_shown("s2", "tunnels", |all| {
            items(all)
                .iter()
                .any(|it| it["state"] == "up" && it["bypass"]["lsps"] == 1 && it["bypass"]["lsps_in_use"] == in_use)
        })
    };
    await_bypass(0);
    lab.run_rsvpx("s2", &question(&lab, "s2"));
    succeeds(&mut lab.site.lab(&["link", "s2", "s3", "down"]));
    await_bypass(1);
    complains(&mut lab.rsvpx("s2", &question(&lab, "s2")), "on a bypass, of which the switch has 1");
}
