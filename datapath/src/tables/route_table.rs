//! Linux's routes, in trees whose copies share all that has not changed.

use std::net::Ipv4Addr;
use std::ops::Bound;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use imbl::OrdMap;
use ipnet::Ipv4Net;

use crate::link::Segment;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum NextHop {
    /// Through `gateway`, or without one straight to the destination.
    On { segment: Segment, gateway: Option<Ipv4Addr> },
    /// Through a connected address, or through the node of a configured neighbour.
    Via(Ipv4Addr),
    /// A black hole, or a route over an interface that is not a link of this switch.
    Unreachable,
}

/// Names a list of next hops that many prefixes share, so that one change of the list moves them all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HopListId(pub u32);

/// Prefixes have no host bits, and are ordered by address and then by length.
///
/// A clone takes constant time, and never sees a later change. A change copies one path of a tree.
#[derive(Clone, Debug, Default)]
pub struct RouteTable {
    prefixes: OrdMap<Ipv4Net, HopListId>,
    hop_lists: OrdMap<HopListId, HopList>,
    lengths: LengthCounts,
    /// No two tables with different contents have the same revision.
    revision: u64,
}

#[derive(Clone, Debug)]
struct HopList {
    hops: Arc<[NextHop]>,
    /// So many of the first hops belong to the best route.
    equal_cost: usize,
}

/// How many prefixes have each length.
#[derive(Clone, Debug)]
struct LengthCounts([u32; 33]);

impl Default for LengthCounts {
    fn default() -> Self {
        Self([0; _])
    }
}

/// Two tables are equal if one is an unchanged clone of the other. Comparing a million routes would take too long.
impl PartialEq for RouteTable {
    fn eq(&self, other: &Self) -> bool {
        self.revision == other.revision
    }
}

impl RouteTable {
    pub fn prefix_count(&self) -> usize {
        self.prefixes.len()
    }

    pub fn hop_list_of(&self, prefix: Ipv4Net) -> Option<HopListId> {
        self.prefixes.get(&prefix).copied()
    }

    /// The prefix that follows `prefix`, or the first of all.
    pub fn prefix_after(&self, prefix: Option<Ipv4Net>) -> Option<Ipv4Net> {
        let start = prefix.map_or(Bound::Unbounded, Bound::Excluded);
        self.prefixes.range((start, Bound::Unbounded)).next().map(|(&prefix, _)| prefix)
    }

    /// `None` removes the prefix.
    pub fn set_prefix(&mut self, prefix: Ipv4Net, list: Option<HopListId>) {
        let old = match list {
            Some(list) => self.prefixes.insert(prefix, list),
            None => self.prefixes.remove(&prefix),
        };
        let count = &mut self.lengths.0[usize::from(prefix.prefix_len())];
        *count = *count + u32::from(list.is_some()) - u32::from(old.is_some());
        self.revise();
    }

    /// The best next hop comes first, and the first `equal_cost` are as good as it. The prefixes of an empty list count as
    /// absent.
    pub fn set_hop_list(&mut self, list: HopListId, hops: &[NextHop], equal_cost: usize) {
        let equal_cost = equal_cost.min(hops.len());
        if self.hops(list) == hops && self.equal_cost_hops(list).len() == equal_cost {
            return;
        }
        match hops {
            [] => self.hop_lists.remove(&list),
            _ => self.hop_lists.insert(list, HopList { hops: hops.into(), equal_cost }),
        };
        self.revise();
    }

    pub fn hops(&self, list: HopListId) -> &[NextHop] {
        self.hop_lists.get(&list).map_or(&[], |list| &list.hops)
    }

    pub(super) fn equal_cost_hops(&self, list: HopListId) -> &[NextHop] {
        self.hop_lists.get(&list).map_or(&[], |list| &list.hops[..list.equal_cost])
    }

