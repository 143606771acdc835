//! `rsvpx bench routes`, through the binary. Nothing here is about speed.

use rsvpx_testkit::{json_of, privileged, rsvpx};

#[test]
fn every_hello_is_answered_while_routes_are_loaded_and_changed() {
    if privileged::skipped() {
        return;
    }
    let report = json_of(&mut rsvpx("bench routes --routes 20000 -d 300ms --scheduler"));
    assert!(report["changes_per_second"].as_f64() > Some(0.0) && report["io"] == "copy", "{report}");
    for trial in ["loading", "quiet", "changing"].map(|name| &report[name]) {
        assert!(trial["hellos"].as_u64() > Some(0) && trial["unanswered"] == 0, "{report}");
        assert!(trial["busy_share"].is_f64() && trial["hello_us"]["p99"].as_f64() > Some(0.0), "{report}");
    }
}
