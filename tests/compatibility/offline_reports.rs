//! The JSON keys, CSV columns and exit statuses of the commands that need no privileges.

use std::fs;

use rsvpx_testkit::{items, json_of, outcome_of, rsvpx};
use tempfile::TempDir;

use crate::listing::Listing;
use crate::messages::pcap_of_every_form;
use crate::release::{Release, assert_kept_with};

/// Each subject with a run of it. A run sees the release's files, and a subject's runs fill each other's nulls.
const RUNS: &[(&str, &str)] = &[
    ("bench calendar", ""),
    ("bench delay", "--packets 1000"),
    ("bench engine", "--trial 1ms --held 100000"),
    ("bench refresh", "--held 10"),
    ("check", "configurations/every-key.toml"),
    ("decode", "capture.pcapng"),
    ("sim link", "--load 5 --calls 100 --wait 0.5"),
    ("sim link", "--load 5,6 --calls 100 --scheme immediate,timed,retry-1 --wait 0.5"),
    ("sim network", "simulations/path.toml --link-load 0.5 --calls 100 --routing lcc --update-period 1"),
    ("sim network", "simulations/five-nodes.toml --interruptible"),
];

/// Runs that must keep their exit status.
const FAILURES: &[&str] = &["check missing.toml", "check --no-such-flag", "decode configurations/limits.toml"];

fn add_decoded_objects(listing: &mut Listing, scratch: &TempDir) {
    let capture = scratch.path().join("forms.pcap");
    fs::write(&capture, pcap_of_every_form()).unwrap();
    let messages = json_of(rsvpx("decode").arg(capture));
    listing.section("decode").add_shape(&messages);
    // The shape alone would not tell which object has which fields.
    for object in items(&messages).iter().flat_map(|message| items(&message["objects"])) {
        let fields =
            object.as_object().unwrap().keys().filter(|key| !["class", "c_type", "name", "hex"].contains(&&key[..]));
        let name = object["name"].as_str().map(|name| format!("name={name}"));
        let form = format!("class {} c_type {}", object["class"], object["c_type"]);
        listing.section("decode objects").add(&form, fields.cloned().chain(name));
    }
}

fn collect(release: &Release) -> Listing {
    let (mut listing, scratch) = (Listing::default(), TempDir::new().unwrap());
    let written = scratch.path().join("written");
    for (subject, arguments) in RUNS {
        listing.section(subject).add_shape(&json_of(&mut release.rsvpx(&format!("{subject} {arguments}"))));
    }
    for arguments in FAILURES {
        let status = outcome_of(&mut release.rsvpx(arguments)).status;
        listing.section("exit status").add(arguments, status.code().map(|code| code.to_string()));
    }
    add_decoded_objects(&mut listing, &scratch);

    let mut replay = release.rsvpx("replay -c configurations/sonet-switch.toml capture.pcapng -o");
    listing.section("replay").add_shape(&json_of(replay.arg(&written)));

    json_of(rsvpx("sim link --load 5 --calls 100 --csv").arg(&written));
    listing.section("sim link").add_columns(&fs::read_to_string(&written).unwrap());

    fs::write(&written, "refresh_period = 30").unwrap();
    listing.section("check").add_shape(&outcome_of(rsvpx("check --json").arg(&written)).json());
    listing
}

#[test]
fn every_key_of_the_unprivileged_commands_is_kept() {
    assert_kept_with("offline-reports", collect);
}
