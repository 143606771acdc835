//! Whom to preempt (RFC 3209, 4.7.3): the lowest priorities first, and of those as little as will do.

use std::cmp::Reverse;

use crate::Bandwidth;

/// A search for the least takes at most so many steps, and then keeps the best that it has found.
const MAX_STEPS: usize = 20_000;

/// From 0, the highest, to 7.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Priorities {
    pub setup: u8,
    pub holding: u8,
}

impl Priorities {
    pub const LOWEST: u8 = 7;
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
    pub bandwidth: Bandwidth,
}

/// Positions in `holders` that together free `needed`. `None` if all that `setup` may take is too little.
pub fn choose_victims(holders: &[Holder], setup: u8, needed: Bandwidth) -> Option<Vec<usize>> {
    let amount = |&position: &usize| holders[position].bandwidth.bits_per_second();
    let (mut chosen, mut missing) = (Vec::new(), needed.bits_per_second());
    for holding in (setup + 1..=Priorities::LOWEST).rev() {
        let mut level: Vec<usize> = (0..holders.len()).filter(|&it| holders[it].holding == holding).collect();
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

        /// The best set takes the least of the highest priority, then of the next, and so on.
        #[test]
        fn agrees_with_trying_every_set(all in prop::collection::vec((3..8u8, 1..60u64), 0..11), needed in 0..200u64) {
            let holders: Vec<_> = all.iter().map(|&(holding, rate)| Holder { holding, bandwidth: rate.into() }).collect();
            let harm = |set: &[usize]| -> [u64; 8] {
                std::array::from_fn(|level| set.iter().filter(|&&it| usize::from(all[it].0) == level).map(|&it| all[it].1).sum())
            };
            let sets = (0..1 << all.len()).map(|bits| (0..all.len()).filter(|it| bits >> it & 1 != 0).collect::<Vec<_>>());
            let best = sets.map(|set| harm(&set)).filter(|harm| harm[3] == 0 && harm.iter().sum::<u64>() >= needed).min();
            prop_assert_eq!(choose_victims(&holders, 3, needed.into()).map(|set| harm(&set)), best);
        }
    }
}
