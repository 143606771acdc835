//! Reliable delivery (RFC 2961, sections 4 and 6): sending the acknowledgements and the retransmissions that are due.

use std::time::Duration;

use rsvpx_wire::{MessageId, MessageType};

use super::assembler::Assembler;
use super::neighbor_cache::NeighborIndex;
use super::outgoing::{Numbering, Outgoing};
use crate::counters::Event;
use crate::time::Time;

/// How long an acknowledgement waits for a message to ride in.
const ACK_DELAY: Duration = Duration::from_millis(20);
/// This limit bounds the work of one turn.
const RETRANSMISSIONS_PER_TURN: usize = 64;

impl Assembler {
    #[inline(always)]
    pub(super) fn owe_ack(&mut self, index: NeighborIndex, id: MessageId) {
        let neighbor = &mut self.neighbors[index];
        neighbor.owed_acks.push(id);
        neighbor.plain_until = Time::default();
        if !neighbor.listed_for_acks || neighbor.owed_acks.is_full() {
            self.schedule_acks(index);
        }
    }

    #[cold]
    fn schedule_acks(&mut self, index: NeighborIndex) {
        if !std::mem::replace(&mut self.neighbors[index].listed_for_acks, true) {
            self.owed_neighbors.push(index);
            self.acks_due = self.acks_due.min(self.now + ACK_DELAY);
        }
        if self.neighbors[index].owed_acks.is_full() {
            self.send_acks(index);
        }
    }

    fn send_acks(&mut self, index: NeighborIndex) {
        let outgoing = Outgoing::to_neighbor(MessageType::Ack, self.neighbors[index].key);
        while !self.neighbors[index].owed_acks.is_empty() {
            self.send(outgoing, Numbering::None, |_, _| {});
        }
    }

    pub(super) fn send_all_acks(&mut self) {
        while let Some(index) = self.owed_neighbors.pop() {
            self.neighbors[index].listed_for_acks = false;
            self.send_acks(index);
        }
        self.acks_due = Time::NEVER;
    }

    #[inline]
    pub(super) fn retransmit(&mut self) {
        if self.retransmissions.next_deadline() == Time::NEVER {
            return;
        }
        let mut message = std::mem::take(&mut self.retransmissions.taken);
        for _ in 0..RETRANSMISSIONS_PER_TURN {
            let Some(outgoing) = self.retransmissions.pop_due(self.now, &self.shared.message_ids, &mut message) else {
                break;
            };
            self.counters.note(Event::Retransmissions);
            let index = self.neighbor(outgoing.neighbor);
            self.seal_and_send(index, outgoing, &mut message);
        }
        self.retransmissions.taken = message;
    }
}
