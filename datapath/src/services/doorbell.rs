//! How one thread wakes another that it has left work for.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, fence};
use std::sync::{Arc, OnceLock};

use crossbeam::utils::CachePadded;

/// Ends a thread's sleep. Threads in virtual time have no bell.
pub trait Bell: Send + Sync {
    fn ring(&self);
}

#[derive(Default)]
pub struct Doorbell {
    is_asleep: CachePadded<AtomicBool>,
    bell: OnceLock<Arc<dyn Bell>>,
}

impl Doorbell {
    pub fn install(&self, bell: Arc<dyn Bell>) {
        self.bell.get_or_init(|| bell);
    }

    /// Wakes the thread if it sleeps. The caller has left the work first.
    pub fn wake(&self) {
        // This fence pairs with the one in `set_asleep`: either the sleeper sees the work, or the caller the sleeper.
        fence(SeqCst);
        if self.is_asleep.load(Relaxed)
            && self.is_asleep.swap(false, SeqCst)
            && let Some(bell) = self.bell.get()
        {
            bell.ring();
        }
    }

    /// After `set_asleep(true)`, the thread must look for work once more before it sleeps.
    pub fn set_asleep(&self, is_asleep: bool) {
        self.is_asleep.store(is_asleep, Relaxed);
        fence(SeqCst);
    }
}
