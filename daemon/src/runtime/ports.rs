//! The ports of one worker, and how a link's ports are dealt out among the workers.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::Duration;

use arrayvec::ArrayVec;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use rsvpx_datapath::time::Time;
use rsvpx_datapath::{Backlog, LinkId, Pipeline, Worker};
use rsvpx_ports::{BATCH, Port};

use super::tap::Tap;

/// A busy worker asks the kernel this often whether frames have come to the ports that are seldom used.
const LOOK_PERIOD: Duration = Duration::from_micros(100);

struct Served {
    link: LinkId,
    port: Box<dyn Port>,
    backlog: Backlog,
    is_overloaded: bool,
    is_seldom_used: bool,
    /// A port that is seldom used, and was empty at the last look.
    is_resting: bool,
}

pub(super) struct Ports {
    all: Vec<Served>,
    pub(super) tap: Option<Arc<Tap>>,
    /// For each link, a position in `all`.
    senders: [Option<usize>; LinkId::COUNT],
    /// The same positions, without the gaps.
    sending: Vec<usize>,
    look_due: Time,
    /// The frames that were dropped by ports that are closed by now.
    dropped_earlier: u64,
}

impl Ports {
    pub(super) const NONE: Self = Self {
        all: Vec::new(),
        tap: None,
        senders: [None; _],
        sending: Vec::new(),
        look_due: Time(0),
        dropped_earlier: 0,
    };

    /// Gives a link new ports, and returns its earlier ones that `is_done` picks. Closing those takes milliseconds,
    /// which a worker does not have.
    pub(super) fn exchange(
        &mut self,
        link: LinkId,
        new: Vec<Box<dyn Port>>,
        is_done: impl Fn(&dyn Port) -> bool,
    ) -> Vec<Box<dyn Port>> {
        let done = self.all.extract_if(.., |it| it.link == link && is_done(it.port.as_ref()));
        let mut old: Vec<_> = done.map(|it| it.port).collect();
        self.dropped_earlier += old.iter_mut().map(|port| port.dropped()).sum::<u64>();
        self.all.extend(new.into_iter().map(|port| Served {
            link,
            is_seldom_used: port.is_seldom_used(),
            port,
            backlog: Backlog::default(),
            is_overloaded: false,
            is_resting: false,
        }));
        let sender = |index| self.all.iter().position(|it| it.link.index() == index && it.port.sends());
        self.senders = std::array::from_fn(sender);
        self.sending = self.senders.iter().flatten().copied().collect();
        old
    }

    /// Gives the worker at most one batch from each port, and returns the number of frames.
    #[inline]
    pub(super) fn receive(&mut self, worker: &mut Worker) -> usize {
        if worker.core().now() >= self.look_due {
            self.look_due = worker.core().now() + LOOK_PERIOD;
            self.wake_readable_ports();
        }
        let mut total = 0;
        for Served { link, port, backlog, is_overloaded, is_seldom_used, is_resting } in &mut self.all {
            if *is_resting {
                continue;
            }
            worker.core_mut().set_overloaded(*is_overloaded);
            let count = port.receive(&mut |frames| {
                if let Some(tap) = &self.tap {
                    frames.iter().for_each(|frame| tap.copy(*link, false, frame));
                }
                worker.receive(*link, frames);
            });
            *is_overloaded = count == BATCH && backlog.is_too_long(port.fill(), worker.core().now());
            *is_resting = *is_seldom_used && count == 0;
            total += count;
        }
        total
    }

    /// Takes one system call, however many links there are. Each link has at most one port that is seldom used.
    fn wake_readable_ports(&mut self) {
        let is_asked = |it: &Served| it.is_resting && !it.port.is_lost();
        let resting =
            self.all.iter().filter(|it| is_asked(it)).map(|it| PollFd::new(it.port.as_fd(), PollFlags::POLLIN));
        let mut sources: ArrayVec<_, { LinkId::COUNT }> = resting.collect();
        if sources.is_empty() || poll(&mut sources, PollTimeout::ZERO) == Ok(0) {
            return;
        }
        let are_quiet: ArrayVec<_, { LinkId::COUNT }> = sources.into_iter().map(|it| it.any() == Some(false)).collect();
        self.all
            .iter_mut()
            .filter(|it| is_asked(it))
            .zip(are_quiet)
            .for_each(|(it, is_quiet)| it.is_resting = is_quiet);
    }

    /// Returns whether the kernel has taken everything.
    #[inline]
    pub(super) fn send(&mut self, worker: &mut Worker) -> bool {
        worker.drain_with_receipts(|link, frame, receipt| {
            let is_taken = self.senders[link.index()].is_some_and(|at| match receipt {
                None => self.all[at].port.send(frame),
                Some(receipt) => self.all[at].port.send_traffic(frame, receipt),
            });
            if let Some(tap) = self.tap.as_ref().filter(|_| is_taken) {
                tap.copy(link, true, frame);
            }
            is_taken
        });
        let mut is_flushed = true;
        for &at in &self.sending {
            let port = &mut self.all[at].port;
            is_flushed &= port.flush();
            let losses = port.take_losses();
            if losses.frames > 0 {
                worker.note_losses(losses);
            }
        }
        is_flushed
    }

    /// Has the next turn look at every port, since any of them may have ended a sleep.
    pub(super) fn look_at_all(&mut self) {
        self.look_due = Time(0);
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

/// A thread's share of a link: its ports, and the worker that sends for it if none of those does.
#[derive(Default)]
pub(super) struct Share {
    pub(super) ports: Vec<Box<dyn Port>>,
    pub(super) relay: Option<usize>,
}

/// One share for each worker, and the control thread's. The first port goes to worker `first`, and the rest in turn.
pub(super) fn deal(ports: Vec<Box<dyn Port>>, first: usize, workers: usize) -> (Vec<Share>, Share) {
    let mut shares: Vec<Share> = (0..=workers).map(|_| Share::default()).collect();
    (first..).zip(ports).for_each(|(turn, port)| shares[turn % workers].ports.push(port));
    let sends = |share: &Share| share.ports.iter().any(|port| port.sends());
    let senders: Vec<usize> = (0..workers).filter(|&worker| sends(&shares[worker])).collect();
    for (number, share) in shares.iter_mut().enumerate().filter(|(_, share)| !sends(share)) {
        share.relay = senders.iter().cycle().nth(number).copied();
    }
    let control_share = shares.pop().unwrap_or_default();
    (shares, control_share)
}
