//! Delay bounds in virtual time. `scripts/weaken-delay-bounds` shows that this fails if the switch itself is weakened.

use rsvpx_bench::delay::{Outcome, Plan, Sabotage};

fn run(packets: u64, sabotage: Option<Sabotage>) -> Outcome {
    Plan { packets, seed: 1, sabotage }.run(|_| {}).unwrap()
}

#[test]
fn no_conforming_packet_in_a_million_is_late_or_lost() {
    let outcome = run(1_000_000, None);
    assert!(outcome.passed(), "{outcome:?}");
    // The networks were under the strain that this is about.
    assert!(outcome.packets >= 1_000_000 && outcome.refused > outcome.admitted, "{outcome:?}");
    assert!(outcome.policed > 100_000 && outcome.best_effort_dropped > 100_000, "{outcome:?}");
    assert!(outcome.resizes > 20 && outcome.sent_by_deadline > 100_000, "{outcome:?}");
    assert!(outcome.closest_to_bound > 0.7, "{outcome:?}");
}

#[test]
fn admission_that_ignores_the_growth_of_bursts_loses_packets() {
    assert!(run(50_000, Some(Sabotage::HiddenBunching)).lost > 0);
}

#[test]
fn overbooked_links_make_packets_late() {
    assert!(run(50_000, Some(Sabotage::Overbooking)).late > 0);
}
