//! The calendar against an array with one cell for each microsecond.

use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rsvpx_admission::{Bandwidth, Calendar, Capacity, Extent, Size, TimedDemand, Window};

/// In bytes a microsecond.
const LINK: u64 = 12;
const HORIZON: usize = 12_000;

fn rate(bytes_per_microsecond: u64) -> Bandwidth {
    (bytes_per_microsecond * 8_000_000).into()
}

fn us(count: usize) -> Duration {
    Duration::from_micros(count as u64)
}

struct Naive {
    booked: Vec<u64>,
    untimed: u64,
}

impl Naive {
    fn cells(&mut self, window: Window) -> &mut [u64] {
        &mut self.booked[window.start.as_micros() as usize..window.end.as_micros() as usize]
    }

    fn offer(&self, start: usize, wait: usize, [least, most]: [u64; 2], bytes: u64, is_last: bool) -> Option<Window> {
        let end = |at: usize, rate: u64| {
            if is_last { at + bytes.div_ceil(rate) as usize } else { start + wait + bytes.div_ceil(least) as usize }
        };
        let room = |at: usize, rate: u64| LINK - self.untimed - self.booked[at..end(at, rate)].iter().max().unwrap();
        (start..=start + wait).find_map(|at| {
            let fits = |rate: &u64| room(at, *rate) >= *rate;
            let granted = (least..=most).rfind(fits).filter(|_| at == start || fits(&least) || fits(&most))?;
            Some(Window { start: us(at), end: us(end(at, granted)), rate: rate(granted) })
        })
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 12, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default() })]

    /// Enough windows for a tree of three levels, which is then emptied.
    #[test]
    fn agrees_with_an_array_and_never_overbooks(
        steps in prop::collection::vec((0..10u8, 0..HORIZON - 400, 0..150usize, 1..6u64, 0..5u64, 1..200u64), 3000),
    ) {
        let (link, mut calendar) = (Capacity::new(rate(LINK)), Calendar::default());
        let (mut naive, mut held) = (Naive { booked: vec![0; HORIZON], untimed: 0 }, Vec::<Window>::new());
        for (action, start, wait, least, more, bytes) in steps {
            let units = |window: Window| window.rate.bits_per_second() / 8_000_000;
            match action {
                0 if naive.untimed > 0 && wait % 2 == 0 => {
                    link.give_back(rate(1));
                    naive.untimed -= 1;
                }
                0 if naive.untimed < 3 => {
                    let fits = naive.untimed + naive.booked.iter().max().unwrap() < LINK;
                    prop_assert_eq!(link.take(rate(1)), fits);
                    naive.untimed += u64::from(fits);
                }
                1 | 2 if !held.is_empty() => {
                    let old = held.swap_remove(start % held.len());
                    let kept = (action == 2).then(|| Window { start: old.end - us(1), rate: rate(1), ..old });
                    link.give_back(calendar.trim(old, kept));
                    naive.cells(old).iter_mut().for_each(|cell| *cell -= units(old));
                    kept.into_iter().for_each(|kept| naive.cells(kept)[0] += 1);
                    held.extend(kept);
                }
                _ => {
                    let demand = TimedDemand {
                        start: us(start), latest_start: us(start + wait), rate: rate(least + more), least_rate: rate(least),
                        extent: Extent::Size(Size(bytes)), is_last_link: action > 3,
                    };
                    let offer = calendar.offer(&link, &demand);
                    prop_assert_eq!(offer, naive.offer(start, wait, [least, least + more], bytes, action > 3));
                    if let Some(window) = offer {
                        prop_assert!(calendar.book(&link, window));
                        naive.cells(window).iter_mut().for_each(|cell| *cell += units(window));
                        held.push(window);
                    }
                }
            }
            let most = naive.untimed + naive.booked.iter().max().unwrap();
            prop_assert!(most <= LINK && link.reserved() == rate(most));
        }
        let steps: Vec<_> = calendar.steps(Duration::ZERO).collect();
        prop_assert!(steps.len() > 24 * 24 && steps.iter().all(|&(at, load)| load == rate(naive.booked[at.as_micros() as usize])));
        held.into_iter().for_each(|window| link.give_back(calendar.trim(window, None)));
        prop_assert_eq!((link.reserved(), calendar.steps(Duration::ZERO).count()), (rate(naive.untimed), 1));
    }
}

#[test]
fn a_window_that_does_not_fit_changes_nothing() {
    let (link, mut calendar) = (Capacity::new(rate(LINK)), Calendar::default());
    let window = |start, end| Window { start: us(start), end: us(end), rate: rate(7) };
    assert_eq!(
        [(0, 10), (9, 20), (10, 20)].map(|(start, end)| calendar.book(&link, window(start, end))),
        [true, false, true]
    );
    assert_eq!(link.reserved(), rate(7));
}
