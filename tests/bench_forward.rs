//! `rsvpx bench forward` and `rsvpx bench queues`, through the binary. Nothing here is about speed.

use rsvpx_testkit::{LabFolder, json_of, privileged, rsvpx};
use serde_json::{Value, json};

/// `None` if privileged tests are skipped.
fn report(arguments: &str) -> Option<Value> {
    if privileged::skipped() {
        return None;
    }
    let labs = LabFolder::create();
    let report = json_of(&mut labs.used_by(rsvpx(arguments)));
    assert!(labs.names().is_empty(), "a lab is left");
    Some(report)
}

#[test]
fn every_frame_of_a_bounded_flow_passes_its_queue() {
    let Some(report) = report("bench queues --flows 1000 --frames 10000 --repeats 2") else { return };
    assert!(report["switch"]["received"] == 20_000 && report["echo"]["received"] == 20_000, "{report}");
    assert!(report["scheduled"].as_u64() > Some(20_000), "{report}");
}

#[test]
fn every_frame_arrives_with_the_label_of_its_own_lsp() {
    // More LSPs than the generator has slots, so that it reuses them.
    let Some(report) = report("bench forward --labels 5000 --duration 300ms --frames 10000 --repeats 2") else {
        return;
    };
    assert_eq!((&report["labels"], &report["io"], &report["problems"]), (&json!(5000), &json!("copy"), &json!([])));
    let count = |part: &Value, key: &str| part[key].as_u64().unwrap();
    let churn = &report["churn"];
    assert!(count(churn, "calls") > 0 && count(churn, "sent") > 0, "{churn}");
    assert!(churn["received"] == churn["sent"] && churn["switched"] == churn["sent"], "{churn}");
    for lane in ["switch", "bare_redirect", "direct"].map(|lane| &report["swapping"][lane]) {
        assert_eq!(lane["rounds"].as_array().unwrap().len(), 2);
        assert!(lane["sent"] == 20_000 && lane["received"] == 20_000 && lane["misdirected"] == 0, "{lane}");
    }
}
