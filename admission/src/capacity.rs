use std::marker::PhantomData;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;

use crate::Bandwidth;

/// The bandwidth of one outgoing link, or a stock in some other unit, shared by all threads.
/// It has a cache line pair to itself.
#[derive(Debug)]
#[repr(align(128))]
pub struct Capacity<Unit = Bandwidth> {
    total: AtomicI64,
    /// Below zero if the total has been lowered under what is reserved.
    free: AtomicI64,
    unit: PhantomData<Unit>,
}

impl<Unit: Copy + From<u64> + Into<u64>> Capacity<Unit> {
    pub fn new(total: Unit) -> Self {
        let total = total.into().cast_signed();
        Self { total: total.into(), free: total.into(), unit: PhantomData }
    }

    pub fn total(&self) -> Unit {
        self.total.load(Relaxed).cast_unsigned().into()
    }

    /// What is reserved stays so.
    pub fn resize(&self, total: Unit) {
        let total = total.into().cast_signed();
        self.free.fetch_add(total - self.total.swap(total, Relaxed), Relaxed);
    }

    /// Includes any [`Credit`] that is not settled yet.
    pub fn reserved(&self) -> Unit {
        at_least_zero(self.total.load(Relaxed) - self.free.load(Relaxed)).into()
    }

    #[inline(always)]
    pub fn is_overbooked(&self) -> bool {
        self.free.load(Relaxed) < 0
    }

    #[inline(always)]
    pub fn has(&self, amount: Unit) -> bool {
        at_least_zero(self.free.load(Relaxed)) >= amount.into()
    }

    /// Without [`Credit`], for a stock that is drawn on less often.
    #[inline(always)]
    pub fn take(&self, amount: Unit) -> bool {
        self.free.fetch_update(Relaxed, Relaxed, |free| less(free, amount.into())).is_ok()
    }

    #[inline(always)]
    pub fn give_back(&self, amount: Unit) {
        self.free.fetch_add(amount.into().cast_signed(), Relaxed);
    }
}

#[inline(always)]
fn at_least_zero(amount: i64) -> u64 {
    amount.max(0).cast_unsigned()
}

#[inline(always)]
fn less(free: i64, amount: u64) -> Option<i64> {
    (amount <= at_least_zero(free)).then(|| free - amount.cast_signed())
}

/// Bandwidth that one thread has drawn from a link and not given to a connection.
///
/// Two workers updating one counter for every call would pass its cache line back and forth. So a
/// worker draws ahead while the link has plenty, and settles at the end of each batch.
#[derive(Debug, Default)]
pub struct Credit<Unit = Bandwidth> {
    amount: u64,
    /// A batch of one call should not pay for giving a surplus back.
    has_drawn: bool,
    unit: PhantomData<Unit>,
}

impl<Unit: Copy + From<u64> + Into<u64>> Credit<Unit> {
    const REQUESTS_AHEAD: u64 = 32;
    /// Drawing ahead takes at most one part in this many of what is free.
    const PLENTY: u64 = 64;

    #[inline(always)]
    pub fn reserve(&mut self, link: &Capacity<Unit>, request: Unit) -> bool {
        let request = request.into();
        if link.is_overbooked() {
            // What has just been freed pays the debt first.
            std::hint::cold_path();
            self.settle(link);
        }
        if self.amount < request && !self.draw(link, request - self.amount) {
            return false;
        }
        self.amount -= request;
        true
    }

    /// To this thread.
    pub fn available(&self, link: &Capacity<Unit>) -> Unit {
        (self.amount + at_least_zero(link.free.load(Relaxed))).into()
    }

    #[cold]
    fn draw(&mut self, link: &Capacity<Unit>, needed: u64) -> bool {
        let ahead = needed * if std::mem::replace(&mut self.has_drawn, true) { Self::REQUESTS_AHEAD } else { 1 };
        let amount = |free: i64| if ahead <= at_least_zero(free) / Self::PLENTY { ahead } else { needed };
        let before = link.free.fetch_update(Relaxed, Relaxed, |free| less(free, amount(free)));
        before.map(|free| self.amount += amount(free)).is_ok()
    }

    #[inline(always)]
    pub fn release(&mut self, amount: Unit) {
        self.amount += amount.into();
    }

    /// Takes it out of this thread's hands without making it free.
    pub fn withdraw(&mut self) -> Unit {
        std::mem::take(&mut self.amount).into()
    }

    #[inline(always)]
    pub fn settle(&mut self, link: &Capacity<Unit>) {
        self.has_drawn = false;
        if self.amount > 0 {
            link.free.fetch_add(std::mem::take(&mut self.amount).cast_signed(), Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn racing_threads_fill_a_link_exactly() {
        let link = Capacity::new(Bandwidth::from_bits_per_second(1_000_000));
        let request = Bandwidth::from_bits_per_second(10);
        let fill = || {
            let mut credit = Credit::default();
            let admitted = (0..200_000).filter(|_| credit.reserve(&link, request)).count();
            credit.settle(&link);
            admitted
        };
        let admitted = std::thread::scope(|scope| {
            let other = scope.spawn(fill);
            fill() + other.join().unwrap()
        });
        assert_eq!(admitted, 100_000);
        assert_eq!(link.reserved(), link.total());
    }
}