    /// The next hops of all lists, with repeats.
    pub fn next_hops(&self) -> impl Iterator<Item = NextHop> {
        self.hop_lists.values().flat_map(|list| list.hops.iter().copied())
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (Ipv4Net, &[NextHop])> {
        self.prefixes.iter().map(|(&prefix, &list)| (prefix, self.hops(list)))
    }

    /// The longest prefix around `address` that has a usable next hop, with the best such hop.
    pub(super) fn longest_match(
        &self,
        address: Ipv4Addr,
        is_usable: impl Fn(&NextHop) -> bool,
    ) -> Option<(Ipv4Net, NextHop)> {
        // One exact search for each length in use. A search by range allocates, which a worker must not do.
        (0..=32).rev().filter(|&length| self.lengths.0[usize::from(length)] > 0).find_map(|length| {
            let prefix = Ipv4Net::new_assert(address, length).trunc();
            let next = self.hops(self.hop_list_of(prefix)?).iter().find(|next| is_usable(next))?;
            Some((prefix, *next))
        })
    }

    fn revise(&mut self) {
        static NEXT_REVISION: AtomicU64 = AtomicU64::new(1);
        self.revision = NEXT_REVISION.fetch_add(1, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    /// The same table, copied whole and searched from end to end.
    #[derive(Clone, Default)]
    struct Model {
        prefixes: BTreeMap<Ipv4Net, HopListId>,
        hop_lists: [Vec<NextHop>; 6],
    }

    impl Model {
        fn longest_match(&self, address: Ipv4Addr) -> Option<(Ipv4Net, NextHop)> {
            let around = self.prefixes.iter().filter(|(prefix, _)| prefix.contains(&address));
            let best = |list: &HopListId| self.hop_lists[list.0 as usize].iter().copied().find(is_usable);
            around.filter_map(|(&prefix, list)| Some((prefix, best(list)?))).max_by_key(|(it, _)| it.prefix_len())
        }
    }

    fn is_usable(next: &NextHop) -> bool {
        matches!(next, NextHop::Via(address) if address.to_bits() % 2 == 0)
    }

    /// Few bits vary, so that prefixes nest and collide.
    fn address(random: &mut fastrand::Rng) -> Ipv4Addr {
        Ipv4Addr::from_bits(random.u32(..) & 0xc181_8183)
    }

    #[test]
    fn every_snapshot_answers_as_a_naive_table_did_when_it_was_taken() {
        for seed in 0..8 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut table, mut model, mut snapshots) = (RouteTable::default(), Model::default(), Vec::new());
            for step in 0..3000 {
                let list = HopListId(random.u32(..6));
                if random.u8(..20) == 0 {
                    let hops: Vec<_> = (0..random.u8(..4)).map(|_| NextHop::Via(address(&mut random))).collect();
                    table.set_hop_list(list, &hops, 1);
                    model.hop_lists[list.0 as usize] = hops;
                } else if random.u32(..3000) > step {
                    let prefix = Ipv4Net::new_assert(address(&mut random), random.u8(..=32)).trunc();
                    table.set_prefix(prefix, Some(list));
                    model.prefixes.insert(prefix, list);
                } else if let Some(prefix) = table.prefix_after(Some(address(&mut random).into())) {
                    table.set_prefix(prefix, None);
                    assert!(model.prefixes.remove(&prefix).is_some(), "seed {seed}");
                }
                if step % 100 == 0 {
                    snapshots.push((table.clone(), model.clone()));
                }
            }
            for (table, model) in snapshots {
                let walk = std::iter::successors(table.prefix_after(None), |&last| table.prefix_after(Some(last)));
                assert!(walk.eq(model.prefixes.keys().copied()), "seed {seed}");
                for address in (0..100).map(|_| address(&mut random)) {
                    assert_eq!(table.longest_match(address, is_usable), model.longest_match(address), "seed {seed}");
                }
            }
        }
    }

    #[test]
    fn a_clone_is_equal_until_either_changes() {
        let mut table = RouteTable::default();
        table.set_hop_list(HopListId(0), &[NextHop::Unreachable], 1);
        let clone = table.clone();
        table.set_hop_list(HopListId(0), &[NextHop::Unreachable], 1);
        assert_eq!(table, clone);
        table.set_prefix(Ipv4Net::default(), Some(HopListId(0)));
        assert_ne!(table, clone);
    }
}
