//! The ports of one worker, and how a link's ports are dealt out among the workers.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::Duration;

use super::Tap;
use crate::LinkId;
use crate::engine::Engine;
use crate::overload::Backlog;
use crate::port::{BATCH, Port};
use crate::time::Time;

/// A look at Linux's port is a system call, so a busy worker takes one only this often while that port is idle.
const HOST_PERIOD: Duration = Duration::from_micros(100);

struct Served {
    link: LinkId,
    port: Box<dyn Port>,
    backlog: Backlog,
    is_overloaded: bool,
}

pub(super) struct Ports {
    all: Vec<Served>,
    pub(super) tap: Option<Arc<Tap>>,
    /// For each link, a position in `all`.
    senders: [Option<usize>; LinkId::COUNT],
    host_due: Time,
    /// By ports that are closed by now.
    dropped_earlier: u64,
}

impl Ports {
    pub(super) const NONE: Self =
        Self { all: Vec::new(), tap: None, senders: [None; _], host_due: Time(0), dropped_earlier: 0 };

    /// Returns the link's earlier ports. Closing them takes milliseconds, which a worker does not have.
    pub(super) fn replace(&mut self, link: LinkId, new: Vec<Box<dyn Port>>) -> Vec<Box<dyn Port>> {
        let mut old: Vec<_> = self.all.extract_if(.., |it| it.link == link).map(|it| it.port).collect();
        self.dropped_earlier += old.iter_mut().map(|port| port.dropped()).sum::<u64>();
        self.all.extend(new.into_iter().map(|port| Served {
            link,
            port,
            backlog: Backlog::default(),
            is_overloaded: false,
        }));
        self.senders = std::array::from_fn(|index| self.all.iter().position(|it| it.link.index() == index));
        old
    }

    /// At most one batch from each port.
    #[inline]
    pub(super) fn receive(&mut self, engine: &mut Engine) -> usize {
        let mut total = 0;
        for Served { link, port, backlog, is_overloaded } in &mut self.all {
            if *link == LinkId::HOST && engine.now < self.host_due {
                continue;
            }
            engine.set_overloaded(*is_overloaded);
            let count = port.receive(&mut |frames| {
                if let Some(tap) = &self.tap {
                    frames.iter().for_each(|frame| tap.copy(*link, false, frame));
                }
                engine.receive(*link, frames);
            });
            *is_overloaded = count == BATCH && backlog.is_too_long(port.fill(), engine.now);
            if *link == LinkId::HOST && count == 0 {
                self.host_due = engine.now + HOST_PERIOD;
            }
            total += count;
        }
        total
    }

    /// Returns whether the kernel has taken everything.
    #[inline]
    pub(super) fn send(&mut self, engine: &mut Engine) -> bool {
        engine.drain(|link, frame| {
            let is_taken = self.senders[link.index()].is_some_and(|at| self.all[at].port.send(frame));
            if let Some(tap) = self.tap.as_ref().filter(|_| is_taken) {
                tap.copy(link, true, frame);
            }
            is_taken
        });
        self.all.iter_mut().fold(true, |flushed, it| it.port.flush() & flushed)
    }

    /// After a sleep, which any port may have ended.
    pub(super) fn look_at_all(&mut self) {
        self.host_due = Time(0);
    }

    pub(super) fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.all.iter().filter(|it| !it.port.is_lost()).map(|it| it.port.as_fd())
    }

    pub(super) fn dropped(&mut self) -> u64 {
        self.dropped_earlier + self.all.iter_mut().map(|it| it.port.dropped()).sum::<u64>()
    }

    pub(super) fn frames_out(&mut self) -> usize {
        self.all.iter_mut().map(|it| it.port.frames_out()).sum()
    }
}

/// An engine's share of a link: its ports, or else the worker that sends for it.
#[derive(Default)]
pub(super) struct Share {
    pub(super) ports: Vec<Box<dyn Port>>,
    pub(super) relay: Option<usize>,
}

/// One share for each worker and last the control thread's. The first port goes to worker `first`, and the rest in turn.
pub(super) fn deal(ports: Vec<Box<dyn Port>>, first: usize, workers: usize) -> Vec<Share> {
    let mut shares: Vec<Share> = (0..=workers).map(|_| Share::default()).collect();
    (first..).zip(ports).for_each(|(turn, port)| shares[turn % workers].ports.push(port));
    let senders: Vec<usize> = (0..workers).filter(|&worker| !shares[worker].ports.is_empty()).collect();
    for (number, share) in shares.iter_mut().enumerate().filter(|(_, share)| share.ports.is_empty()) {
        share.relay = senders.iter().cycle().nth(number).copied();
    }
    shares
}
