//! The ports of two interfaces, used as one.

use std::time::Duration;

use anyhow::Context;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use rsvpx_ports::{BATCH, Port};

use super::Side;

/// Enough to take in the answers to a whole burst of calls.
const BATCHES_PER_TURN: usize = 16;

/// Every queue of each end's interface. Frames leave by the first, which keeps them in order.
#[derive(Default)]
pub struct Ports {
    pub head: Vec<Box<dyn Port>>,
    pub tail: Vec<Box<dyn Port>>,
}

impl Ports {
    fn all(&mut self) -> impl Iterator<Item = (Side, &mut Box<dyn Port>)> {
        let head = self.head.iter_mut().map(|port| (Side::Head, port));
        head.chain(self.tail.iter_mut().map(|port| (Side::Tail, port)))
    }

    /// Returns whether any frame came.
    pub(crate) fn receive(&mut self, mut handle: impl FnMut(Side, &[&[u8]])) -> bool {
        let mut any = false;
        for (side, port) in self.all() {
            for _ in 0..BATCHES_PER_TURN {
                let frames = port.receive(&mut |frames| handle(side, frames));
                any |= frames > 0;
                if frames < BATCH {
                    break;
                }
            }
        }
        any
    }

    pub(crate) fn send(&mut self, side: Side, frame: &[u8]) -> bool {
        let ports = if side == Side::Head { &mut self.head } else { &mut self.tail };
        ports.first_mut().is_some_and(|port| port.send(frame))
    }

    pub(crate) fn flush(&mut self) -> bool {
        let flush = |ports: &mut [Box<dyn Port>]| ports.first_mut().is_none_or(|port| port.flush());
        flush(&mut self.tail) & flush(&mut self.head)
    }

    pub(crate) fn dropped(&mut self) -> u64 {
        self.all().map(|(_, port)| port.dropped()).sum()
    }

    /// Sleeps until a frame comes, a signal does, or `time` is over.
    pub(crate) fn wait(&self, time: Duration) -> anyhow::Result<()> {
        let ports = self.head.iter().chain(&self.tail);
        let mut descriptors: Vec<_> = ports.map(|port| PollFd::new(port.as_fd(), PollFlags::POLLIN)).collect();
        match ppoll(&mut descriptors, Some(time.into()), None) {
            Ok(_) | Err(Errno::EINTR) => Ok(()),
            Err(error) => Err(error).context("cannot wait for frames"),
        }
    }
}
