//! Rates, latencies, held calls, and who is blamed for a delay. All times are virtual.

use std::time::Duration;

use rsvpx_admission::Bandwidth;
use rsvpx_bench::calls::{Failure, Load, Rate, Side, Verdict};
use rsvpx_wire::MessageType::{Path, PathTear, Resv};

use crate::rig::{HOP_DELAY, Rig, at_once, calls, faults, ms};

#[test]
fn a_sound_device_completes_the_asked_rate() {
    let mut rig = Rig::new();
    rig.setup.head.as_mut().unwrap().station.speed = Some(Bandwidth::from_bits_per_second(10_000_000));
    let trial = rig.run(&Load { calls: None, duration: Some(ms(3000)), ..calls(0) });
    assert_eq!((trial.verdict, trial.counts.completed), (Verdict::Passed, 3000));
    assert_eq!([trial.offered_rate, trial.completed_rate], [Rate(1000.0); 2]);
    assert_eq!(trial.latency.unwrap().p999, 2 * HOP_DELAY);
    assert_eq!([0, 1].map(|second| trial.samples[second].offered_rate), [Rate(1000.0); 2]);

    let from_head = rig.sent.iter().filter(|(_, side, _)| *side == Side::Head);
    let bits: usize = from_head.map(|(_, _, frame)| (frame.len() + 24) * 8).sum();
    assert_eq!(trial.line_rate_share, Some(bits as f64 / 30e6));
}

#[test]
fn refreshes_after_the_last_call_do_not_add_to_the_share_of_line_rate() {
    let [brief, long] = [ms(2000), ms(200_000)].map(|hold| {
        let mut rig = Rig::new();
        rig.setup.head.as_mut().unwrap().station.speed = Some(Bandwidth::from_bits_per_second(10_000_000));
        rig.run(&Load { hold, ..calls(1000) }).line_rate_share.unwrap()
    });
    assert!(brief > 0.0 && brief == long, "{brief} and {long}");
}

#[test]
fn a_slow_answer_shows_in_the_high_percentiles() {
    let trial = Rig::spoiling(Resv, |resv| vec![(ms(40), resv)]).run(&calls(1000));
    let latency = trial.latency.unwrap();
    assert_eq!(trial.verdict, Verdict::Passed);
    assert!(latency.p50 < 3 * HOP_DELAY);
    assert_eq!([latency.p99, latency.max], [ms(40) + 2 * HOP_DELAY; 2]);
}

#[test]
fn a_late_generator_makes_the_trial_invalid_and_hides_no_latency() {
    let mut rig = Rig::new();
    rig.stall = Some((ms(300), ms(100)));
    let trial = rig.run(&calls(1000));
    assert_eq!((trial.verdict, trial.counts.completed, trial.counts.sent_late), (Verdict::Invalid, 1000, 95));
    assert!(trial.latency.unwrap().max >= ms(100));
}

#[test]
fn a_generator_that_sleeps_through_the_end_is_late_too() {
    let mut rig = Rig::new();
    rig.stall = Some((ms(500), ms(10_000)));
    let trial = rig.run(&Load { calls: None, duration: Some(ms(1000)), ..calls(0) });
    assert_eq!((trial.verdict, trial.counts.offered, trial.counts.sent_late), (Verdict::Invalid, 500, 500));
}

#[test]
fn waiting_for_the_limit_is_not_blamed_on_the_generator() {
    let mut rig = Rig::new();
    rig.path_cost = ms(2);
    let trial = rig.run(&Load { in_flight: Some(4), ..calls(1000) });
    assert_eq!((trial.verdict, trial.counts.sent_late, trial.counts.failed), (Verdict::Failed, 0, 0));
    assert!(trial.counts.held_back > 900);
    assert!((495.0..505.0).contains(&trial.offered_rate.0));
    assert!(trial.latency.unwrap().max > ms(990));
}

#[test]
fn a_closed_loop_finds_the_capacity_of_the_device() {
    let mut rig = Rig::new();
    rig.path_cost = Duration::from_micros(100);
    let trial = rig.run(&Load { in_flight: Some(16), duration: Some(ms(2000)), ..Load::default() });
    assert_eq!((trial.verdict, trial.asked_rate), (Verdict::Passed, None));
    assert!((9990.0..=10_000.0).contains(&trial.completed_rate.0), "{}", trial.completed_rate);
    assert!(trial.samples.iter().all(|sample| sample.in_flight <= 16));
}

#[test]
fn held_calls_are_refreshed_at_both_ends() {
    let mut rig = Rig::new();
    let trial = rig.run(&Load { hold: ms(200_000), ..calls(10) });
    assert_eq!(trial.verdict, Verdict::Passed);
    assert_eq!([Path, Resv, PathTear].map(|kind| rig.packets(kind).len()), [70, 70, 10]);
}

#[test]
fn a_call_that_the_device_stops_refreshing_is_dropped() {
    for silenced in [Path, Resv] {
        let mut left = 10;
        let mut rig = Rig::new();
        rig.mischief = Box::new(move |packet| {
            left -= i32::from(packet.kind == silenced);
            if packet.kind == silenced && left < 0 { Vec::new() } else { at_once(packet) }
        });
        assert_eq!(faults(&rig.run(&Load { hold: ms(600_000), ..calls(10) })), [(Failure::Dropped, 10)]);
    }
}

#[test]
fn stopping_tears_every_call_down() {
    let mut rig = Rig::new();
    rig.stop_at = ms(1000);
    let trial = rig.run(&Load { hold: ms(60_000), ..calls(5000) });
    assert_eq!((trial.verdict, trial.counts.offered, trial.counts.completed), (Verdict::Unfinished, 1000, 1000));
    assert_eq!(rig.device.connections(), 0);
    assert!(trial.elapsed < ms(1100));
}
