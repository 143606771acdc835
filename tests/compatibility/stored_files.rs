//! What today's binary makes of each release's configurations, topologies and capture.
//!
//! The listings hold values that follow from a file alone. They leave out labels, which are the switch's own choice.

use std::fs;
use std::path::Path;

use rsvpx_testkit::{Lab, Running, Site, items, json_of, parse, privileged, rsvpx, succeeds};
use serde_json::Value;
use tempfile::NamedTempFile;

use crate::listing::{Listing, Section};
use crate::release::{Release, assert_kept_with, name_of};

/// The keys of a tunnel that repeat what was asked for.
const REQUEST: &str = "name destination bandwidth max_delay_us burst interval_us defer_us routing prefixes \
                       setup_priority holding_priority kept_up";

/// What a running switch shows of its settings: each subject, with the keys that traffic does not change.
const SETTINGS: &[(&str, &str)] = &[
    ("links", "interface mtu addresses bandwidth receive_queues"),
    ("ports", "id neighbor remote_id slots"),
    ("queues", "link kind configured_delay_us"),
    ("tunnels", REQUEST),
];

/// A host with the interfaces that the configurations name.
const THREE_LINKS: &str = r#"
host = [{ name = "box" }, { name = "far" }]
link = [{ ends = ["box:eth1", "far"] }, { ends = ["box:eth2", "far"] }, { ends = ["box:eth3", "far"] }]
"#;

fn check(file: &Path) -> Value {
    json_of(rsvpx("check").arg(file))
}

fn add_running_switch(section: &mut Section, site: &Site, node: &str) {
    for (subject, keys) in SETTINGS {
        let shown = parse(&succeeds(&mut site.exec(node, &format!("rsvpx show {subject} --json"))));
        for (index, item) in items(&shown).iter().enumerate() {
            section.add_values_of(&format!("{node} {subject}.{index}"), item, keys);
        }
    }
}

/// The text as Windows may save it: UTF-16 with a byte-order mark, and CRLF.
fn saved_on_windows(text: &str) -> Vec<u8> {
    format!("\u{feff}{}", text.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect()
}

fn checked_configurations(release: &Release) -> Listing {
    let (mut listing, copy) = (Listing::default(), NamedTempFile::new().unwrap());
    for file in release.files_in("configurations") {
        let summary = check(&file);
        listing.section(name_of(&file)).add_values("check", &summary);
        fs::write(&copy, saved_on_windows(&fs::read_to_string(&file).unwrap())).unwrap();
        assert_eq!(check(copy.path()), summary, "{} in UTF-16", name_of(&file));
    }
    listing
}

fn running_configurations(release: &Release) -> Listing {
    let (mut listing, lab) = (Listing::default(), Lab::up("configured", THREE_LINKS).unwrap());
    for file in release.files_in("configurations") {
        let mut run = lab.rsvpx("box", "run --io socket -c");
        run.arg(&file).args(if items(&check(&file)["links"]).is_empty() { &["-i", "eth1"][..] } else { &[] });
        let _switch = Running::switch(&mut run);
        let section = listing.section(name_of(&file));
        add_running_switch(section, &lab.site, "box");
        section.add_values_of("box resources", &lab.show("box", "resources"), "max_connections");
        for neighbor in items(&lab.show("box", "neighbors")) {
            section.add_values_of(&format!("box neighbor {}", neighbor["address"]), neighbor, "node link key_id");
        }
    }
    listing
}

/// The outcomes of random calls are left out, since a better switch would change them.
fn simulations(release: &Release) -> Listing {
    let mut listing = Listing::default();
    for file in release.files_in("simulations") {
        let section = listing.section(name_of(&file));
        // The Erlangs of a load follow from the links' capacities, the switches' weights and the traffic's pairs.
        let point = json_of(rsvpx("sim network --link-load 0.01 --calls 32").arg(&file));
        section.add("point", [format!("erlangs={:.6}", point["erlangs"].as_f64().unwrap())]);
        if fs::read_to_string(&file).unwrap().parse::<toml::Table>().unwrap().contains_key("call") {
            for (index, call) in items(&json_of(rsvpx("sim network --interruptible").arg(&file))).iter().enumerate() {
                let key = format!("call.{index:02}");
                section.add_values_of(&key, call, "from to path");
                section.add_values_of(&key, &call["tunnel"], "bandwidth max_delay_us burst interval_us routing state");
            }
        }
    }
    listing
}

fn add_routes(section: &mut Section, site: &Site, node: &str) {
    for route in items(&parse(&succeeds(&mut site.exec(node, "ip -json route")))) {
        if let (Some(prefix), Some(gateway)) = (route["dst"].as_str(), route["gateway"].as_str()) {
            section.add(&format!("{node} routes"), [format!("{prefix}>{gateway}")]);
        }
    }
}

fn labs(release: &Release) -> Listing {
    let mut listing = Listing::default();
    for file in release.files_in("labs") {
        // The lab gets a name of its own, since the user may have the example up.
        let text = fs::read_to_string(&file).unwrap();
        let (comments, named) = text.split_once("\nname = ").unwrap();
        let site = Site::new("stored").unwrap();
        let report = parse(&succeeds(&mut site.up(&format!("{comments}\n{}", named.split_once('\n').unwrap().1))));
        listing.section("lab up").add_shape(&report);
        let section = listing.section(name_of(&file));
        for node in items(&report["nodes"]) {
            let name = node["name"].as_str().unwrap();
            for interface in items(&node["interfaces"]) {
                section.add_values(&format!("{name} {}", interface["name"].as_str().unwrap()), &interface["address"]);
            }
            add_routes(section, &site, name);
            if !node["switch"].is_null() {
                let configuration = site.labs.path().join(format!("{}/{name}.toml", site.name));
                section.add_values(&format!("{name} check"), &check(&configuration));
                add_running_switch(section, &site, name);
            }
        }
    }
    listing
}

fn capture(release: &Release) -> Listing {
    let mut listing = Listing::default();
    for message in items(&json_of(&mut release.rsvpx("decode capture.pcapng"))) {
        let section = listing.section(&format!("frame {}", message["frame"]));
        section.add_values_of("message", message, "time interface source destination type error");
        for (index, object) in items(&message["objects"]).iter().enumerate() {
            let mut object = object.clone();
            // A later release may show fields in place of the bytes.
            object.as_object_mut().unwrap().remove("hex");
            section.add_values(&format!("object.{index:02}"), &object);
        }
    }
    listing
}

#[test]
fn every_configuration_means_what_it_meant() {
    assert_kept_with("configurations", checked_configurations);
}

#[test]
fn every_configuration_starts_the_switch_that_it_started() {
    if !privileged::skipped() {
        assert_kept_with("configurations-running", running_configurations);
    }
}

#[test]
fn every_topology_simulates_the_network_that_it_simulated() {
    assert_kept_with("simulations", simulations);
}

#[test]
fn every_topology_builds_the_lab_that_it_built() {
    if !privileged::skipped() {
        assert_kept_with("labs", labs);
    }
}

#[test]
fn a_capture_holds_the_messages_that_it_held() {
    assert_kept_with("capture", capture);
}
