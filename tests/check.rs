//! `rsvpx check`, through the binary.

use std::fs;

use rsvpx_testkit::{Outcome, outcome_of, reference_folder, rsvpx};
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
