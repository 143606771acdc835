//! What each holding priority has reserved on one link, which the switch advertises as its unreserved bandwidth.
//!
//! Admission does not depend on these figures. So each thread adds up its changes in a [`Tally`], and brings the shared
//! accounts up to date only at the end of its turn.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};

use crate::{Bandwidth, Priorities};

/// Bandwidth at one holding priority.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Holding {
    pub priority: u8,
    pub bandwidth: Bandwidth,
}

/// Shared by all threads.
#[derive(Debug, Default)]
#[repr(align(128))]
pub struct PriorityAccounts {
    /// A session may move between threads, so an account is below zero if its release is settled before its admission.
    held: [AtomicI64; Priorities::COUNT],
    refusals: AtomicU64,
}

impl PriorityAccounts {
    /// What a new LSP could take from others, at each set-up priority.
    pub fn preemptable(&self) -> [Bandwidth; Priorities::COUNT] {
        let held = self.held.each_ref().map(|account| account.load(Relaxed).max(0).cast_unsigned());
        std::array::from_fn(|setup| held[setup + 1..].iter().sum::<u64>().into())
    }

    /// How often a request has found too little bandwidth. A Path that waits counts at each of its tries.
    pub fn refusals(&self) -> u64 {
        self.refusals.load(Relaxed)
    }
}

/// One thread's changes to a link's [`PriorityAccounts`] since it last settled.
#[derive(Debug, Default)]
pub struct Tally {
    held: [i64; Priorities::COUNT],
    refusals: u64,
    has_changed: bool,
}

impl Tally {
    #[inline(always)]
    pub fn add(&mut self, holding: Holding) {
        *self.account(holding.priority) += u64::from(holding.bandwidth).cast_signed();
    }

    #[inline(always)]
    pub fn remove(&mut self, holding: Holding) {
        *self.account(holding.priority) -= u64::from(holding.bandwidth).cast_signed();
    }

    #[inline(always)]
    fn account(&mut self, priority: u8) -> &mut i64 {
        self.has_changed = true;
        &mut self.held[usize::from(priority) % Priorities::COUNT]
    }

    #[inline(always)]
    pub fn note_refusal(&mut self) {
        self.refusals += 1;
        self.has_changed = true;
    }

    /// `accounts` is called only if there is something to settle.
    #[inline(always)]
    pub fn settle<'a>(&mut self, accounts: impl FnOnce() -> &'a PriorityAccounts) {
        if self.has_changed {
            self.settle_changes(accounts());
        }
    }

    #[inline(never)]
    fn settle_changes(&mut self, accounts: &PriorityAccounts) {
        let Self { held, refusals, .. } = std::mem::take(self);
        for (account, change) in accounts.held.iter().zip(held).filter(|&(_, change)| change != 0) {
            account.fetch_add(change, Relaxed);
        }
        if refusals > 0 {
            accounts.refusals.fetch_add(refusals, Relaxed);
        }
    }
}
