//! Real-time channels by earliest due date.
//!
//! A packet's deadline counts from its logical arrival: the first time at which its channel could have sent it. An
//! early packet waits for that, so it takes nothing from the others.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::time::Duration;

use rsvpx_admission::Channel;

use super::fifo::{Fifo, Waiting};
use crate::tables::flows::FlowSlot;
use crate::time::Time;

#[derive(Default)]
struct Line {
    packets: Fifo,
    /// The logical arrival and the size of the packets that may still hold a later one back.
    recent: VecDeque<(Time, u32)>,
    recent_size: u64,
}

impl Line {
    /// `None` if the packet is earlier than any that keeps the contract can be.
    fn admit(&mut self, now: Time, size: u32, channel: Channel, jitter: Duration) -> Option<Time> {
        while let Some((_, size)) = self.recent.pop_front_if(|&mut (time, _)| time + channel.interval <= now) {
            self.recent_size -= u64::from(size);
        }
        let mut arrival = self.recent.back().map_or(now, |&(last, _)| last.max(now));
        let (mut total, mut passed) = (self.recent_size + u64::from(size), 0);
        while total > channel.message.0 {
            let &(time, size) = self.recent.get(passed)?;
            (arrival, total, passed) = (arrival.max(time + channel.interval), total - u64::from(size), passed + 1);
        }
        if arrival > now + jitter {
            return None;
        }
        self.recent.drain(..passed);
        self.recent.push_back((arrival, size));
        self.recent_size = total;
        Some(arrival)
    }
}

/// A channel with packets is in one of the two heaps, by its first one.
#[derive(Default)]
pub(super) struct Deadlines {
    lines: Vec<Line>,
    early: BinaryHeap<Reverse<(Time, FlowSlot)>>,
    due: BinaryHeap<Reverse<(Time, FlowSlot)>>,
    size: u64,
}

impl Deadlines {
    pub(super) fn size(&self) -> u64 {
        self.size
    }

    /// The logical arrival of a packet that counts as `size`, if it keeps the contract.
    pub(super) fn admit(
        &mut self,
        slot: FlowSlot,
        now: Time,
        size: u32,
        pace: Channel,
        jitter: Duration,
    ) -> Option<Time> {
        if self.lines.len() <= slot.index() {
            self.lines.resize_with(slot.index() + 1, Line::default);
        }
        self.lines[slot.index()].admit(now, size, pace, jitter)
    }

    /// For a packet that was admitted.
    pub(super) fn push(&mut self, slot: FlowSlot, packet: Waiting, frame: &[u8]) {
        let packets = &mut self.lines[slot.index()].packets;
        if packets.is_empty() {
            self.early.push(Reverse((packet.since, slot)));
        }
        packets.push(packet, frame);
        self.size += u64::from(packet.size);
    }

    pub(super) fn next_arrival(&self) -> Time {
        self.early.peek().map_or(Time::NEVER, |&Reverse((time, _))| time)
    }

    /// The most urgent packet that has logically arrived.
    pub(super) fn pop(&mut self, now: Time) -> Option<(Waiting, &[u8])> {
        while self.next_arrival() <= now
            && let Some(Reverse((_, slot))) = self.early.pop()
        {
            self.due.extend(self.lines[slot.index()].packets.front().map(|first| Reverse((first.promised, slot))));
        }
        let Reverse((_, slot)) = self.due.pop()?;
        let packets = &mut self.lines[slot.index()].packets;
        self.early.extend(packets.second().map(|next| Reverse((next.since, slot))));
        packets.pop().inspect(|(packet, _)| self.size -= u64::from(packet.size))
    }

    /// When another channel may take this one's place: an interval after its last packet.
    pub(super) fn clear_at(&self, slot: FlowSlot, channel: Channel) -> Time {
        let last = self.lines.get(slot.index()).and_then(|line| line.recent.back());
        last.map_or(Time::default(), |&(arrival, _)| arrival + channel.interval)
    }

    /// Forgets a channel, unless some of its packets still wait.
    pub(super) fn clear(&mut self, slot: FlowSlot) -> bool {
        let Some(line) = self.lines.get_mut(slot.index()) else { return true };
        let is_empty = line.packets.is_empty();
        if is_empty {
            *line = Line::default();
        }
        is_empty
    }
}
