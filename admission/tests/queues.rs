//! Guaranteed queues: what they take, and how they are resized.

use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rsvpx_admission::{Bandwidth, Demand, Place, QueueSet, QueueShape, Resizing, Service, Shortfall, Size};

const MS: Duration = Duration::from_millis(1);
const SERVICE: Service =
    Service { link_rate: megabits(100), processing_delay: Duration::from_millis(2), largest_packet: Size(1500) };

const fn megabits(rate: u64) -> Bandwidth {
    Bandwidth::from_bits_per_second(rate * 1_000_000)
}

/// Each of 20 Mbit/s.
fn queues(delays: &[u32], resizing: Option<Resizing>) -> QueueSet {
    let shapes: Vec<_> = delays.iter().map(|&delay| QueueShape { delay: MS * delay, rate: megabits(20) }).collect();
    QueueSet::new(&shapes, &SERVICE, resizing)
}

fn demand(rate: u64, burst: u64, budget: u32) -> Demand {
    Demand { rate: megabits(rate), burst: Size(burst), budget: Some(MS * budget) }
}

#[test]
fn a_queue_says_what_it_lacks() {
    let set = queues(&[20], None);
    // 18 ms at 20 Mbit/s, less three packets at the link's rate and one at its own.
    assert_eq!((set.queues()[0].buffer(), set.queues()[0].bursts().1), (Size(45_000), Size(42_600)));
    assert_eq!(set.admit(&demand(1, 1000, 19)), Err(Shortfall::Delay));
    assert_eq!(set.admit(&demand(21, 1000, 20)), Err(Shortfall::Rate));
    assert_eq!(set.admit(&demand(1, 42_601, 20)), Err(Shortfall::Burst));
    assert_eq!(set.promise(set.admit(&demand(20, 42_600, 20)).unwrap()), MS * 20);
}

#[test]
fn a_bound_gets_the_quickest_queue_that_fits_and_any_other_flow_the_slowest() {
    let set = queues(&[50, 10, 20], None);
    assert_eq!([15, 15, 1].map(|rate| set.admit(&demand(rate, 1000, 100)).unwrap().queue), [1, 2, 1]);
    assert_eq!(set.admit(&Demand { budget: None, ..demand(1, 1000, 0) }).unwrap().queue, 0);
}

#[test]
fn only_a_queue_under_the_threshold_shrinks() {
    for (booked, shrinks) in [(8000, true), (8600, false)] {
        let set = queues(&[20], Some(Resizing::default()));
        set.admit(&demand(1, booked, 20)).unwrap();
        assert_eq!(set.admit(&demand(1, 1000, 10)).is_ok(), shrinks);
        assert_eq!(set.queues()[0].delay() <= MS * 10, shrinks);
    }
}

#[test]
fn a_queue_grows_on_demand_up_to_its_smallest_promise() {
    let set = queues(&[20], Some(Resizing::default()));
    set.admit(&demand(1, 1000, 20)).unwrap();
    let tight = set.admit(&demand(1, 1000, 10)).unwrap();
    assert_eq!(set.admit(&demand(1, 30_000, 20)), Err(Shortfall::Burst));
    set.release(tight);
    assert!(set.queues()[0].delay() <= MS * 10);
    set.admit(&demand(1, 30_000, 20)).unwrap();
    assert!(set.queues()[0].delay() > MS * 14);
}

#[test]
fn a_queue_past_the_threshold_grows_as_soon_as_it_may() {
    for (grow_above, grows) in [(80, true), (100, false)] {
        let set = queues(&[20], Some(Resizing { grow_above, ..Resizing::default() }));
        let loose = Demand { budget: None, ..demand(0, 100, 0) };
        let tight = set.admit(&demand(1, 100, 10)).unwrap();
        while set.admit(&loose).is_ok() {}
        set.release(tight);
        assert_eq!(set.queues()[0].delay() == MS * 20, grows);
    }
}

#[track_caller]
fn assert_promises_kept(set: &QueueSet, held: &[(Place, Demand)]) {
    for (number, queue) in (0..).zip(set.queues()) {
        let own = || held.iter().filter(|(place, _)| place.queue == number);
        assert!(
            own()
                .all(|(place, demand)| queue.delay() <= set.promise(*place)
                    && Some(set.promise(*place)) <= demand.budget)
        );
        assert!(own().map(|(_, demand)| demand.burst.0).sum::<u64>() <= queue.bursts().1.0);
        assert!(own().map(|(_, demand)| demand.rate.bits_per_second()).sum::<u64>() <= 20_000_000);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..ProptestConfig::default() })]

    /// Two threads race, and each checks its own promises while the other resizes.
    #[test]
    fn resizing_breaks_no_promise(steps in prop::collection::vec((0..4u64, 100..9000u64, 3..60u32, any::<bool>()), 400)) {
        let set = queues(&[10, 50], Some(Resizing::default()));
        let play = |steps: &[(u64, u64, u32, bool)]| {
            let mut held = Vec::new();
            for &(rate, burst, budget, releases) in steps {
                let demand = demand(rate, burst, budget);
                if releases && !held.is_empty() {
                    let (place, _) = held.swap_remove(burst as usize % held.len());
                    set.release(place);
                } else {
                    held.extend(set.admit(&demand).map(|place| (place, demand)));
                }
                assert_promises_kept(&set, &held);
            }
            held
        };
        let held = std::thread::scope(|scope| {
            let other = scope.spawn(|| play(&steps[..200]));
            [play(&steps[200..]), other.join().unwrap()].concat()
        });
        assert_promises_kept(&set, &held);
        held.into_iter().for_each(|(place, _)| set.release(place));
        prop_assert!(set.queues().iter().all(|queue| queue.flows() == 0 && queue.bursts().0 == Size(0)));
    }
}

#[test]
fn a_flow_of_nothing_cannot_shrink_a_queue_below_its_bookings() {
    let set = queues(&[20], Some(Resizing::default()));
    set.admit(&demand(1, 7000, 20)).unwrap();
    assert_eq!(set.admit(&demand(0, 0, 4)), Err(Shortfall::Burst));
}
