//! An engine at its station: with a clock, a way to sleep, and a desk at which other threads leave things.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::queue::ArrayQueue;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::eventfd::{EfdFlags, EventFd};

use super::ports::{Ports, Share};
use crate::LinkId;
use crate::engine::Engine;
use crate::mail::Bell;
use crate::tables::routing::Routing;
use rsvpx_ports::Port;

/// Something for a station's own thread to do between two turns.
pub(super) type Errand = Box<dyn FnOnce(&mut Station) + Send>;

/// Room for every client of the control socket to have a full window of orders waiting.
const MAX_ERRANDS: usize = 8192;
/// A worker does one in each turn, as a page of connections takes microseconds.
const SOFTWARE_ERRANDS_PER_TURN: usize = 64;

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
    pub(super) ports: Ports,
    started: Instant,
}

impl Station {
    pub(super) fn new(engine: Engine, started: Instant) -> io::Result<Self> {
        let doorbell = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        let desk = Arc::new(Desk { errands: ArrayQueue::new(MAX_ERRANDS), routing: ArrayQueue::new(1), doorbell });
        engine.shared.post.inboxes[engine.number].bell.get_or_init(|| desk.clone());
        Ok(Self { engine, desk, ports: Ports::NONE, started })
    }

    /// Starts a turn. Returns whether anything lay on the desk.
    #[inline]
    pub(super) fn begin(&mut self) -> bool {
        self.engine.begin(self.started.elapsed());
        if self.is_desk_clear() {
            return false;
        }
        self.desk.routing.pop().into_iter().for_each(|routing| self.engine.follow(routing));
        for _ in 0..if self.engine.is_software { SOFTWARE_ERRANDS_PER_TURN } else { 1 } {
            let Some(errand) = self.desk.errands.pop() else { break };
            errand(self);
        }
        true
    }

    /// Returns the link's earlier ports.
    pub(super) fn take_share(&mut self, link: LinkId, share: Share) -> Vec<Box<dyn Port>> {
        self.engine.relays[link.index()] =
            self.engine.shared.scheduling_relay(link, self.engine.number).or(share.relay);
        self.ports.exchange(link, share.ports, |_| true)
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
