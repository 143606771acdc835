//! `rsvpx check`, through the binary.

use std::fs;

use rsvpx_testkit::{Outcome, items, outcome_of, reference_folder, rsvpx};
use serde_json::{Value, json};

fn check(arguments: &[&str]) -> Outcome {
    outcome_of(rsvpx("check").args(arguments))
}

#[test]
fn prints_the_summary_that_the_manual_shows() {
    let file = "examples/mpls-switch.toml";
    for arguments in [&[file][..], &["-c", file]] {
        let output = check(arguments);
        assert!(output.status.success());
        let shown = format!("$ rsvpx check {file}\n{}```", output.stdout);
        assert!(include_str!("../docs/configuration.md").contains(&shown), "{shown}");
    }
}

#[test]
fn json_has_the_settings() {
    let report = check(&["--json", "examples/sonet-switch.toml"]).json();
    assert_eq!((&report["valid"], &report["error"]), (&json!(true), &Value::Null));
    assert_eq!((&report["switching"], &report["slots"]), (&json!("sonet"), &json!(192 + 48 + 48)));
    assert_eq!(
        report["links"],
        json!([{
            "interface": "eth1", "address": "198.51.100.2/24", "bandwidth": null, "scheduler": null, "queues": [],
            "bandwidth_model": null, "te_metric": null, "admin_groups": null, "constraints": [],
        }])
    );
}

#[test]
fn a_wrong_file_fails_and_is_explained() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, "[[link]]\ninterface = 'eth0'\nbandwith = '1G'\n").unwrap();
    let (path, problem) = (file.path().to_str().unwrap(), "unknown key; did you mean `bandwidth`?");

    let output = check(&[path]);
    assert_eq!((output.status.code(), &output.stdout[..]), (Some(1), ""));
    assert_eq!(output.stderr, format!("rsvpx: {path}, line 3, link.bandwith: {problem}\n"));

    let output = check(&["--json", path]);
    assert_eq!(output.status.code(), Some(1));
    let error = json!({ "file": path, "line": 3, "key": "link.bandwith", "problem": problem });
    assert_eq!(output.json(), json!({ "valid": false, "error": error }));
}

#[test]
fn the_reference_files_load_as_they_are() {
    let Some(folder) = reference_folder("configs") else { return };
    for (name, router_id) in [("mpls", "198.18.0.2"), ("cisco", "210.0.0.2"), ("sonet", "198.19.0.2")] {
        let report = check(&["--json", &format!("{}/{name}-transit.toml", folder.display())]).json();
        assert_eq!((&report["error"], &report["router_id"]), (&Value::Null, &json!(router_id)));
    }
}

#[test]
fn the_summary_says_how_tunnels_are_engineered() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let text = "frr = { igp = 'isis' }
        link = [{ interface = 'eth1', te_metric = 20, admin_groups = 0x11 }]
        [[tunnel]]
        destination = '192.0.2.8'
        [[tunnel]]
        name = 'east'
        destination = '192.0.2.9'
        exclude = 0x10
        exclude_nodes = ['192.0.2.5']
        hop_limit = 4
        auto_bandwidth = { min = '1M', max = '1G' }";
    fs::write(&file, text).unwrap();
    let path = file.path().to_str().unwrap();

    let summary = check(&[path]).stdout;
    for line in [
        "IS-IS through FRR at /var/run/frr: bandwidth is advertised after a change of 10%, and every 3m",
        "the tunnel east to 192.0.2.9 takes the path of least TE metric, with none of groups 0x10, \
         without node 192.0.2.5, within 4 hops",
        "the tunnel east to 192.0.2.9 follows its traffic from 1Mbps to 1Gbps: every 5m, after a change of 10%",
        "cspf tunnels look for a better path every 5m",
        "eth1 has TE metric 20 and admin groups 0x11",
    ] {
        assert!(summary.lines().any(|it| it == line), "no {line:?} in {summary}");
    }
    let report = check(&["--json", path]).json();
    assert_eq!((&report["frr"]["igp"], &report["links"][0]["te_metric"]), (&json!("isis"), &json!(20)));
    let [tunnel] = items(&report["engineered_tunnels"]) else { panic!("{report}") };
    assert_eq!((&tunnel["routing"], &tunnel["constraints"]["hop_limit"]), (&json!("cspf"), &json!(4)));
}
