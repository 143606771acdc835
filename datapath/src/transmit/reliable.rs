//! Reliable delivery (RFC 2961, sections 4 and 6): acknowledgements owed, and messages kept to send again.

use std::time::Duration;

use rsvpx_wire::{Header, MessageId, MessageType};

use super::peers::PeerIndex;
use super::queue::ByteQueue;
use super::{Numbering, Outgoing, Transmitter};
use crate::counters::{Counters, Event};
use crate::tables::message_ids::{MessageIds, OwnId};
use crate::time::Time;

/// How long an acknowledgement waits for a message to ride in.
const ACK_DELAY: Duration = Duration::from_millis(20);
/// Rf. It doubles once (Delta = 1), and the third transmission is the last (Rl = 3).
const FIRST_INTERVAL: Duration = Duration::from_millis(500);
/// Bounds the work of one turn.
const RETRANSMISSIONS_PER_TURN: usize = 64;

#[derive(Clone, Copy)]
pub(super) struct Unacknowledged {
    due: Time,
    id: OwnId,
    outgoing: Outgoing,
}

/// Each queue is in the order of its deadlines.
pub(super) struct Retransmissions {
    sent_once: ByteQueue<Unacknowledged>,
    /// Moved out of a full `sent_once`, where they kept acknowledged messages from leaving.
    stragglers: ByteQueue<Unacknowledged>,
    sent_twice: ByteQueue<Unacknowledged>,
    /// For a message on its way out of a queue.
    taken: Vec<u8>,
}

impl Retransmissions {
    pub(super) fn new() -> Self {
        let queue = |messages: usize| ByteQueue::new(messages, messages * 256);
        Self {
            sent_once: queue(2048),
            stragglers: queue(32_768),
            sent_twice: queue(32_768),
            taken: Vec::with_capacity(1 << 16),
        }
    }

    pub(super) fn next_deadline(&self) -> Time {
        let fronts = [&self.sent_once, &self.stragglers, &self.sent_twice].map(ByteQueue::front);
        fronts.into_iter().flatten().map(|first| first.due).min().unwrap_or(Time::NEVER)
    }

    /// `message` has no checksum yet.
    #[inline]
    pub(super) fn keep(
        &mut self,
        now: Time,
        id: OwnId,
        outgoing: Outgoing,
        message: &[u8],
        ids: &MessageIds,
        counters: &mut Counters,
    ) {
        while !self.sent_once.has_room(message.len())
            && let Some(oldest) = self.sent_once.pop(&mut self.taken)
        {
            if ids.is_awaited(oldest.id) && !self.stragglers.push(oldest, &self.taken) {
                ids.forget(Some(oldest.id));
                counters.note(Event::RetransmissionsAbandoned);
            }
        }
        self.sent_once.push(Unacknowledged { due: now + FIRST_INTERVAL, id, outgoing }, message);
    }

    /// Takes a message that is due into `message`, and keeps it for its last transmission if one is left.
    fn pop_due(&mut self, now: Time, ids: &MessageIds, message: &mut Vec<u8>) -> Option<Outgoing> {
        let mut take = |queue: &mut ByteQueue<Unacknowledged>| {
            queue.discard_while(|waiting| !ids.is_awaited(waiting.id));
            queue.front().filter(|first| first.due <= now)?;
            queue.pop(message)
        };
        if let Some(last) = take(&mut self.sent_twice) {
            ids.forget(Some(last.id));
            return Some(last.outgoing);
        }
        let second = take(&mut self.stragglers).or_else(|| take(&mut self.sent_once))?;
        if !self.sent_twice.push(Unacknowledged { due: now + FIRST_INTERVAL * 2, ..second }, message) {
            ids.forget(Some(second.id));
        }
        Some(second.outgoing)
    }
}

impl Transmitter {
    #[inline(never)]
    pub(super) fn owe_ack(&mut self, index: PeerIndex, id: MessageId) {
        let peer = &mut self.peers[index];
        peer.owed_acks.push(id);
        peer.plain_until = Time::default();
        if !std::mem::replace(&mut peer.listed_for_acks, true) {
            self.creditors.push(index);
            self.acks_due = self.acks_due.min(self.now + ACK_DELAY);
        }
        if self.peers[index].owed_acks.is_full() {
            self.send_acks(index);
        }
    }

    fn send_acks(&mut self, index: PeerIndex) {
        let outgoing = Outgoing::to_neighbor(MessageType::Ack, self.peers[index].key);
        while !self.peers[index].owed_acks.is_empty() {
            self.send(outgoing, Numbering::None, |_, _| {});
        }
    }

    pub(super) fn send_all_acks(&mut self) {
        while let Some(index) = self.creditors.pop() {
            self.peers[index].listed_for_acks = false;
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
            Header::add_checksum(&mut message);
            self.send_sealed(outgoing, &message);
        }
        self.retransmissions.taken = message;
    }
}
