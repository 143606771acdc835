//! The MPLS labels that this switch gives out.
//!
//! A cursor circles the label space and deals out stretches of it. A thread takes labels from its
//! stretch a word of 64 at a time, so threads seldom share a cache line. A freed label rests for about half a circle:
//! packets that still carry it must not enter another LSP.

use std::io;
use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use arrayvec::ArrayVec;
use crossbeam::utils::CachePadded;
use rsvpx_ports::prefetch::prefetch;
use rsvpx_wire::Label;

use super::huge::HugeVec;
use super::label_record::LabelRecord;

/// The length of a stretch, in words.
const STRETCH: usize = 16;

/// The bitmaps are indexed by label. Their bits outside the range are left alone.
pub struct LabelSpace {
    range: Range<u32>,
    free: HugeVec<AtomicU64>,
    resting: HugeVec<AtomicU64>,
    /// The labels that the last run had given out, and that neighbours may still send.
    withheld: HugeVec<AtomicU64>,
    /// The labels whose entries the last run has left in the fabric, and that no LSP has claimed yet.
    retained: HugeVec<AtomicU64>,
    cursor: CachePadded<AtomicUsize>,
}

impl LabelSpace {
    pub(crate) fn new(range: Range<u32>, record: Option<LabelRecord>) -> io::Result<Self> {
        let (length, has_record) = (range.end.div_ceil(64) as usize, record.is_some());
        let (free, resting, start) = match record {
            Some(it) => (HugeVec::in_mapping(it.free, length)?, HugeVec::in_mapping(it.resting, length)?, it.random),
            None => (HugeVec::zeroed(length)?, HugeVec::zeroed(length)?, 0),
        };
        let cursor = AtomicUsize::new(start % length.max(1)).into();
        let (withheld, retained) = (HugeVec::zeroed(length)?, HugeVec::zeroed(length)?);
        let space = Self { range, free, resting, withheld, retained, cursor };
        for index in space.words() {
            let unused =
                if has_record { space.free[index].load(Relaxed) | space.resting[index].load(Relaxed) } else { !0 };
            space.free[index].store(unused, Relaxed);
            space.resting[index].store(0, Relaxed);
            space.withheld[index].store(!unused & space.in_range(index), Relaxed);
        }
        Ok(space)
    }

    /// Frees the last run's labels. The caller waits until no neighbour can have one of them any more.
    pub fn release_withheld(&self) {
        for index in self.words() {
            self.resting[index].fetch_or(self.withheld[index].swap(0, AcqRel), Release);
        }
    }

    /// Keeps a label of the last run for the LSP that had it.
    pub(crate) fn retain(&self, Label(label): Label) {
        let (index, bit) = (label as usize / 64, 1 << (label % 64));
        self.free[index].fetch_and(!bit, Release);
        self.withheld[index].fetch_and(!bit, Release);
        self.retained[index].fetch_or(bit, Release);
    }

    pub(crate) fn is_retained(&self, label: Label) -> bool {
        self.contains(label) && self.retained[label.0 as usize / 64].load(Acquire) & 1 << (label.0 % 64) != 0
    }

    /// Gives a retained label to the caller. Returns false if it is not retained, or if another thread was quicker.
    pub(crate) fn claim(&self, label: Label) -> bool {
        let bit = 1 << (label.0 % 64);
        self.contains(label) && self.retained[label.0 as usize / 64].fetch_and(!bit, AcqRel) & bit != 0
    }

    /// Frees the retained labels, each after `forget` has seen it.
    pub(crate) fn release_retained(&self, mut forget: impl FnMut(Label)) {
        for index in self.words() {
            let labels = self.retained[index].swap(0, AcqRel);
            (0..64).filter(|bit| labels >> bit & 1 != 0).for_each(|bit| forget(Label(index as u32 * 64 + bit)));
            self.resting[index].fetch_or(labels, Release);
        }
    }

