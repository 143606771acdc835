//! Which tuples of a destination are passed on (Norden and Turner, 4.1). By length, their bottlenecks form a staircase.

use rsvpx_wire::Tuple;

/// Drops the tuples that are longer than `longest` or dominated. Of more than `count`, it keeps the shortest and those
/// that leave the most area under the staircase.
pub(super) fn thin(tuples: &mut Vec<Tuple>, longest: u32, count: usize) {
    tuples.sort_unstable_by_key(|tuple| (tuple.length, std::cmp::Reverse(tuple.bottleneck), tuple.hops));
    tuples.retain(|tuple| tuple.length <= longest);
    tuples.dedup_by(|longer, kept| longer.bottleneck <= kept.bottleneck);
    if tuples.len() <= count {
        return;
    }
    let stair = |at: usize, until: u32| u128::from(tuples[at].bottleneck) * u128::from(until - tuples[at].length);
    // For each tuple: the most area from it on with so many after it, and which those are.
    let mut best: Vec<(u128, Vec<usize>)> = (0..tuples.len()).map(|at| (stair(at, longest), vec![at])).collect();
    for _ in 1..count {
        for at in 0..tuples.len() {
            let with = |next: usize| (stair(at, tuples[next].length) + best[next].0, next);
            if let Some((area, next)) = (at + 1..tuples.len()).map(with).max() {
                best[at] = (area, [&[at], &best[next].1[..]].concat());
            }
        }
    }
    *tuples = best[0].1.iter().map(|&at| tuples[at]).collect();
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    /// Under the widest tuple that is no longer, at each length.
    fn area(tuples: &[Tuple]) -> u64 {
        (0..40)
            .map(|length| tuples.iter().filter(|it| it.length <= length).map(|it| it.bottleneck).max().unwrap_or(0))
            .sum()
    }

    #[test]
    fn no_other_choice_with_the_shortest_loses_less() {
        let mut random = fastrand::Rng::with_seed(8);
        for _ in 0..200 {
            let tuple = |_| {
                let length = random.u32(..40);
                Tuple {
                    destination: Ipv4Addr::LOCALHOST,
                    hops: 1,
                    length,
                    bottleneck: u64::from(length) + random.u64(1..12),
                }
            };
            let all: Vec<Tuple> = (0..9).map(tuple).collect();
            let (mut kept, shortest) = (all.clone(), all.iter().map(|it| it.length).min());
            thin(&mut kept, 40, 3);
            let subsets = (0..512u32)
                .filter(|bits| bits.count_ones() <= 3)
                .map(|bits| (0..9).filter(|at| bits >> at & 1 != 0).map(|at| all[at]).collect::<Vec<_>>());
            let most =
                subsets.filter(|some| some.iter().map(|it| it.length).min() == shortest).map(|some| area(&some)).max();
            assert!(kept.len() <= 3 && Some(area(&kept)) == most, "{all:?}");
        }
    }
}
