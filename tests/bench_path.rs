//! `rsvpx bench path`, through the binary. Nothing here is about speed.

use rsvpx_testkit::{json_of, privileged, rsvpx};

#[test]
fn the_paths_are_dijkstras_and_every_hello_is_answered_while_the_database_is_read() {
    if privileged::skipped() {
        return;
    }
    let report = json_of(&mut rsvpx("bench path --routers 100 --links 400 -d 200ms"));
    assert!(report["wrong"] == 0 && report["path_us"]["p50"].as_f64() > Some(0.0), "{report}");
    assert!(report["readings"].as_u64() >= Some(2) && report["io"] == "copy", "{report}");
    for trial in ["quiet", "reading"].map(|name| &report[name]) {
        assert!(trial["hellos"].as_u64() > Some(0) && trial["unanswered"] == 0, "{report}");
    }
}