    /// Marks a freed label as given out again, so that the next run withholds it.
    pub fn keep_for_next_run(&self, label: Label) {
        for bitmap in [&self.free, &self.resting].into_iter().filter(|_| self.contains(label)) {
            bitmap[label.0 as usize / 64].fetch_and(!(1 << (label.0 % 64)), Release);
        }
    }

    /// Counts the labels in use, and those in a thread's `LabelCache`.
    pub fn taken(&self) -> usize {
        let unused = |index: usize| {
            let bitmaps = [&self.free, &self.resting, &self.withheld];
            bitmaps.iter().fold(0, |labels, bitmap| labels | bitmap[index].load(Acquire))
        };
        self.words().map(|index| (!unused(index) & self.in_range(index)).count_ones() as usize).sum()
    }

    #[inline]
    pub(crate) fn contains(&self, label: Label) -> bool {
        self.range.contains(&label.0)
    }

    fn words(&self) -> Range<usize> {
        self.range.start as usize / 64..self.free.len()
    }

    /// The bits of a word whose labels are in the range.
    fn in_range(&self, index: usize) -> u64 {
        let from = |label: u32| u64::MAX.unbounded_shl(label.saturating_sub(index as u32 * 64));
        from(self.range.start) & !from(self.range.end)
    }

    #[cold]
    fn take_word(&self, stretch: &mut Range<usize>) -> Option<Word> {
        let (first, words) = (self.words().start, self.words().len());
        let take = |word: &AtomicU64, bits: u64| {
            if word.load(Relaxed) & bits == 0 { 0 } else { word.fetch_and(!bits, AcqRel) & bits }
        };
        (0..words * 2 + STRETCH).filter(|_| words > 0).find_map(|_| {
            let position = stretch.next().unwrap_or_else(|| {
                let start = self.cursor.fetch_add(STRETCH, Relaxed);
                *stretch = start + 1..start + STRETCH;
                start
            });
            let [index, opposite] = [position, position + words / 2].map(|position: usize| first + position % words);
            let rested = take(&self.resting[opposite], u64::MAX);
            if rested != 0 {
                self.free[opposite].fetch_or(rested, Release);
            }
            let labels = take(&self.free[index], self.in_range(index));
            (labels != 0).then_some(Word { index, labels })
        })
    }
}

#[derive(Default)]
struct Word {
    index: usize,
    labels: u64,
}

/// The labels that one thread has at hand, and those it has yet to give back.
#[derive(Default)]
pub(crate) struct LabelCache {
    stretch: Range<usize>,
    at_hand: Word,
    freed: ArrayVec<Label, 64>,
}

impl LabelCache {
    /// `expect` hears of labels that are likely to be given out soon.
    #[inline(always)]
    pub(crate) fn allocate(&mut self, space: &LabelSpace, mut expect: impl FnMut(Label)) -> Option<Label> {
        if self.at_hand.labels == 0 {
            std::hint::cold_path();
            self.settle(space);
            self.at_hand = space.take_word(&mut self.stretch)?;
            let next = self.at_hand.index + 1;
            let mut coming = space.free.get(next).map_or(0, |word| word.load(Relaxed));
            // The processor foresees a run of consecutive labels by itself.
            while coming != 0 && coming != u64::MAX {
                expect(Label(next as u32 * 64 + coming.trailing_zeros()));
                coming &= coming - 1;
            }
        }
        let bit = self.at_hand.labels.trailing_zeros();
        self.at_hand.labels &= self.at_hand.labels - 1;
        Some(Label(self.at_hand.index as u32 * 64 + bit))
    }

    /// An atomic operation waits for every store before it, so the labels of a batch are released together.
    #[inline(always)]
    pub(crate) fn release(&mut self, space: &LabelSpace, label: Label) {
        prefetch(&*space.resting, label.0 as usize / 8);
        self.freed.push(label);
        if self.freed.is_full() {
            std::hint::cold_path();
            self.settle(space);
        }
    }

    #[inline(always)]
    pub(crate) fn settle(&mut self, space: &LabelSpace) {
        if !self.freed.is_empty() {
            self.give_back(space);
        }
    }

