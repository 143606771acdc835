//! An engine at its station: with a clock, a way to sleep, and a desk at which other threads leave things.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::queue::ArrayQueue;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::eventfd::{EfdFlags, EventFd};

use crate::engine::Engine;
use crate::mail::Bell;
use crate::tables::routing::Routing;

/// A question for an engine, which its own thread answers between two turns.
pub(super) type Errand = Box<dyn FnOnce(&Engine) + Send>;

pub(super) struct Desk {
    pub(super) errands: ArrayQueue<Errand>,
    /// Only the newest snapshot matters.
    pub(super) routing: ArrayQueue<Arc<Routing>>,
    doorbell: EventFd,
}

impl Bell for Desk {
    fn ring(&self) {
        // This fails only if the bell is already ringing.
        _ = self.doorbell.write(1);
    }
}

pub(super) struct Station {
    pub(super) engine: Engine,
    pub(super) desk: Arc<Desk>,
    started: Instant,
}

impl Station {
    pub(super) fn new(engine: Engine, started: Instant) -> io::Result<Self> {
        let doorbell = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        let desk = Arc::new(Desk { errands: ArrayQueue::new(64), routing: ArrayQueue::new(1), doorbell });
        engine.shared.post.inboxes[engine.number].bell.get_or_init(|| desk.clone());
        Ok(Self { engine, desk, started })
    }

    /// Starts a turn. Returns whether anything lay on the desk.
    #[inline]
    pub(super) fn begin(&mut self) -> bool {
        self.engine.begin(self.started.elapsed());
        if self.is_desk_clear() {
            return false;
        }
        self.desk.routing.pop().into_iter().for_each(|routing| self.engine.follow(routing));
        self.desk.errands.pop().into_iter().for_each(|errand| errand(&self.engine));
        true
    }

    #[inline]
    fn is_desk_clear(&self) -> bool {
        self.desk.errands.is_empty() && self.desk.routing.is_empty()
    }

    /// Until a turn is due, one of `others` is readable, or `limit` has passed. `may_sleep` is asked
    /// once a wake-up can no longer be missed.
    pub(super) fn sleep<'a>(
        &'a self,
        others: impl Iterator<Item = BorrowedFd<'a>>,
        limit: Duration,
        may_sleep: impl FnOnce() -> bool,
    ) {
        let inbox = &self.engine.shared.post.inboxes[self.engine.number];
        inbox.set_asleep(true);
        let until_due = self.engine.next_deadline().map(|deadline| deadline.saturating_sub(self.started.elapsed()));
        let timeout = until_due.map_or(limit, |until_due| until_due.min(limit));
        if !timeout.is_zero() && self.is_desk_clear() && may_sleep() {
            let sources = [self.desk.doorbell.as_fd()].into_iter().chain(others);
            let mut sources: Vec<_> = sources.map(|source| PollFd::new(source, PollFlags::POLLIN)).collect();
            // A signal ends the wait like anything else.
            _ = ppoll(&mut sources, Some(timeout.into()), None);
            if sources[0].any() == Some(true) {
                _ = self.desk.doorbell.read();
            }
        }
        inbox.set_asleep(false);
    }
}
