//! The JSON keys and CSV columns of the benchmarks that need root, which are also the form of their saved results.
//!
//! A benchmark's exit status may depend on the machine's speed, so these tests do not look at it.

use std::fs;

use rsvpx_testkit::{Lab, LabFolder, outcome_of, privileged, rsvpx};

use crate::listing::Listing;
use crate::network::BOTH_ENDS;
use crate::release::assert_kept;

const TESTBED_RUNS: &[(&str, &str)] = &[
    ("bench churn", "--duration 100ms"),
    ("bench forward", "--labels 100 --duration 50ms --frames 1000 --repeats 1"),
    ("bench listing", "--held 10 --duration 50ms"),
    ("bench overload", "--duration 100ms --busy 0"),
    ("bench queues", "--flows 100 --frames 1000 --repeats 1"),
    ("bench wire", "--duration 50ms --repeats 1 --in-flight 16"),
    ("demo", "--duration 100ms"),
];

const GENERATOR_RUNS: &[(&str, &str)] = &[
    ("bench calls", "--rate 100 --duration 1100ms"),
    ("bench calls", "--calls 1 --bandwidth 1Gbps"),
    ("bench search", "--min-rate 100 --max-rate 100 --duration 50ms --warm-up 10ms --repeats 1"),
];

/// With this much patience, a busy machine makes no call late and no trial invalid.
const PATIENT: &str = "--max-lag 30s --timeout 30s";

const DEVICE: &str = r#"
host = [{ name = "g" }]
switch = [{ name = "s" }]
link = [{ ends = ["g:head", "s"] }, { ends = ["s", "g:tail"], bandwidth = "100Mbps" }]
"#;

#[test]
fn every_key_of_the_testbed_benchmarks_is_kept() {
    if privileged::skipped() {
        return;
    }
    let (mut today, labs) = (Listing::default(), LabFolder::create());
    for (subject, flags) in TESTBED_RUNS {
        let mut command = labs.used_by(rsvpx(&format!("{subject} {flags} --json")));
        today.section(subject).add_shape(&outcome_of(&mut command).json());
    }
    assert_kept("testbed-benchmarks", &today);
}

#[test]
fn every_key_and_column_of_the_generator_is_kept() {
    let Some(lab) = Lab::up("generator", DEVICE) else { return };
    let (mut today, csv) = (Listing::default(), lab.site.folder.path().join("result.csv"));
    for (subject, flags) in GENERATOR_RUNS {
        let mut command = lab.rsvpx("g", &format!("{subject} {BOTH_ENDS} {PATIENT} {flags} --json --csv"));
        today.section(subject).add_shape(&outcome_of(command.arg(&csv)).json());
        today.section(subject).add_columns(&fs::read_to_string(&csv).unwrap());
    }
    assert_kept("generator", &today);
}
