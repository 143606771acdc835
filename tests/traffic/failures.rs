//! `lab link`, `lab restart` and `lab list`, judged by the traffic that crosses the lab.

use std::{fs, thread};

use nix::sys::signal::Signal;
use rsvpx_testkit::{Lab, Site, complains, is_running, items, named, parse, succeeds, wait_until};
use serde_json::{Value, json};

use crate::line::{H2, Line, Plan};

const ROUTED: &str = "host = [{ name = 'a' }, { name = 'b' }]
                      switch = [{ name = 's' }]
                      link = [{ ends = ['a', 's'] }, { ends = ['s', 'b'], bridge = 'x' }, { ends = ['s', 'b:spare'] }]";
const B: &str = "198.18.2.2";

fn lab_command(lab: &Lab, line: &str) -> std::process::Command {
    lab.site.lab(&line.split(' ').collect::<Vec<_>>())
}

#[track_caller]
fn run(lab: &Lab, line: &str) -> String {
    succeeds(&mut lab_command(lab, line))
}

fn listed(lab: &Lab) -> Value {
    parse(&run(lab, "list --json"))[0].take()
}

fn link_states(lab: &Lab) -> Value {
    items(&listed(lab)["links"]).iter().map(|link| link["state"].clone()).collect()
}

fn pid(lab: &Lab, switch: &str) -> Option<u64> {
    named(&listed(lab)["nodes"], switch)["switch"]["pid"].as_u64()
}

fn answers(lab: &Lab, node: &str, address: &str) -> bool {
    lab.command(node, &format!("ping -c 1 -W 1 {address}")).output().unwrap().status.success()
}

#[test]
fn a_link_that_returns_gets_its_static_routes_back() {
    let Some(lab) = Lab::up("returns", ROUTED) else { return };
    let routes = || ["a", "s", "b"].map(|node| lab.run(node, "ip route"));
    let before = routes();
    for (ends, states) in [("s a", json!(["down", "up", "up"])), ("b s:eth1", json!(["up", "down", "up"]))] {
        run(&lab, &format!("link {ends} down"));
        assert_eq!(link_states(&lab), states);
        assert!(!answers(&lab, "a", B));
        assert_ne!(routes(), before);

        run(&lab, &format!("link {ends} UP"));
        assert_eq!((link_states(&lab), routes()), (json!(["up", "up", "up"]), before.clone()));
        lab.run("a", &format!("ping -c 1 -w 20 {B}"));
    }

    lab.run("x", "ip link set eth1 down");
    assert_eq!(link_states(&lab), json!(["up", "down", "up"]));
    run(&lab, "link s:eth1 b up");
    lab.run("b", "ip route replace 198.18.1.0/24 via 198.18.3.1");
    let moved = routes();
    run(&lab, "link s:eth1 b blackhole");
    assert_eq!(routes(), moved);
    run(&lab, "link s:eth1 b up");

    lab.run("a", "ip link set eth0 down");
    assert!(run(&lab, "list").lines().any(|row| row.contains("a:eth0 s:eth0") && row.ends_with("down")));
    run(&lab, "link a s up");
    assert_eq!(routes(), before);
    run(&lab, &format!("down {}", lab.site.name));
    lab.site.assert_nothing_is_left();
}

/// Only LSPs join the two hosts, so the lost frames are labelled ones that XDP has forwarded.
#[test]
fn a_blackhole_loses_labelled_traffic_and_keeps_the_carrier() {
    let Some(line) = Line::new("blackhole", Plan { core_links: ["", "bridge = 'x'"], ..Plan::default() }) else {
        return;
    };
    line.join_hosts();
    line.await_hosts_joined();
    let read = |node, file: &str| line.run(node, &format!("cat /sys/class/net/{file}"));
    let carrier_changes = || [read("s2", "eth1/carrier_changes"), read("s3", "eth0/carrier_changes")];
    let before = carrier_changes();

    run(&line, "link s3 s2 blackhole");
    assert_eq!(link_states(&line), json!(["up", "up", "blackhole", "up"]));
    let delivered = read("x", "eth1/statistics/tx_packets");
    assert!(!answers(&line, "h1", H2));
    assert_eq!(read("x", "eth1/statistics/tx_packets"), delivered);

    run(&line, "link s2 s3 up");
    line.await_hosts_joined();
    assert_eq!(carrier_changes(), before);
}

