//! `rsvpx bench routes`, through the binary. Nothing here is about speed.

mod privileged;

use std::process::Command;

use serde_json::Value;

#[test]
fn every_hello_is_answered_while_routes_are_loaded_and_changed() {
    if privileged::skipped() {
        return;
    }
    let arguments = ["bench", "routes", "--routes", "20000", "-d", "300ms", "--scheduler", "--json"];
    let output = Command::new(env!("CARGO_BIN_EXE_rsvpx")).args(arguments).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(report["changes_per_second"].as_f64() > Some(0.0) && report["io"] == "copy", "{report}");
    for trial in ["loading", "quiet", "changing"].map(|name| &report[name]) {
        assert!(trial["hellos"].as_u64() > Some(0) && trial["unanswered"] == 0, "{report}");
        assert!(trial["busy_share"].is_f64() && trial["hello_us"]["p99"].as_f64() > Some(0.0), "{report}");
    }
}
