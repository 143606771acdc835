//! JSON, CSV and HTML.

use rsvpx_bench::calls::Load;
use rsvpx_bench::report::{Conditions, Render, Report};
use rsvpx_ports::Mode;
use serde_json::Value;

use crate::rig::{Rig, calls};
use crate::search::{search, with_capacity};

const HOSTILE: &str = "=cmd(\"x\"),<script>&";

fn report<T>(result: T) -> Report<T> {
    Report { conditions: Conditions { io: Mode::Copy, cores: vec![3], cpu: HOSTILE.into() }, result }
}

fn column(report: &impl Render, name: &str) -> Vec<String> {
    let csv = report.to_csv().unwrap();
    let mut reader = csv::Reader::from_reader(&csv[..]);
    let index = reader.headers().unwrap().iter().position(|heading| heading == name).unwrap();
    reader.records().map(|row| row.unwrap()[index].to_owned()).collect()
}

fn assert_documented(value: &Value) {
    let manual = include_str!("../../../docs/benchmarking.md");
    match value {
        Value::Array(items) => items.iter().for_each(assert_documented),
        Value::Object(entries) => entries.iter().for_each(|(key, value)| {
            assert!(manual.contains(&format!("`{key}`")), "the manual does not explain `{key}`");
            assert_documented(value);
        }),
        _ => {}
    }
}

#[test]
fn the_manual_explains_every_json_key() {
    assert_documented(&serde_json::to_value(report(search(|_| with_capacity(500)))).unwrap());
}

#[test]
fn csv_has_a_row_for_each_second_or_trial() {
    let trial = report(Rig::new().run(&calls(2000)));
    assert_eq!(column(&trial, "offered_calls_per_second")[0], "1000");
    assert_eq!(column(&trial, "p99_us"), ["100", "100"]);
    assert_eq!(column(&trial, "cpu")[0], format!("'{HOSTILE}"));

    let search = report(search(|_| with_capacity(500)));
    assert_eq!(column(&search, "asked_calls_per_second")[..3], ["200", "400", "800"]);
    assert_eq!(column(&search, "verdict")[..3], ["passed", "passed", "failed"]);
    assert_eq!(column(&search, "timeout").len(), search.result.trials.len());
}

#[test]
fn html_stands_alone_and_keeps_text_as_text() {
    let pages = [report(Rig::new().run(&calls(2000))).to_html(), report(search(|_| with_capacity(500))).to_html()];
    for page in pages.map(Result::unwrap) {
        assert!(page.contains("<circle") && page.contains("&lt;script&gt;&amp;"));
        assert!(!["<script", "<link", "src=", "href="].iter().any(|outside| page.contains(outside)));
    }
}

#[test]
fn a_trial_without_answers_still_has_a_report() {
    let mut rig = Rig::new();
    rig.mischief = Box::new(|_| Vec::new());
    let report = report(rig.run(&Load { calls: Some(5), ..Load::default() }));
    assert!(report.to_html().unwrap().contains("No latency was measured"));
    assert_eq!(serde_json::to_value(&report).unwrap()["latency_us"], Value::Null);
    assert_eq!(report.summary().last().unwrap().1, "5 timeout: no Resv came in time");
}
