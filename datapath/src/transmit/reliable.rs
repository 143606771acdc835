//! Reliable delivery (RFC 2961, sections 4 and 6): acknowledgements owed, and messages kept to send again.

use std::time::Duration;

use rsvpx_wire::{MessageId, MessageType};

use super::peers::PeerIndex;
use super::queue::ByteQueue;
use super::{Manner, Numbering, Outgoing, Transmitter};
use crate::counters::{Counters, Event};
use crate::tables::message_ids::{MessageIds, OwnId};
use crate::time::Time;

/// How long an acknowledgement waits for a message to ride in.
const ACK_DELAY: Duration = Duration::from_millis(20);
/// Rf. It doubles each time (Delta = 1).
const FIRST_INTERVAL: Duration = Duration::from_millis(500);
/// Rl, and what RFC 8370 recommends beside flow control.
const TRANSMISSIONS: u8 = 3;
const PATIENT_TRANSMISSIONS: u8 = 7;
/// Bounds the work of one turn.
const RETRANSMISSIONS_PER_TURN: usize = 64;

#[derive(Clone, Copy)]
pub(super) struct Unacknowledged {
    due: Time,
    id: OwnId,
    outgoing: Outgoing,
    transmissions: u8,
    /// After its last transmission, so that the refresh timer can tell that no acknowledgement has come.
    stays_awaited: bool,
}

impl Unacknowledged {
    #[inline]
    pub(super) fn new(now: Time, id: OwnId, outgoing: Outgoing, manner: Manner) -> Self {
        let transmissions = if manner.flow_control { PATIENT_TRANSMISSIONS } else { TRANSMISSIONS };
        Self {
            due: now + FIRST_INTERVAL,
            id,
            outgoing,
            transmissions,
            stays_awaited: manner.long_refresh && outgoing.is_state(),
        }
    }

    fn give_up(self, ids: &MessageIds) {
        ids.forget(Some(self.id).filter(|_| !self.stays_awaited));
    }
}

/// Each queue is in the order of its deadlines.
pub(super) struct Retransmissions {
    sent_once: ByteQueue<Unacknowledged>,
    /// Moved out of a full `sent_once`, where they kept acknowledged messages from leaving.
    stragglers: ByteQueue<Unacknowledged>,
    /// Those sent twice, three times and so on. Only the first queue is there from the start.
    repeated: Vec<ByteQueue<Unacknowledged>>,
    /// For a message on its way out of a queue.
    taken: Vec<u8>,
}

fn queue(messages: usize) -> ByteQueue<Unacknowledged> {
    ByteQueue::new(messages, messages * 256)
}

impl Retransmissions {
    pub(super) fn new() -> Self {
        Self {
            sent_once: queue(2048),
            stragglers: queue(32_768),
            repeated: vec![queue(32_768)],
            taken: Vec::with_capacity(1 << 16),
        }
    }

    pub(super) fn next_deadline(&self) -> Time {
        let queues = [&self.sent_once, &self.stragglers].into_iter().chain(&self.repeated);
        queues.filter_map(ByteQueue::front).map(|first| first.due).min().unwrap_or(Time::NEVER)
    }

    /// `message` has no checksum yet.
    #[inline]
    pub(super) fn keep(&mut self, kept: Unacknowledged, message: &[u8], ids: &MessageIds, counters: &mut Counters) {
        while !self.sent_once.has_room(message.len())
            && let Some(oldest) = self.sent_once.pop(&mut self.taken)
        {
            if ids.is_awaited(oldest.id) && !self.stragglers.push(oldest, &self.taken) {
                oldest.give_up(ids);
                counters.note(Event::RetransmissionsAbandoned);
            }
        }
        self.sent_once.push(kept, message);
    }

    /// Takes a message that is due into `message`, and keeps it for its next transmission if one is left.
    fn pop_due(&mut self, now: Time, ids: &MessageIds, message: &mut Vec<u8>) -> Option<Outgoing> {
        let mut take = |queue: &mut ByteQueue<Unacknowledged>| {
            queue.discard_while(|waiting| !ids.is_awaited(waiting.id));
            queue.front().filter(|first| first.due <= now)?;
            queue.pop(message)
        };
        let repeated = self.repeated.iter_mut().zip(3..).find_map(|(queue, number)| Some((take(queue)?, number)));
        let (due, number) =
            repeated.or_else(|| Some((take(&mut self.stragglers).or_else(|| take(&mut self.sent_once))?, 2)))?;
        let next = usize::from(number - 2);
        if number < due.transmissions && self.repeated.len() == next {
            self.repeated.push(queue(4096));
        }
        let again = Unacknowledged { due: now + FIRST_INTERVAL * (1 << (number - 1)), ..due };
        if number == due.transmissions || !self.repeated[next].push(again, message) {
            due.give_up(ids);
        }
        Some(due.outgoing)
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
            let index = self.peer(outgoing.peer);
            self.seal_and_send(index, outgoing, &mut message);
        }
        self.retransmissions.taken = message;
    }
}
