//! Which sequence numbers of a neighbour's have been used (RFC 2747, 4.2), also across a restart of the neighbour.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam::utils::CachePadded;

/// Within the numbers of its earlier runs, a neighbour may at first skip this many.
const FIRST_STRIDE: u64 = 64;

/// The sequence numbers that have been seen. Zero stands for none, so each is kept plus one.
///
/// Numbers from a clock are far apart, so the window counts messages. It moves on in steps of its size.
pub(super) struct ReplayWindow {
    size: u64,
    accepted: CachePadded<AtomicU64>,
    /// No number up to the first is taken. The second replaces it at the next step.
    floors: [AtomicU64; 2],
    /// The highest of each residue.
    seen: Box<[AtomicU64]>,
    earlier_runs: EarlierRuns,
}

/// The numbers that a neighbour may have used before it started again from a lower one, heard by this switch or not.
///
/// Those are ahead of the window now, so their messages could be replayed. But the neighbour may come to use them again.
/// So one of them is taken only if it is at most a stride ahead of the neighbour's present number.
#[derive(Default)]
struct EarlierRuns {
    /// Zero until the neighbour has restarted.
    highest: AtomicU64,
    /// Never ahead of `highest`.
    present: AtomicU64,
    stride: AtomicU64,
}

impl EarlierRuns {
    #[inline]
    fn bar(&self, number: u64) -> bool {
        self.highest.load(Acquire) != 0 && !self.admit(number)
    }

    /// Whether `number` lies after the present one and not after the highest, modulo 2^64.
    fn include(&self, number: u64) -> bool {
        let (highest, present) = (self.highest.load(Acquire), self.present.load(Relaxed));
        (1..=highest.wrapping_sub(present)).contains(&number.wrapping_sub(present))
    }

    #[cold]
    fn admit(&self, number: u64) -> bool {
        let stride = self.stride.load(Relaxed);
        let step = |present: u64| (number.wrapping_sub(present) <= stride).then_some(number);
        // The last test is for another thread that has just moved the present number past this one.
        !self.include(number) || self.present.fetch_update(Relaxed, Relaxed, step).is_ok() || !self.include(number)
    }
}

fn number_of(sequence: u64) -> u64 {
    sequence.wrapping_add(1).max(1)
}

fn is_ahead(number: u64, known: u64) -> bool {
    known == 0 || number.wrapping_sub(known).cast_signed() > 0
}

impl ReplayWindow {
    pub(super) fn new(size: u32) -> Self {
        let size = u64::from(size.max(1));
        Self {
            size,
            accepted: <_>::default(),
            floors: <_>::default(),
            seen: (1..size * 2).map(|_| AtomicU64::new(0)).collect(),
            earlier_runs: <_>::default(),
        }
    }

    pub(super) fn accepts(&self, sequence: u64) -> bool {
        let (number, [floor, next_floor]) = (number_of(sequence), &self.floors);
        if self.earlier_runs.bar(number) {
            return false;
        }
        let raise = |known: u64| is_ahead(number, known).then_some(number);
        let cell = &self.seen[(number % self.seen.len() as u64) as usize];
        let is_new = raise(floor.load(Relaxed)).is_some() && cell.fetch_update(Relaxed, Relaxed, raise).is_ok();
        if is_new && self.accepted.fetch_add(1, Relaxed).is_multiple_of(self.size) {
            let earlier = next_floor.swap(number, Relaxed);
            floor.store(if earlier == 0 { number.wrapping_sub(self.size) } else { earlier }, Relaxed);
        }
        is_new
    }

    /// The highest number of the neighbour's present run, in the form that [`Self::resynchronize`] takes.
    pub(super) fn highest(&self) -> u64 {
        let numbers = self.seen.iter().map(|cell| cell.load(Relaxed)).filter(|&number| number != 0);
        numbers.fold(0, |highest, number| if is_ahead(number, highest) { number } else { highest })
    }

    /// Takes the sequence number of a Response, which is known to be the neighbour's present one. `highest` dates from
    /// before the Challenge, so a Response that was held back on its way does not pass for a restart.
    pub(super) fn resynchronize(&self, sequence: u64, highest: u64) {
        let (number, runs) = (number_of(sequence), &self.earlier_runs);
        if is_ahead(number, highest) {
            if runs.include(number) {
                // A neighbour that numbers by a clock takes long strides.
                runs.stride.fetch_max(number.wrapping_sub(highest).saturating_mul(2), Relaxed);
                runs.present.store(number, Relaxed);
            }
            self.accepts(sequence);
            return;
        }
        let ends = [runs.highest.load(Relaxed), highest, self.highest()];
        let ahead = ends.into_iter().filter(|&end| end != 0 && !is_ahead(number, end));
        let farthest = ahead.max_by_key(|end| end.wrapping_sub(number)).unwrap_or(number);
        runs.present.store(number, Relaxed);
        runs.stride.store(FIRST_STRIDE, Relaxed);
        runs.highest.store(farthest, Release);
        self.floors.iter().for_each(|floor| floor.store(number, Relaxed));
        self.seen.iter().for_each(|cell| cell.store(number, Relaxed));
    }
}
