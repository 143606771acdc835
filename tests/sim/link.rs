//! Ten slots. The expected values are Erlang's B formula, and the loss of an M/M/n queue with a fixed patience.

use crate::{assert_within, complaint, json, number};

#[track_caller]
fn assert_blocking<const N: usize>(arguments: &str, expected: &[[f64; N]]) {
    let points = json(&format!("link --slots 10 --calls 60000 {arguments}"));
    assert_eq!(points.len(), expected.as_flattened().len());
    points
        .iter()
        .zip(expected.as_flattened())
        .for_each(|(point, &blocking)| assert_within(point, "blocking", blocking));
}

#[test]
fn an_immediate_call_also_holds_its_round_trip() {
    assert_blocking(
        "--scheme immediate --load 6:12:2 --round-trip 0.5,1",
        &[[0.1680, 0.3019, 0.4103, 0.4935], [0.3019, 0.4406, 0.5380, 0.6079]],
    );
}

#[test]
fn a_timed_call_does_not() {
    let expected =
        [[0.0431, 0.1217, 0.2146, 0.3019], [0.0055, 0.0342, 0.1035, 0.1996], [0.0007, 0.0116, 0.0682, 0.1774]];
    assert_blocking("--scheme timed --load 6:12:2 --round-trip 1 --wait 0,0.5,1", &expected);
    let points = json("link --scheme immediate,timed --load 10 --round-trip 0.5 --wait 0.5 --calls 60000");
    assert_within(&points[0], "utilization", 0.590);
    assert_within(&points[1], "utilization", 0.897);
    assert_within(&points[1], "blocking", 0.1035);
}

#[test]
fn a_deferred_call_waits_up_to_its_bound() {
    assert_blocking(
        "--scheme immediate,deferred --load 5,6,8 --wait 0.125",
        &[[0.0184, 0.0431, 0.1217], [0.0098, 0.0255, 0.0855]],
    );
}

#[test]
fn bursts_hurt_and_retries_and_mixes_lie_between() {
    let blocking = |arguments: &str| -> Vec<f64> {
        json(&format!("link --load 9 --wait 0.5 --calls 40000 {arguments}"))
            .iter()
            .map(|it| number(it, "blocking"))
            .collect()
    };
    assert!(blocking("--scheme deferred,retry-2,immediate").is_sorted());
    assert!(blocking("--scheme timed,timed:50+immediate:50,immediate --round-trip 0.5").is_sorted());
    let arrivals = blocking("--scheme immediate --arrivals poisson,bursty");
    assert!(arrivals[1] > arrivals[0] * 1.05, "{arrivals:?}");
}

#[test]
fn the_seed_decides_and_the_files_have_every_point() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str| folder.path().join(name).display().to_string();
    let run = |seed: u32| {
        json(&format!(
            "link --load 8,9 --calls 2000 --seed {seed} --csv {} --plot utilization={}",
            file("a.csv"),
            file("a.svg")
        ))
    };
    let points = run(1);
    assert!(points[0]["blocked"] != run(2)[0]["blocked"] && points == run(1));
    let rows = std::fs::read_to_string(file("a.csv")).unwrap();
    assert!(rows.lines().count() == 3 && rows.contains(&points[1]["blocking"].to_string()), "{rows}");
    assert_eq!(std::fs::read_to_string(file("a.svg")).unwrap().matches("<circle").count(), 2);
}

#[test]
fn bad_arguments_are_named() {
    for (arguments, words) in [
        ("--load 0", "from 0.001"),
        ("--load 9:1:1", "upwards"),
        ("--load 1 --scheme soon", "retry-N"),
        ("--load 90000", "at once"),
    ] {
        assert!(complaint(&format!("link {arguments}")).contains(words), "{arguments}");
    }
}
