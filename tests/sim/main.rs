//! `rsvpx sim`, judged by queueing theory and by the papers' examples.

mod link;
mod network;
mod routing;

use std::process::Command;

use rsvpx_testkit::{json_of, outcome_of, rsvpx};
use serde_json::Value;

fn sim(arguments: &str) -> Command {
    let mut command = rsvpx(&format!("sim {arguments}"));
    command.current_dir(env!("CARGO_MANIFEST_DIR"));
    command
}

/// A lone object becomes a list of one.
#[track_caller]
fn json(arguments: &str) -> Vec<Value> {
    match json_of(&mut sim(arguments)) {
        Value::Array(all) => all,
        only => vec![only],
    }
}

#[track_caller]
fn complaint(arguments: &str) -> String {
    let output = outcome_of(&mut sim(arguments));
    assert!(matches!(output.status.code(), Some(1 | 2)), "{output:?}");
    output.stderr
}

#[track_caller]
fn number(point: &Value, key: &str) -> f64 {
    point[key].as_f64().unwrap_or_else(|| panic!("no {key} in {point}"))
}

/// One 95% interval in twenty misses, so this allows half as much again.
#[track_caller]
fn assert_within(point: &Value, key: &str, expected: f64) {
    let (found, high) = (number(point, key), number(point, &format!("{key}_high")));
    assert!((found - expected).abs() <= 1.5 * (high - found), "{key} is not {expected} in {point}");
    assert!(high - found < 0.02, "the interval says too little: {point}");
}
