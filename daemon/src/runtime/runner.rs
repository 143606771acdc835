//! What runs a pipeline in real time: a clock, a way to sleep, and an inbox in which other threads leave jobs.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::queue::ArrayQueue;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::eventfd::{EfdFlags, EventFd};
use rsvpx_datapath::process::Role;
use rsvpx_datapath::services::doorbell::Bell;
use rsvpx_datapath::tables::routing::Routing;
use rsvpx_datapath::{LinkId, Pipeline};
use rsvpx_ports::Port;

use super::ports::{Ports, Share};

/// Something for a runner's own thread to do between two turns.
pub(super) type Job<P> = Box<dyn FnOnce(&mut Runner<P>) + Send>;

/// An inbox has room for every client of the control socket to have a full window of orders waiting.
const MAX_JOBS: usize = 8192;
/// A worker does only one job in each turn, because a page of connections takes microseconds.
const CONTROL_JOBS_PER_TURN: usize = 64;

pub(super) struct Inbox<P> {
    pub(super) jobs: ArrayQueue<Job<P>>,
    /// This queue has one place, because only the newest snapshot matters.
    pub(super) routing: ArrayQueue<Arc<Routing>>,
    pub(super) thread: usize,
    doorbell: EventFd,
}

impl<P> Bell for Inbox<P> {
    fn ring(&self) {
        // The write fails only if the bell is already ringing.
        _ = self.doorbell.write(1);
    }
}

pub(super) struct Runner<P> {
    pub(super) pipeline: P,
    pub(super) inbox: Arc<Inbox<P>>,
    /// The control thread has no ports.
    pub(super) ports: Ports,
    started: Instant,
}

impl<P: Pipeline + 'static> Runner<P> {
    pub(super) fn new(pipeline: P, started: Instant) -> io::Result<Self> {
        let (thread, doorbell) =
            (pipeline.core().thread(), EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?);
        let inbox = Arc::new(Inbox { jobs: ArrayQueue::new(MAX_JOBS), routing: ArrayQueue::new(1), thread, doorbell });
        pipeline.core().shared().doorbells[thread].install(inbox.clone());
        Ok(Self { pipeline, inbox, ports: Ports::NONE, started })
    }

    /// Starts a turn. Returns whether anything lay in the inbox.
    #[inline]
    pub(super) fn begin(&mut self) -> bool {
        self.pipeline.begin(self.started.elapsed());
        if self.is_inbox_empty() {
            return false;
        }
        if let Some(routing) = self.inbox.routing.pop() {
            self.pipeline.follow(routing);
        }
        for _ in 0..if P::Role::IS_CONTROL_THREAD { CONTROL_JOBS_PER_TURN } else { 1 } {
            let Some(job) = self.inbox.jobs.pop() else { break };
            job(self);
        }
        true
    }

    /// Returns the link's earlier ports.
    pub(super) fn take_share(&mut self, link: LinkId, share: Share) -> Vec<Box<dyn Port>> {
        self.pipeline.core_mut().set_relay(link, share.relay);
        self.ports.exchange(link, share.ports, |_| true)
    }

    #[inline]
    fn is_inbox_empty(&self) -> bool {
        self.inbox.jobs.is_empty() && self.inbox.routing.is_empty()
    }

    /// Sleeps until a turn is due, one of `others` is readable, or `limit` has passed. `may_sleep` is asked once a
    /// wake-up can no longer be missed.
    pub(super) fn sleep<'a>(
        &'a self,
        others: impl Iterator<Item = BorrowedFd<'a>>,
        limit: Duration,
        may_sleep: impl FnOnce() -> bool,
    ) {
        let doorbell = &self.pipeline.core().shared().doorbells[self.inbox.thread];
        doorbell.set_asleep(true);
        let until_due = self.pipeline.next_deadline().map(|deadline| deadline.saturating_sub(self.started.elapsed()));
        let timeout = until_due.map_or(limit, |until_due| until_due.min(limit));
        if !timeout.is_zero() && self.is_inbox_empty() && may_sleep() {
            let sources = [self.inbox.doorbell.as_fd()].into_iter().chain(others);
            let mut sources: Vec<_> = sources.map(|source| PollFd::new(source, PollFlags::POLLIN)).collect();
            // A signal ends the wait like anything else.
            _ = ppoll(&mut sources, Some(timeout.into()), None);
            if sources[0].any() == Some(true) {
                _ = self.inbox.doorbell.read();
            }
        }
        doorbell.set_asleep(false);
    }
}
