//! What the threads that talk to FRR are told while they run.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use rsvpx_datapath::LinkId;

pub(super) struct Signals {
    is_stopping: Mutex<bool>,
    stop: Condvar,
    /// For each link, whether the reader wants the advertiser to remind the IGP of it.
    reminders: Vec<AtomicBool>,
}

impl Signals {
    pub(super) fn new(links: usize) -> Self {
        let reminders = (0..links).map(|_| AtomicBool::new(false)).collect();
        Self { is_stopping: Mutex::new(false), stop: Condvar::new(), reminders }
    }

    pub(super) fn stop(&self) {
        *self.is_stopping.lock().unwrap_or_else(PoisonError::into_inner) = true;
        self.stop.notify_all();
    }

    pub(super) fn is_stopping(&self) -> bool {
        *self.is_stopping.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns whether the thread is to go on. A stop ends the sleep at once.
    pub(super) fn sleep(&self, time: Duration) -> bool {
        let is_stopping = self.is_stopping.lock().unwrap_or_else(PoisonError::into_inner);
        let waited = self.stop.wait_timeout_while(is_stopping, time, |is_stopping| !*is_stopping);
        !*waited.unwrap_or_else(PoisonError::into_inner).0
    }

    pub(super) fn ask_for_reminder(&self, link: LinkId) {
        self.reminders[link.index()].store(true, Relaxed);
    }

    pub(super) fn take_reminder(&self, link: LinkId) -> bool {
        self.reminders[link.index()].swap(false, Relaxed)
    }
}
