//! Whom to preempt (RFC 3209, 4.7.3): the lowest priorities first, and of those as little as will do.

use std::cmp::Reverse;
use std::ops::RangeInclusive;

use crate::{Bandwidth, ClassType};

/// A search for the least takes at most so many steps, and then keeps the best that it has found.
const MAX_STEPS: usize = 20_000;

/// From 0, the highest, to 7.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Priorities {
    pub setup: u8,
    pub holding: u8,
}

impl Priorities {
    pub const LOWEST: u8 = 7;
    pub const COUNT: usize = 8;
    /// It takes nothing from others, and is not taken.
    pub const NEUTRAL: Self = Self { setup: Self::LOWEST, holding: 0 };

    /// A call that could take what it cannot hold would let two calls preempt each other for ever.
    pub fn signaled(setup: u8, holding: u8) -> Self {
        Self { setup: setup.max(holding).min(Self::LOWEST), holding: holding.min(Self::LOWEST) }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Holder {
    pub holding: u8,
    /// Whether the holder has asked for soft preemption.
    pub is_soft: bool,
    pub class_type: ClassType,
    pub bandwidth: Bandwidth,
}

impl Holder {
    /// The higher this is, the sooner the holder goes. Within a priority, those that have not asked for soft
    /// preemption go first (RFC 5712, 6.1).
    pub fn weakness(&self) -> (u8, bool) {
        (self.holding, !self.is_soft)
    }
}

/// Bandwidth that only the holders of some class types can free.
#[derive(Clone, Debug)]
pub struct Shortage {
    pub class_types: RangeInclusive<ClassType>,
    pub missing: Bandwidth,
}

impl Shortage {
    pub fn of_link(missing: Bandwidth) -> Self {
        Self { class_types: ClassType::ZERO..=ClassType::LAST, missing }
    }

    /// What is still missing without the holders at these positions.
    fn left_after(&self, holders: &[Holder], victims: &[usize]) -> Bandwidth {
        let freed = victims.iter().map(|&position| self.freed_by(&holders[position]));
        self.missing.saturating_sub(freed.sum::<u64>().into())
    }

    fn freed_by(&self, holder: &Holder) -> u64 {
        if self.class_types.contains(&holder.class_type) { holder.bandwidth.into() } else { 0 }
    }
}

/// Positions in `holders` that together end all `shortages`. `None` if all that `setup` may take is too little.
///
/// Each shortage must cover the class types of those before it, so that their victims count for it too.
pub fn choose_victims(holders: &[Holder], setup: u8, shortages: &[Shortage]) -> Option<Vec<usize>> {
    let (mut victims, mut is_victim) = (Vec::new(), vec![false; holders.len()]);
    for shortage in shortages {
        let helps = |&position: &usize| !is_victim[position] && shortage.freed_by(&holders[position]) > 0;
        let eligible: Vec<usize> = (0..holders.len()).filter(helps).collect();
        let more = cover(holders, &eligible, setup, shortage.left_after(holders, &victims))?;
        more.iter().for_each(|&position| is_victim[position] = true);
        victims.extend(more);
    }
    spare_the_needless(holders, shortages, &mut victims);
    Some(victims)
}

/// A victim for a wide shortage may also end a narrow one, whose own victims can then stay, the strongest first.
fn spare_the_needless(holders: &[Holder], shortages: &[Shortage], victims: &mut Vec<usize>) {
    let surplus = |shortage: &Shortage| {
        victims.iter().map(|&position| shortage.freed_by(&holders[position])).sum::<u64>() - u64::from(shortage.missing)
    };
    let mut surpluses: Vec<(&Shortage, u64)> = shortages.iter().map(|it| (it, surplus(it))).collect();
    victims.sort_by_key(|&position| (holders[position].weakness(), Reverse(holders[position].bandwidth)));
    victims.retain(|&position| {
        let is_needed = surpluses.iter().any(|(shortage, surplus)| shortage.freed_by(&holders[position]) > *surplus);
        if !is_needed {
            surpluses.iter_mut().for_each(|(shortage, surplus)| *surplus -= shortage.freed_by(&holders[position]));
        }
        is_needed
    });
}

/// Those of the `eligible` positions that together free `needed`.
fn cover(holders: &[Holder], eligible: &[usize], setup: u8, needed: Bandwidth) -> Option<Vec<usize>> {
    let amount = |&position: &usize| holders[position].bandwidth.bits_per_second();
    let (mut chosen, mut missing) = (Vec::new(), needed.bits_per_second());
    for weakness in (setup + 1..=Priorities::LOWEST).rev().flat_map(|holding| [(holding, true), (holding, false)]) {
        let mut level: Vec<usize> = eligible.iter().copied().filter(|&it| holders[it].weakness() == weakness).collect();
        level.sort_by_key(|position| Reverse(amount(position)));
        let total: u64 = level.iter().map(amount).sum();
        if total < missing {
            missing -= total;
            chosen.push(level);
            continue;
        }
        // What this level frees beyond its share spares some of the lower ones, the higher of them first.
        let mut victims = Vec::new();
        loop {
            let cover = least_cover(&level.iter().map(amount).collect::<Vec<_>>(), missing);
            victims.extend(cover.into_iter().map(|at| level[at]));
            let Some(lower) = chosen.pop() else { return Some(victims) };
            let others: u64 = victims.iter().chain(chosen.iter().flatten()).map(amount).sum();
            (level, missing) = (lower, needed.bits_per_second().saturating_sub(others));
        }
    }
    (missing == 0).then(Vec::new)
}

/// Positions in `amounts`, which descend and sum to `needed` or more, with the least sum that does.
fn least_cover(amounts: &[u64], needed: u64) -> Vec<usize> {
    let (mut best, mut least) = (Vec::new(), if needed == 0 { 0 } else { u64::MAX });
    let (mut taken, mut sum, mut next) = (Vec::<usize>::new(), 0, 0);
    // The first descent always ends in a cover.
    for _ in 0..amounts.len() + MAX_STEPS {
        if least == needed {
            break;
        }
        // Of those that would complete the cover, only the smallest is worth a try.
        let enough = amounts[next..].partition_point(|&amount| sum + amount >= needed);
        next += enough;
        if enough > 0 && sum + amounts[next - 1] < least {
            (best, least) = ([&taken[..], &[next - 1]].concat(), sum + amounts[next - 1]);
        }
        if next < amounts.len() {
            taken.push(next);
            (sum, next) = (sum + amounts[next], next + 1);
        } else if let Some(last) = taken.pop() {
            (sum, next) = (sum - amounts[last], amounts.partition_point(|&amount| amount >= amounts[last]));
        } else {
            break;
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(6), failure_persistence: None, ..Default::default() })]

        /// The best set takes the least of the strongest holders, then of the next, and so on.
        #[test]
        fn agrees_with_trying_every_set(holders in holders(), needed in 0..200u64) {
            let harm = |set: &[usize]| -> [u64; 16] {
                let level = |it: usize| usize::from(holders[it].holding) * 2 + usize::from(!holders[it].is_soft);
                std::array::from_fn(|at| set.iter().filter(|&&it| level(it) == at).map(|&it| u64::from(holders[it].bandwidth)).sum())
            };
            let sets = (0..1 << holders.len()).map(|bits| (0..holders.len()).filter(|it| bits >> it & 1 != 0).collect::<Vec<_>>());
            let best = sets.map(|set| harm(&set)).filter(|harm| harm[..8] == [0; 8] && harm.iter().sum::<u64>() >= needed).min();
            prop_assert_eq!(choose_victims(&holders, 3, &[Shortage::of_link(needed.into())]).map(|set| harm(&set)), best);
        }

        #[test]
        fn nested_shortages_are_ended_whenever_they_can_be_and_no_victim_is_needless(holders in holders(), missing in [0..40u64, 0..80u64, 0..120u64]) {
            let firsts = [2, 1, 0];
            let shortage = |(first, missing): (u8, u64)| Shortage { class_types: first.try_into().unwrap()..=ClassType::LAST, missing: missing.into() };
            let shortages: Vec<_> = firsts.into_iter().zip(missing).map(shortage).collect();
            let is_enough = |set: &[usize]| firsts.into_iter().zip(missing).all(|(first, missing)| {
                set.iter().map(|&it| holders[it]).filter(|it| it.class_type.number() >= first).map(|it| u64::from(it.bandwidth)).sum::<u64>() >= missing
            });
            let weaker: Vec<_> = (0..holders.len()).filter(|&it| holders[it].holding > 3).collect();
            let victims = choose_victims(&holders, 3, &shortages);
            prop_assert_eq!(victims.is_some(), is_enough(&weaker));
            if let Some(victims) = victims {
                prop_assert!(is_enough(&victims) && victims.iter().all(|it| weaker.contains(it)));
                for spared in 0..victims.len() {
                    prop_assert!(!is_enough(&[&victims[..spared], &victims[spared + 1..]].concat()));
                }
            }
        }
    }

    fn holders() -> impl Strategy<Value = Vec<Holder>> {
        let holder = (3..8u8, any::<bool>(), 0..3u8, 1..60u64).prop_map(|(holding, is_soft, class_type, rate)| {
            Holder { holding, is_soft, class_type: class_type.try_into().unwrap(), bandwidth: rate.into() }
        });
        prop::collection::vec(holder, 0..11)
    }
}
