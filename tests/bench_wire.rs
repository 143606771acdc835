//! `rsvpx bench wire`, through the binary. Nothing here is about speed.

use rsvpx_testkit::{LabFolder, json_of, privileged, rsvpx};
use serde_json::json;

#[test]
fn every_contender_is_measured_as_what_it_claims_to_be_and_nothing_is_lost() {
    if privileged::skipped() {
        return;
    }
    let labs = LabFolder::create();
    let report = json_of(&mut labs.used_by(rsvpx("bench wire --duration 100ms --repeats 2")));
    assert!(labs.names().is_empty(), "a lab is left");

    assert_eq!((&report["lost"], &report["problems"]), (&json!(0), &json!([])));
    for (contender, key, io) in [
        ("switch", "calls_per_second", "copy"),
        ("echo", "echo_calls_per_second", "copy"),
        ("socket", "socket_calls_per_second", "socket"),
        ("bundled", "bundled_calls_per_second", "copy"),
    ] {
        let series = &report[contender];
        assert!(report[key].as_f64() > Some(0.0) && series["line_rate_share"].as_f64() > Some(0.0), "{report}");
        assert_eq!(series["rounds"].as_array().unwrap().len(), 2);
        assert_eq!(report[key], series["min_calls_per_second"], "the median of two is the slower");
        assert_eq!(series["io"], io);
        assert_eq!(series["bundles"] != 0, contender == "bundled");
    }
    let rate = |key: &str| report[key].as_f64().unwrap();
    let ratio = report["switch_to_echo"]["ratio"].as_f64().unwrap();
    assert!((ratio * rate("echo_calls_per_second") - rate("calls_per_second")).abs() < 0.01);
}
