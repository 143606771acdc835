use std::time::Duration;

use super::fifo::Waiting;
use crate::time::Time;

/// What has happened in one queue.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    pub(crate) sent: u64,
    /// For want of room, in the buffer or in the port.
    pub(crate) dropped: u64,
    /// In excess of their flow's contract.
    pub(crate) policed: u64,
    pub(crate) late: u64,
    worst_nanoseconds: u64,
}

impl Tally {
    /// `done` is when its last bit has left.
    #[inline]
    pub(super) fn note_sent(&mut self, packet: Waiting, done: Time) {
        self.sent += 1;
        self.late += u64::from(done > packet.promised);
        self.worst_nanoseconds = self.worst_nanoseconds.max(done.0.saturating_sub(packet.since.0));
    }

    pub(crate) fn worst_delay(&self) -> Duration {
        Duration::from_nanos(self.worst_nanoseconds)
    }
}
