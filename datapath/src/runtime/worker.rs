//! The loop of one pinned worker.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::station::Station;
use crate::LinkId;
use crate::counters::DropCause;
use crate::port::Port;
use crate::time::Time;

/// Waking from sleep costs tens of microseconds, so a worker polls for this long after a frame.
const POLL_AFTER_WORK: Duration = Duration::from_micros(200);
/// Nothing wakes a worker when a full ring, its own or another's, has room again.
const RETRY: Duration = Duration::from_millis(1);
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

pub(super) struct Worker {
    station: Station,
    ports: Vec<(LinkId, Box<dyn Port>)>,
    /// For each link, a position in `ports`.
    senders: Vec<Option<usize>>,
}

impl Worker {
    pub(super) fn new(station: Station, ports: Vec<(LinkId, Box<dyn Port>)>) -> Self {
        let settings = &station.engine.shared.settings;
        station.engine.state.populate(settings.max_connections / settings.workers);
        let sender = |index: usize| ports.iter().position(|(link, _)| link.index() == index);
        Self { senders: (0..station.engine.relays.len()).map(sender).collect(), station, ports }
    }

    pub(super) fn run(mut self, stop: &AtomicBool) {
        let mut poll_until = Time::default();
        while !stop.load(Relaxed) {
            if !self.station.desk.errands.is_empty() {
                self.count_kernel_drops();
            }
            self.station.begin();
            let had_mail = !self.station.engine.shared.post.inboxes[self.station.engine.number].is_empty();
            let congested = self.station.engine.is_congested();
            let received = if congested { 0 } else { self.receive() };
            let worked = self.station.engine.finish();
            let flushed = self.send();
            let now = self.station.engine.now;
            if received > 0 || had_mail {
                poll_until = now + POLL_AFTER_WORK;
            } else if now < poll_until {
                // On a core of its own this returns at once. On a shared one it lets the peer answer.
                std::thread::yield_now();
            } else if !worked {
                let ports = self.ports.iter().filter(|_| !congested).map(|(_, port)| port.as_fd());
                self.station.sleep(ports, if flushed && !congested { LONGEST_SLEEP } else { RETRY }, || true);
            }
        }
    }

    /// At most one batch from each port.
    #[inline]
    fn receive(&mut self) -> usize {
        let engine = &mut self.station.engine;
        self.ports.iter_mut().map(|(link, port)| port.receive(&mut |frames| engine.receive(*link, frames))).sum()
    }

    /// Returns whether the kernel has taken everything.
    #[inline]
    fn send(&mut self) -> bool {
        self.station
            .engine
            .drain(|link, frame| self.senders[link.index()].is_some_and(|at| self.ports[at].1.send(frame)));
        self.ports.iter_mut().fold(true, |flushed, (_, port)| port.flush() & flushed)
    }

    #[cold]
    fn count_kernel_drops(&mut self) {
        let dropped = self.ports.iter_mut().map(|(_, port)| port.dropped()).sum();
        self.station.engine.counters.set_dropped(DropCause::ReceiveQueueFull, dropped);
    }
}
