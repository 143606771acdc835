//! A clean stop: the switch tears its LSPs down as fast as its ports can send, and reports what it could not tell.

use std::time::{Duration, Instant};

use rsvpx_control::{STOP_SLICE_PERIOD, StopProgress};
use rsvpx_datapath::Pipeline;
use rsvpx_datapath::counters::{Counts, DropCause};

use super::inspector::Stopped;
use super::switch::Switch;

/// How long the teardowns may take. The systemd unit's `TimeoutStopSec` must be longer.
const TEARDOWN_LIMIT: Duration = Duration::from_secs(40);
/// How long the last teardowns may wait for a MAC or an acknowledgement. That allows for one retransmission.
const DELIVERY_LIMIT: Duration = Duration::from_millis(1200);
/// The next slice waits while the ports have more frames than this to send.
const BACKLOG: usize = 128;
/// A backlog that has not shrunk for this long is traffic, or is stuck on a link that is down.
const STALL: Duration = Duration::from_millis(4);
const POLL: Duration = Duration::from_micros(500);

/// The ways in which a message can be lost inside the switch.
const LOSSES: [DropCause; 4] =
    [DropCause::TransmitQueueFull, DropCause::TransmitFailed, DropCause::UnresolvedNeighbor, DropCause::RingFull];

/// What a stop has achieved.
#[derive(Debug, Default)]
pub struct StopReport {
    /// The connections in transit or ending here that were torn down.
    pub torn_down: u64,
    /// The circuits and timed calls that were left to the neighbours on purpose.
    pub kept: u64,
    /// The connections that there was no time for.
    pub untold: u64,
    pub lost_frames: u64,
    /// Whether some message still waited for a MAC or an acknowledgement at the end.
    pub has_undelivered: bool,
}

impl Switch {
    /// Tells the neighbours that the switch's LSPs are gone. `follow_host` is called between the turns, so that MACs are still resolved.
    pub fn stop(&mut self, mut follow_host: impl FnMut(&mut Self)) -> Result<StopReport, Stopped> {
        let (deadline, lost_before) = (Instant::now() + TEARDOWN_LIMIT, self.lost_frames()?);
        self.control_thread.pipeline.begin_stop();
        let mut progress = StopProgress::default();
        while !progress.is_complete && Instant::now() < deadline {
            let next_slice_at = Instant::now() + STOP_SLICE_PERIOD;
            self.control_thread.pipeline.continue_stop();
            progress = self.finish_slice(deadline).unwrap_or(progress);
            follow_host(self);
            self.await_ports(deadline)?;
            self.serve_until(next_slice_at);
        }
        let deadline = Instant::now() + DELIVERY_LIMIT;
        while self.has_undelivered()? && Instant::now() < deadline {
            follow_host(self);
            self.serve_until(Instant::now() + STALL);
        }
        let has_undelivered = self.has_undelivered()?;
        self.control_thread.pipeline.end_stop();
        self.turn();
        self.await_ports(Instant::now() + DELIVERY_LIMIT)?;
        self.conclude_turn(|_| ());
        let StopProgress { torn_down, kept, is_complete } = progress;
        let untold = if is_complete { 0 } else { self.inspector.shared.connections.reserved().saturating_sub(kept) };
        Ok(StopReport { torn_down, kept, untold, lost_frames: self.lost_frames()? - lost_before, has_undelivered })
    }

    /// `None` if the slice has not ended by the deadline.
    fn finish_slice(&mut self, deadline: Instant) -> Option<StopProgress> {
        loop {
            let has_worked = self.turn();
            let progress = self.control_thread.pipeline.stop_progress();
            if progress.is_some() || Instant::now() >= deadline {
                return progress;
            }
            if !has_worked {
                self.control_thread.sleep([].into_iter(), POLL, || true);
            }
        }
    }

    fn serve_until(&mut self, then: Instant) {
        while let Some(left) = then.checked_duration_since(Instant::now()) {
            // The head end's teardowns must wait for the ports too, and each turn would send more of them.
            if self.control_thread.pipeline.head_end().has_unsent() {
                return std::thread::sleep(left);
            }
            if !self.turn() {
                self.control_thread.sleep([].into_iter(), left, || true);
            }
        }
    }

    /// Returns once the workers have handed all that was assembled to their ports, and the ports have sent most of it.
    fn await_ports(&self, deadline: Instant) -> Result<(), Stopped> {
        let backlog = || {
            let workers = self.inspector.workers.iter();
            workers.map(|worker| self.inspector.ask(worker, |it| it.ports.frames_out())).sum::<Result<usize, _>>()
        };
        // A worker that answers twice has finished a whole turn, and a frame may pass through two workers.
        backlog().and(backlog())?;
        let (mut least, mut shrunk_at) = (backlog()?, Instant::now());
        while least > BACKLOG && shrunk_at.elapsed() < STALL && Instant::now() < deadline {
            std::thread::sleep(POLL);
            let frames = backlog()?;
            if frames < least {
                (least, shrunk_at) = (frames, Instant::now());
            }
        }
        Ok(())
    }

    fn has_undelivered(&mut self) -> Result<bool, Stopped> {
        let own = self.control_thread.pipeline.core_mut().assembler().has_undelivered();
        self.inspector.workers.iter().try_fold(own, |any, worker| {
            Ok(any || self.inspector.ask(worker, |it| it.pipeline.core_mut().assembler().has_undelivered())?)
        })
    }

    fn lost_frames(&self) -> Result<u64, Stopped> {
        let mut counts = Counts::default();
        self.control_thread.pipeline.core().add_counts_to(&mut counts);
        for worker in &self.inspector.workers {
            let copies = self.inspector.ask(worker, |it| it.pipeline.core().counters())?;
            copies.iter().for_each(|counters| counters.add_to(&mut counts, false));
        }
        Ok(LOSSES.iter().filter_map(|cause| counts.drops.get(&cause.to_string())).sum())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn systemd_waits_longer_than_a_stop_takes() {
        let unit = include_str!("../../../packaging/rsvpx.service");
        let timeout = unit.lines().find_map(|line| line.strip_prefix("TimeoutStopSec=")?.strip_suffix('s')).unwrap();
        assert!(Duration::from_secs(timeout.parse().unwrap()) > TEARDOWN_LIMIT + DELIVERY_LIMIT * 2);
    }
}
