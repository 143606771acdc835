use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

/// An STS-1 time slot or a wavelength, counted from zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Slot(pub u8);

/// How many adjacent slots a signal fills. An STS-3c starts at a multiple of three.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Width {
    One = 1,
    Three = 3,
}

/// A multiple of three, so that no STS-3c spans two words.
const PER_WORD: usize = 48;
const WORDS: usize = 4;
const TRIPLE_STARTS: u64 = 0o1111_1111_1111_1111;

/// The free slots of one direction of a port.
#[derive(Debug)]
#[repr(align(64))]
pub struct SlotMap {
    free: [AtomicU64; WORDS],
    total: usize,
}

impl SlotMap {
    /// STS-192.
    pub const MAX_SLOTS: usize = PER_WORD * WORDS;

    /// At most [`Self::MAX_SLOTS`] of `slots` are used.
    pub fn new(slots: usize) -> Self {
        let total = slots.min(Self::MAX_SLOTS);
        let word = |index: usize| (1 << total.saturating_sub(index * PER_WORD).min(PER_WORD)) - 1;
        Self { free: std::array::from_fn(|index| AtomicU64::new(word(index))), total }
    }

    #[inline(always)]
    pub fn total(&self) -> usize {
        self.total
    }

    pub fn used(&self) -> usize {
        self.total - self.free.iter().map(|word| word.load(Acquire).count_ones() as usize).sum::<usize>()
    }

    #[inline(always)]
    pub fn claim_lowest(&self, width: Width) -> Option<Slot> {
        for (index, word) in self.free.iter().enumerate() {
            let mut free = word.load(Acquire);
            loop {
                let starts = match width {
                    Width::One => free,
                    Width::Three => free & free >> 1 & free >> 2 & TRIPLE_STARTS,
                };
                if starts == 0 {
                    break;
                }
                let lowest = starts.trailing_zeros() as usize;
                match word.compare_exchange_weak(free, free & !mask(lowest, width), AcqRel, Acquire) {
                    Ok(_) => return Some(Slot((index * PER_WORD + lowest) as u8)),
                    Err(changed) => free = changed,
                }
            }
        }
        None
    }

    /// Takes exactly these slots, if they exist, are aligned and are all free.
    #[inline(always)]
    pub fn claim(&self, slot: Slot, width: Width) -> bool {
        let slot = usize::from(slot.0);
        let wanted = mask(slot % PER_WORD, width);
        slot % width as usize == 0
            && self.free.get(slot / PER_WORD).is_some_and(|word| {
                word.fetch_update(AcqRel, Acquire, |free| (free & wanted == wanted).then_some(free & !wanted)).is_ok()
            })
    }

    pub fn is_free(&self, Slot(slot): Slot) -> bool {
        let slot = usize::from(slot);
        self.free.get(slot / PER_WORD).is_some_and(|word| word.load(Acquire) & mask(slot % PER_WORD, Width::One) != 0)
    }

    /// Where a signal of this width can start.
    pub fn starts(&self, width: Width) -> impl DoubleEndedIterator<Item = Slot> + use<> {
        (0..self.total / width as usize).map(move |group| Slot((group * width as usize) as u8))
    }

    /// Gives back slots that were claimed.
    #[inline(always)]
    pub fn release(&self, slot: Slot, width: Width) {
        let slot = usize::from(slot.0);
        self.free[slot / PER_WORD].fetch_or(mask(slot % PER_WORD, width), Release);
    }
}

#[inline(always)]
fn mask(start: usize, width: Width) -> u64 {
    ((1 << width as u32) - 1) << start
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn agrees_with_a_naive_array(
            total in prop::sample::select(vec![1usize, 3, 12, 48, 80, 192]),
            steps in prop::collection::vec((0..4u8, any::<bool>(), any::<u8>()), 0..400),
        ) {
            let map = SlotMap::new(total);
            let mut taken = vec![false; total];
            let mut held: Vec<(Slot, Width)> = Vec::new();
            for (action, wide, number) in steps {
                let width = if wide { Width::Three } else { Width::One };
                let size = width as usize;
                let fits = |at: usize| at.is_multiple_of(size) && taken.get(at..at + size).is_some_and(|run| !run.contains(&true));
                let claimed = match action {
                    0 if !held.is_empty() => {
                        let (slot, width) = held.swap_remove(usize::from(number) % held.len());
                        map.release(slot, width);
                        taken[slot.0.into()..][..width as usize].fill(false);
                        None
                    }
                    1 => {
                        let granted = map.claim(Slot(number), width);
                        prop_assert_eq!(granted, fits(number.into()));
                        granted.then_some(Slot(number))
                    }
                    _ => {
                        let slot = map.claim_lowest(width);
                        prop_assert_eq!(slot, (0..total).find(|&at| fits(at)).map(|at| Slot(at as u8)));
                        slot
                    }
                };
                if let Some(slot) = claimed {
                    taken[slot.0.into()..][..size].fill(true);
                    held.push((slot, width));
                }
                prop_assert_eq!(map.used(), taken.iter().filter(|&&slot| slot).count());
            }
        }
    }
}
