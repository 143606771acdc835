//! How the threads tell each other that deferred Paths wait, and that something has been freed for them.
//!
//! Whichever thread frees a resource while Paths wait announces that. Until the control thread has offered the
//! resource to the waiters, new Paths go to the control thread too, and so come second.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU32};

#[derive(Default)]
#[repr(align(64))]
pub struct WaiterSignals {
    has_waiters: AtomicBool,
    /// The turns that have freed something which the waiters have yet to be offered.
    unoffered: AtomicU32,
    /// How many of those turns have put what they freed into the shared tables.
    settled: AtomicU32,
}

impl WaiterSignals {
    #[inline(always)]
    pub(super) fn has_waiters(&self) -> bool {
        self.has_waiters.load(SeqCst)
    }

    #[inline(always)]
    pub(super) fn has_unoffered(&self) -> bool {
        self.unoffered.load(SeqCst) > 0
    }

    /// Announces that this turn has freed something. Returns false if no Path waits.
    #[inline]
    pub(super) fn announce(&self) -> bool {
        let has_waiters = self.has_waiters();
        if has_waiters {
            self.unoffered.fetch_add(1, SeqCst);
        }
        has_waiters
    }

    pub(super) fn note_settled(&self) {
        self.settled.fetch_add(1, SeqCst);
    }

    /// Notes that a Path waits. Returns whether it is the first.
    pub fn note_waiter(&self) -> bool {
        !self.has_waiters.swap(true, SeqCst)
    }

    /// Whether something that was freed is ready to be offered.
    pub fn has_offer(&self) -> bool {
        self.settled.load(SeqCst) > 0
    }

    /// Starts to offer what has been freed. The result is for [`Self::end_offer`].
    pub fn begin_offer(&self) -> u32 {
        self.settled.swap(0, SeqCst)
    }

    pub fn end_offer(&self, offered: u32, has_waiters: bool) {
        self.has_waiters.store(has_waiters, SeqCst);
        self.unoffered.fetch_sub(offered, SeqCst);
    }
}
