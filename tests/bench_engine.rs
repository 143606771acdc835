//! `rsvpx bench engine`, through the binary. Nothing here is about speed.

use std::process::Command;

use rsvpx_testkit::{complains, json_of, rsvpx};
use serde_json::Value;

fn bench(flags: &str) -> Command {
    rsvpx(&format!("bench engine --trial 2ms {flags}"))
}

fn report(flags: &str) -> Value {
    json_of(&mut bench(flags))
}

#[test]
fn mpls_and_sonet_calls_come_out_right_beside_their_floor() {
    for (flags, switching) in [("", "mpls"), ("--sonet", "sonet")] {
        let report = report(flags);
        assert_eq!((report["switching"].as_str(), report["held"].as_u64()), (Some(switching), Some(1024)));
        assert!(
            report["calls_per_second"].as_f64() > Some(0.0) && report["floor_calls_per_second"].as_f64() > Some(0.0)
        );
        assert!(report["unbatched"]["p50_ns"].as_u64() <= report["unbatched"]["p99_ns"].as_u64());
        assert!(report["baseline_calls_per_second"].is_null());
    }
}

#[test]
fn two_workers_hand_half_of_the_messages_over_and_lose_none() {
    if std::thread::available_parallelism().unwrap().get() < 2 {
        complains(&mut bench("--json --workers 2"), "each worker needs a core");
        return;
    }
    let report = report("--workers 2");
    assert!((0.45..0.55).contains(&report["handed_over_share"].as_f64().unwrap()), "{report}");
    assert!(report["baseline_calls_per_second"].as_f64() > Some(0.0));
}

#[test]
fn an_impossible_plan_is_refused_with_its_limit() {
    complains(&mut bench("--json --held 2000000"), "between 1 and 1000000");
}

#[test]
fn bounded_calls_come_out_right_beside_plain_ones() {
    let report = report("--bounded");
    assert!(report["bounded"] == true && report["baseline_calls_per_second"].as_f64() > Some(0.0), "{report}");
}

#[test]
fn signed_calls_stay_on_the_fast_path() {
    for algorithm in ["hmac-md5", "hmac-sha-256"] {
        assert_eq!(report(&format!("--signed {algorithm}"))["signed"], true);
    }
}

#[test]
fn standing_lsps_outlive_their_lifetime() {
    for command in ["bench refresh --held 5000", "bench refresh --held 5000 --summary"] {
        let report = json_of(&mut rsvpx(command));
        assert!(report["connections"] == 5000 && report["refreshes_received"] == 60_000, "{report}");
    }
}
