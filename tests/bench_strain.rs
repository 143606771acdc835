//! `rsvpx bench churn`, `listing` and `overload`, through the binary. Nothing here is about speed or memory.

use rsvpx_testkit::{outcome_of, privileged, rsvpx};
use serde_json::Value;

fn bench(arguments: &str) -> Value {
    outcome_of(&mut rsvpx(&format!("bench {arguments} --json"))).json()
}

#[test]
fn churn_leaves_nothing_behind() {
    if privileged::skipped() {
        return;
    }
    for report in ["churn -d 1s", "churn -d 1s --sonet"].map(bench) {
        assert!(report["calls"].as_u64() > Some(0) && report["failed"] == 0 && report["reserved"] == 0, "{report}");
        for key in ["connections", "entries", "labels", "slots", "frames"] {
            assert_eq!(report["left"][key], 0, "{key}");
        }
    }
}

#[test]
fn a_list_has_every_standing_connection_while_calls_come_and_go() {
    if privileged::skipped() {
        return;
    }
    let report = bench("listing --held 5000 -d 100ms");
    assert!(report["listed"].as_u64() >= Some(5000) && report["failed"] == 0, "{report}");
}

#[test]
fn overload_ends_no_standing_connection() {
    if privileged::skipped() {
        return;
    }
    let report = bench("overload -d 300ms");
    assert!(report["calls_per_second"].as_f64() > Some(0.0), "{report}");
    assert!(report["connections_after"].as_u64() >= Some(1000), "{report}");
}
