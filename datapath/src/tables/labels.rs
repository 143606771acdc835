//! The MPLS labels that this switch gives out.
//!
//! A cursor circles the label space and deals out stretches of it. A thread takes labels from its
//! stretch a word of 64 at a time, so threads seldom share a cache line. A freed label rests for about half a circle: packets
//! that still carry it must not enter another LSP.

use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use arrayvec::ArrayVec;
use crossbeam::utils::CachePadded;
use rsvpx_wire::Label;

use crate::prefetch::prefetch;

/// In words.
const STRETCH: usize = 16;

pub(crate) struct LabelSpace {
    free: Box<[AtomicU64]>,
    resting: Box<[AtomicU64]>,
    cursor: CachePadded<AtomicUsize>,
}

impl LabelSpace {
    /// Every label is below this: twice the labels needed, as far as MPLS has them, so that they can rest.
    pub(crate) fn end_for(connections: usize) -> usize {
        (connections * 2 + 8192).min(Label::LAST_MPLS.0 as usize + 1).next_multiple_of(STRETCH * 64)
    }

    pub(crate) fn new(connections: usize) -> Self {
        let words = Self::end_for(connections) / 64;
        let free = |word: usize| if word == 0 { u64::MAX << Label::FIRST_UNRESERVED.0 } else { u64::MAX };
        Self {
            free: (0..words).map(|word| AtomicU64::new(free(word))).collect(),
            resting: (0..words).map(|_| AtomicU64::new(0)).collect(),
            cursor: CachePadded::default(),
        }
    }

    /// Those in use, and those in a thread's [`LabelCache`].
    pub(crate) fn taken(&self) -> usize {
        let unused: u32 = self.free.iter().chain(&self.resting).map(|word| word.load(Acquire).count_ones()).sum();
        (self.free.len() * 64 - Label::FIRST_UNRESERVED.0 as usize).saturating_sub(unused as usize)
    }

    #[cold]
    fn take_word(&self, stretch: &mut Range<usize>) -> Option<Word> {
        let words = self.free.len();
        let take = |word: &AtomicU64| if word.load(Relaxed) == 0 { 0 } else { word.swap(0, AcqRel) };
        (0..words * 2 + STRETCH).find_map(|_| {
            let index = stretch.next().unwrap_or_else(|| {
                let start = self.cursor.fetch_add(STRETCH, Relaxed) % words;
                *stretch = start + 1..start + STRETCH;
                start
            });
            let opposite = (index + words / 2) % words;
            let rested = take(&self.resting[opposite]);
            if rested != 0 {
                self.free[opposite].fetch_or(rested, Release);
            }
            let labels = take(&self.free[index]);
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
    #[inline(always)]
    pub(crate) fn allocate(&mut self, space: &LabelSpace) -> Option<Label> {
        if self.at_hand.labels == 0 {
            self.settle(space);
            self.at_hand = space.take_word(&mut self.stretch)?;
        }
        let bit = self.at_hand.labels.trailing_zeros();
        self.at_hand.labels &= self.at_hand.labels - 1;
        Some(Label(self.at_hand.index as u32 * 64 + bit))
    }

    /// An atomic operation waits for every store before it, so those of a batch are made together.
    #[inline]
    pub(crate) fn release(&mut self, space: &LabelSpace, label: Label) {
        prefetch(&*space.resting, label.0 as usize / 8);
        self.freed.push(label);
        if self.freed.is_full() {
            self.settle(space);
        }
    }

    #[inline]
    pub(crate) fn settle(&mut self, space: &LabelSpace) {
        for run in self.freed.chunk_by(|one, next| one.0 / 64 == next.0 / 64) {
            let labels = run.iter().fold(0, |labels, label| labels | 1 << (label.0 % 64));
            space.resting[run[0].0 as usize / 64].fetch_or(labels, Release);
        }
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
        let space = LabelSpace::new(usize::MAX / 4);
        let mut cache = LabelCache::default();
        let all: Vec<_> = std::iter::from_fn(|| cache.allocate(&space)).collect();
        assert!(all.iter().map(|label| label.0).eq(16..1 << 20));
        cache.release(&space, Label(77));
        assert_eq!((cache.allocate(&space), cache.allocate(&space)), (Some(Label(77)), None));
    }

    #[test]
    fn a_label_freed_just_ahead_of_the_cursor_rests() {
        let space = LabelSpace::new(0);
        let mut cache = LabelCache::default();
        let all: Vec<_> = std::iter::from_fn(|| cache.allocate(&space)).collect();
        let (kept, rest) = all.split_at(1);
        rest.iter().for_each(|&label| cache.release(&space, label));
        let cycle = |cache: &mut LabelCache| cache.allocate(&space).inspect(|&label| cache.release(&space, label));
        while cycle(&mut cache) != all.last().copied() {}
        cache.release(&space, kept[0]);
        let next: HashSet<_> = (0..all.len() / 3).map(|_| cycle(&mut cache).unwrap()).collect();
        assert!(!next.contains(&kept[0]));
    }
}
