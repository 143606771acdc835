//! The search, on devices whose limits are known.

use std::time::Duration;

use rsvpx_bench::calls::{Load, Rate, Trial, Verdict};
use rsvpx_bench::search::{Bench, Limit, Search, SearchPlan, SearchTrial};
use rsvpx_wire::{Label, MessageType};

use crate::rig::{Rig, at_once, ms};

/// Makes a rig for each trial, from its rate.
struct Rigs<F>(F);

impl<F: FnMut(f64) -> Rig> Bench for Rigs<F> {
    fn run(&mut self, load: &Load) -> anyhow::Result<Trial> {
        Ok(self.0(load.rate.unwrap().0).run(load))
    }

    fn observe(&mut self, _: &SearchTrial) {}
}

pub(crate) fn search(rigs: impl FnMut(f64) -> Rig) -> Search {
    let plan = SearchPlan {
        load: Load { duration: Some(ms(1000)), ..Load::default() },
        min_rate: Rate(200.0),
        max_rate: Rate(5000.0),
        resolution: 0.01,
        loss: 0.1,
        repeats: 3,
        warm_up: ms(10),
    };
    plan.run(&mut Rigs(rigs)).unwrap()
}

pub(crate) fn with_capacity(calls_per_second: u32) -> Rig {
    let mut rig = Rig::new();
    rig.path_cost = Duration::from_secs(1) / calls_per_second;
    rig
}

fn outcome(search: &Search) -> (Verdict, Rate, Limit) {
    let median = search.no_loss.median.unwrap();
    (search.verdict, median.rate, median.limited_by)
}

#[test]
fn finds_the_rates_with_no_loss_and_with_the_stated_loss() {
    let search = search(|_| with_capacity(2000));
    let (verdict, no_loss, limit) = outcome(&search);
    assert_eq!((verdict, limit), (Verdict::Passed, Limit::Device));
    // The device's queue takes 20 calls more than it can serve in the trial's second.
    assert!((2000.0..=2021.0).contains(&no_loss.0), "{no_loss}");
    let stated = search.stated_loss.median.unwrap().rate;
    assert!((2000.0 / 0.9..=2021.0 / 0.9).contains(&stated.0), "{stated}");
}

#[test]
fn shows_the_spread_between_rounds() {
    let (mut capacities, mut capacity, mut previous) = ([1000, 3000, 2000].into_iter(), 0, 200.0);
    let mut lowest_in_a_row = 1;
    let search = search(|rate| {
        // A round starts with a warm-up and a trial that are both at the lowest rate.
        lowest_in_a_row = if rate == previous { lowest_in_a_row + 1 } else { 1 };
        previous = rate;
        if lowest_in_a_row == 2 {
            capacity = capacities.next().unwrap();
        }
        with_capacity(capacity)
    });
    let finding = &search.no_loss;
    let thousands = [finding.min_rate, finding.median.map(|round| round.rate), finding.max_rate]
        .map(|rate| (rate.unwrap().0 / 1000.0).round());
    assert_eq!(thousands, [1.0, 2.0, 3.0]);
}

#[test]
fn says_when_the_limit_is_not_the_device() {
    assert_eq!(outcome(&search(|_| Rig::new())), (Verdict::Passed, Rate(5000.0), Limit::MaxRate));
    let late_above = |limit: f64| {
        search(move |rate| {
            let mut rig = Rig::new();
            rig.stall = (rate > limit).then_some((ms(5), ms(100)));
            rig
        })
    };
    assert_eq!(outcome(&late_above(800.0)), (Verdict::Passed, Rate(800.0), Limit::Generator));
    assert_eq!(outcome(&late_above(0.0)), (Verdict::Invalid, Rate(0.0), Limit::Generator));
}

#[test]
fn one_invalid_trial_is_repeated() {
    let mut stall = Some((ms(5), ms(100)));
    let search = search(|rate| {
        let mut rig = Rig::new();
        rig.stall = stall.take_if(|_| rate == 800.0);
        rig
    });
    assert_eq!(search.no_loss.min_rate, Some(Rate(5000.0)));
    assert_eq!(search.trials.iter().filter(|counted| counted.trial.verdict == Verdict::Invalid).count(), 1);
}

#[test]
fn a_stated_loss_excuses_no_wrong_answer() {
    let lossy = search(|_| Rig::spoiling(MessageType::Resv, |_| Vec::new()));
    assert_eq!((lossy.verdict, lossy.stated_loss.min_rate), (Verdict::Failed, Some(Rate(5000.0))));
    let wrong = search(|_| Rig::spoiling(MessageType::Resv, |resv| at_once(resv.with_label(Label(7)))));
    assert_eq!((wrong.verdict, wrong.stated_loss.max_rate), (Verdict::Failed, Some(Rate(0.0))));
}

#[test]
fn a_stopped_search_is_unfinished() {
    let search = search(|rate| {
        let mut rig = Rig::new();
        rig.stop_at = if rate > 500.0 { ms(100) } else { Duration::MAX };
        rig
    });
    assert_eq!((search.verdict, search.trials.len(), search.no_loss.rounds.len()), (Verdict::Unfinished, 3, 0));
}
