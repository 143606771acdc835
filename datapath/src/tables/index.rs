//! From the hash of a session to a position in the state table.
//!
//! A standard map cannot say which cache line a key will need. This one can, so a batch is
//! prefetched before it is processed. Linear probing, at most half full, with no tombstones.

use std::io;

use rsvpx_ports::prefetch::prefetch;

use super::huge::HugeVec;

/// Each cell is the hash above the position plus one, or zero.
pub(super) struct Index {
    cells: HugeVec<u64>,
    /// A few sessions spread over the full size would each have a cache line to themselves. So the
    /// index starts small, and moves here, once, when that is a quarter full.
    full_size: Option<HugeVec<u64>>,
}

pub(super) enum Candidate {
    /// No position has this hash.
    Absent,
    /// This position has the hash, and others may have it too.
    At(u32),
    /// Only a search can tell.
    Further,
}

const SMALL_SIZE: usize = 8192;

#[inline(always)]
fn cell(hash: u32, position: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(position + 1)
}

impl Index {
    /// The caller never stores more than `capacity` entries.
    pub(super) fn new(capacity: usize) -> io::Result<Self> {
        let size = (capacity * 2).next_power_of_two();
        let full_size = (size > SMALL_SIZE).then(|| HugeVec::zeroed(size)).transpose()?;
        Ok(Self { cells: HugeVec::zeroed(size.min(SMALL_SIZE))?, full_size })
    }

    pub(super) fn populate(&self) {
        self.full_size.iter().chain([&self.cells]).for_each(|cells| cells.populate(cells.len()));
    }

    /// Call this before the index comes to hold `entries`.
    pub(super) fn make_room(&mut self, entries: usize) {
        if let Some(full_size) = self.full_size.take_if(|_| entries > SMALL_SIZE / 4) {
            let small = std::mem::replace(&mut self.cells, full_size);
            small.iter().filter(|&&cell| cell != 0).for_each(|&cell| self.insert((cell >> 32) as u32, cell as u32 - 1));
        }
    }

    #[inline(always)]
    fn wrap(&self, place: usize) -> usize {
        place & (self.cells.len() - 1)
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, hash: u32) {
        prefetch(&*self.cells, self.wrap(hash as usize) * size_of::<u64>());
    }

    /// A search or a removal in a well-filled index often goes a few cells on, and so into the next cache line.
    #[inline(always)]
    pub(super) fn prefetch_further(&self, hash: u32) {
        self.prefetch(hash.wrapping_add(4));
    }

    /// The place and the contents of the first cell on the probe path that is empty or that `wanted` accepts.
    #[inline(always)]
    fn probe(&self, hash: u32, wanted: impl Fn(u64) -> bool) -> (usize, u64) {
        let mut place = self.wrap(hash as usize);
        loop {
            let found = self.cells[place];
            if found == 0 || wanted(found) {
                return (place, found);
            }
            // Most searches end at the first cell.
            std::hint::cold_path();
            place = self.wrap(place + 1);
        }
    }

    #[inline(always)]
    pub(super) fn find(&self, hash: u32, matches: impl Fn(u32) -> bool) -> Option<u32> {
        let (_, found) = self.probe(hash, |cell| (cell >> 32) as u32 == hash && matches(cell as u32 - 1));
        (found != 0).then_some((found as u32).wrapping_sub(1))
    }

    /// What the first cell of the hash's probe path holds. Most searches end there.
    #[inline(always)]
    pub(super) fn first_candidate(&self, hash: u32) -> Candidate {
        match self.cells[self.wrap(hash as usize)] {
            0 => Candidate::Absent,
            cell if (cell >> 32) as u32 == hash => Candidate::At((cell as u32).wrapping_sub(1)),
            _ => Candidate::Further,
        }
    }

    #[inline(always)]
    pub(super) fn insert(&mut self, hash: u32, position: u32) {
        let (place, _) = self.probe(hash, |_| false);
        self.cells[place] = cell(hash, position);
    }

    /// Does nothing unless `from` is in the index.
    pub(super) fn repoint(&mut self, hash: u32, from: u32, to: u32) {
        if let (place, 1..) = self.probe(hash, |found| found == cell(hash, from)) {
            self.cells[place] = cell(hash, to);
        }
    }

    #[inline(always)]
    pub(super) fn remove(&mut self, hash: u32, position: u32) {
        let (mut gap, _) = self.probe(hash, |found| found == cell(hash, position));
        let cells = &mut *self.cells;
        let mask = cells.len() - 1;
        let mut place = (gap + 1) & mask;
        while cells[place] != 0 {
            let home = (cells[place] >> 32) as usize;
            if place.wrapping_sub(home) & mask >= place.wrapping_sub(gap) & mask {
                (cells[gap], gap) = (cells[place], place);
            }
            place = (place + 1) & mask;
        }
        cells[gap] = 0;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn keeps_its_entries_when_it_grows() {
        let mut index = Index::new(20_000).unwrap();
        let hash = |position: u32| position.wrapping_mul(0x9e37_79b9);
        for position in 0..20_000 {
            index.make_room(position as usize + 1);
            index.insert(hash(position), position);
        }
        assert!((0..20_000).all(|position| index.find(hash(position), |_| true) == Some(position)));
    }

    #[test]
    fn agrees_with_a_map_when_hashes_collide_and_wrap() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut index = Index::new(16).unwrap();
        let mut model = HashMap::new();
        for _ in 0..20_000 {
            let position = random.u32(..16);
            if let Some(hash) = model.remove(&position) {
                index.remove(hash, position);
                assert_eq!(index.find(hash, |found| found == position), None);
            } else {
                let hash = random.u32(26..36) + 64 * random.u32(..2);
                index.insert(hash, position);
                model.insert(position, hash);
            }
            for (&position, &hash) in &model {
                assert_eq!(index.find(hash, |found| found == position), Some(position));
            }
        }
    }
}