    #[inline(never)]
    fn give_back(&mut self, space: &LabelSpace) {
        let (resting, mut word) = (&*space.resting, Word { index: self.freed[0].0 as usize / 64, labels: 0 });
        for &Label(label) in &self.freed {
            if label as usize / 64 != word.index {
                resting[word.index].fetch_or(word.labels, Release);
                word = Word { index: label as usize / 64, labels: 0 };
            }
            word.labels |= 1 << (label % 64);
        }
        resting[word.index].fetch_or(word.labels, Release);
        self.freed.clear();
    }

    pub(crate) fn at_hand(&self) -> usize {
        self.at_hand.labels.count_ones() as usize
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn every_unreserved_label_is_given_once_and_comes_back() {
        let space = LabelSpace::new(crate::Settings::default_label_range(usize::MAX / 4), None).unwrap();
        let mut cache = LabelCache::default();
        let all: Vec<_> = std::iter::from_fn(|| cache.allocate(&space, drop)).collect();
        assert!(all.iter().map(|label| label.0).eq(16..1 << 20));
        cache.release(&space, Label(77));
        assert_eq!((cache.allocate(&space, drop), cache.allocate(&space, drop)), (Some(Label(77)), None));
    }

    #[test]
    fn the_default_range_leaves_the_bottom_to_others_while_it_can() {
        let firsts =
            [1, 100_000, 600_000, 1_000_000].map(|connections| crate::Settings::default_label_range(connections).start);
        assert_eq!(firsts, [1_039_360, 839_680, 65_536, 39_936]);
    }

    #[test]
    fn a_range_may_start_and_end_inside_a_word() {
        let (space, mut cache) = (LabelSpace::new(1000..2222, None).unwrap(), LabelCache::default());
        assert!(std::iter::from_fn(|| cache.allocate(&space, drop)).map(|label| label.0).eq(1000..2222));
        assert_eq!(space.taken(), 1222);
        assert_eq!(cache.allocate(&LabelSpace::new(192..192, None).unwrap(), drop), None);
    }

    #[test]
    fn the_labels_of_earlier_runs_are_withheld_until_they_are_released() {
        let folder = tempfile::tempdir().unwrap();
        let start = |random| {
            let record = LabelRecord::open(&folder.path().join("labels"), random).unwrap();
            (LabelSpace::new(1024..5120, Some(record)).unwrap(), LabelCache::default())
        };
        let mut given = HashSet::new();
        for random in [7, 7, 40] {
            let (space, mut cache) = start(random);
            assert_eq!(space.taken(), 0);
            let [kept, freed] =
                [640, 64].map(|count| Vec::from_iter((0..count).map(|_| cache.allocate(&space, drop).unwrap())));
            assert!(kept.into_iter().all(|label| given.insert(label)), "a label was given out twice");
            freed.into_iter().for_each(|label| cache.release(&space, label));
        }
        let (space, mut cache) = start(0);
        let mut rest = || std::iter::from_fn(|| cache.allocate(&space, drop)).collect::<HashSet<_>>();
        assert_eq!(rest().len(), 4096 - given.len());
        space.release_withheld();
        assert_eq!(rest(), given);
    }

    #[test]
    fn a_label_freed_just_ahead_of_the_cursor_rests() {
        let space = LabelSpace::new(crate::Settings::default_label_range(0), None).unwrap();
        let mut cache = LabelCache::default();
        let all: Vec<_> = std::iter::from_fn(|| cache.allocate(&space, drop)).collect();
        let (kept, rest) = all.split_at(1);
        rest.iter().for_each(|&label| cache.release(&space, label));
        let cycle =
            |cache: &mut LabelCache| cache.allocate(&space, drop).inspect(|&label| cache.release(&space, label));
        while cycle(&mut cache) != all.last().copied() {}
        cache.release(&space, kept[0]);
        let next: HashSet<_> = (0..all.len() / 3).map(|_| cycle(&mut cache).unwrap()).collect();
        assert!(!next.contains(&kept[0]));
    }
}