#[test]
fn a_restart_replaces_the_process_and_keeps_its_files() {
    let Some(lab) = Lab::up("restarts", ROUTED) else { return };
    let (configuration, log) = (lab.folder().join("s.toml"), || fs::read_to_string(lab.file("s", "log")).unwrap());
    let (written, first_log) = (fs::read_to_string(&configuration).unwrap(), log());
    assert!(!first_log.is_empty());
    for (command, clean_stops) in [("restart --kill s", 0), ("restart s", 1)] {
        let old = pid(&lab, "s").unwrap();
        let answer = run(&lab, command);
        assert!(answer.contains(&format!("process {}.", pid(&lab, "s").unwrap())), "{answer}");
        assert!(!is_running(old));
        assert_eq!(log().lines().filter(|&line| line == "stopped").count(), clean_stops, "after {command}");
    }
    assert!(log().starts_with(&first_log));

    fs::write(&configuration, format!("colour = 'red'\n{written}")).unwrap();
    complains(&mut lab_command(&lab, "restart s"), "colour");
    assert_eq!(pid(&lab, "s"), None);
    assert!(run(&lab, "list").contains("not running"));

    fs::write(&configuration, written).unwrap();
    run(&lab, "restart s");
    let last = pid(&lab, "s").unwrap();
    run(&lab, &format!("down {}", lab.site.name));
    wait_until("the lab has ended the new switch", || !is_running(last));
}

#[test]
fn a_switch_that_has_crashed_is_started_again() {
    let Some(lab) = Lab::up("crashed", ROUTED) else { return };
    lab.signal("s", Signal::SIGKILL);
    run(&lab, "restart s");
    assert_eq!(items(&lab.show("s", "links")).len(), 3);
}

#[test]
fn restarts_at_once_take_turns_and_replace_a_hung_switch() {
    let Some(lab) = Lab::up("hung", ROUTED) else { return };
    lab.signal("s", Signal::SIGSTOP);
    let restart = || run(&lab, "restart --kill s");
    let answers = thread::scope(|scope| [scope.spawn(restart), scope.spawn(restart)].map(|it| it.join().unwrap()));
    let survivor = format!("process {}.", pid(&lab, "s").unwrap());
    assert_eq!(answers.iter().filter(|answer| answer.contains(&survivor)).count(), 1, "{answers:?}");
    assert_eq!(items(&lab.show("s", "links")).len(), 3);
}

#[test]
fn a_wrong_request_names_its_cause_and_changes_nothing() {
    let Some(lab) = Lab::up("wrong", ROUTED) else { return };
    let before = listed(&lab);
    for (command, cause) in [
        ("link s b down", "name one with its interfaces: s:eth1 b:eth0, s:eth2 b:spare"),
        ("link a b down", "no link has these two ends; a has a:eth0 s:eth0"),
        ("link a:eth7 s down", "no link has these two ends"),
        ("link s s down", "no link has these two ends"),
        ("link x s down", "no link ends at x"),
        ("link q s down", "there is no node q"),
        ("link a s blackhole", "has no bridge"),
        ("restart a", "a is not a switch"),
        ("restart --lab other s", "no such lab is up"),
    ] {
        complains(&mut lab_command(&lab, command), cause);
    }
    assert_eq!(listed(&lab), before);
}

#[test]
fn a_lab_without_a_copy_of_its_topology_hides_no_other_and_still_goes_down() {
    let Some(site) = Site::new("listed") else { return };
    assert!(succeeds(&mut site.lab(&["list"])).contains("No lab is up"));
    let pair = "host = [{ name = 'a' }, { name = 'b' }]\nlink = [{ ends = ['a', 'b'] }]";
    succeeds(&mut site.up(pair));
    let other = parse(&succeeds(&mut site.up_as(&format!("{}-other", site.name), pair)));
    fs::remove_file(site.labs.path().join(&site.name).join("topology")).unwrap();

    let labs = parse(&succeeds(&mut site.lab(&["list", "--json"])));
    assert!(labs[0]["problem"].as_str().unwrap().contains("no copy of its topology"), "{labs}");
    assert_eq!(labs[1], other);
    complains(&mut site.lab(&["link", "--lab", &site.name, "a", "b", "down"]), "bring it up again");
    assert!(succeeds(&mut site.down()).contains("is down"));
}
