//! Per-peer flow control (RFC 8370, section 4): while too many Paths and Resvs await a neighbour's acknowledgement,
//! further ones wait here. Teardowns, errors, acknowledgements and Hellos never do.

use std::time::Duration;

use super::assembler::Assembler;
use super::outgoing::Outgoing;
use super::pending::Throttle;
use crate::counters::Event;
use crate::tables::message_ids::OwnId;
use crate::time::Time;

/// The most unacknowledged Paths and Resvs that one thread has under way to one neighbour.
const WINDOW: usize = 512;
/// A message that nobody acknowledges gives its place up after this.
const PATIENCE: Duration = Duration::from_secs(8);
/// The limit for all neighbours together. A message beyond this limit is left to the refresh timer.
const MAX_HELD_BYTES: usize = 16 << 20;
/// An acknowledgement may reach any thread and wakes no other, so a thread with held messages looks this often.
const POLL: Duration = Duration::from_millis(2);

impl Assembler {
    /// Returns whether the message is taken care of. Otherwise it is to be sent now.
    pub(super) fn throttle(&mut self, id: OwnId, outgoing: Outgoing, message: &[u8]) -> bool {
        let throttle = self.throttles.entry(outgoing.neighbor).or_default();
        while throttle.under_way.pop_front_if(|&mut (id, _)| !self.shared.message_ids.is_awaited(id)).is_some() {}
        self.throttles_due =
            self.throttles_due.min(self.now + if throttle.under_way.len() < WINDOW { PATIENCE } else { POLL });
        if throttle.under_way.len() < WINDOW && throttle.held.is_empty() {
            throttle.under_way.push_back((id, self.now + PATIENCE));
            return false;
        }
        self.counters.note(Event::Throttled);
        let held_bytes: usize = self.throttles.values().map(|throttle| throttle.held_bytes).sum();
        if held_bytes + message.len() <= MAX_HELD_BYTES {
            let throttle = self.throttles.entry(outgoing.neighbor).or_default();
            throttle.held_bytes += message.len();
            throttle.held.push_back((id, outgoing, message.into()));
        }
        true
    }

    #[cold]
    pub(super) fn release_throttled(&mut self) {
        let mut throttles = std::mem::take(&mut self.throttles);
        throttles.retain(|_, throttle| {
            throttle.under_way.retain(|&(id, until)| self.now < until && self.shared.message_ids.is_awaited(id));
            while throttle.under_way.len() < WINDOW
                && let Some((id, outgoing, mut message)) = throttle.held.pop_front()
            {
                throttle.held_bytes -= message.len();
                // The message may have been superseded meanwhile.
                if self.shared.message_ids.is_awaited(id) {
                    throttle.under_way.push_back((id, self.now + PATIENCE));
                    let index = self.neighbor(outgoing.neighbor);
                    self.send_numbered(index, outgoing, Some(id), &mut message);
                }
            }
            !throttle.under_way.is_empty()
        });
        let wait = |throttle: &Throttle| if throttle.held.is_empty() { PATIENCE } else { POLL };
        self.throttles_due = throttles.values().map(wait).min().map_or(Time::NEVER, |wait| self.now + wait);
        self.throttles = throttles;
    }
}
