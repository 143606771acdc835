//! One link's policers and queues, and the clock that sends at its configured rate.

mod flows;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use rsvpx_admission::{QueueSet, Size};
use rsvpx_ports::Receipt;

use self::flows::Flow;
use super::deadlines::Deadlines;
use super::fifo::{Fifo, Waiting};
use super::round_robin::RoundRobin;
use super::tally::Tally;
use crate::counters::DropCause;
use crate::tables::flows::{Booking, FlowKey, FlowSlot, TrafficTag};
use crate::tables::scheduled_link::ScheduledLink;
use crate::time::Time;

/// Best effort has a buffer for this long at the link's rate, within these sizes.
const BEST_EFFORT_TIME: Duration = Duration::from_millis(20);
const BEST_EFFORT_LEAST: Size = Size(64_000);
/// A worker that wakes late sends what it has missed, for up to T0 or this.
const LEAST_CATCH_UP: Duration = Duration::from_millis(1);
/// Bounds the work of one turn.
const PACKETS_PER_TURN: usize = 256;

#[derive(Default)]
struct Lane {
    packets: Fifo,
    tally: Tally,
    /// Counts the times that it has become empty.
    busy_period: u64,
    retiring: BinaryHeap<Reverse<(Time, FlowSlot)>>,
}

/// The sending of one packet after another, at the link's rate.
struct Wire {
    picoseconds_per_byte: u64,
    free_at: Time,
    /// Beyond `free_at`.
    picoseconds: u64,
    is_idle: bool,
}

impl Wire {
    /// Returns when the packet's last bit leaves.
    #[inline]
    fn occupy(&mut self, size: u32) -> Time {
        let picoseconds = self.picoseconds + u64::from(size) * self.picoseconds_per_byte;
        (self.free_at.0, self.picoseconds) = (self.free_at.0 + picoseconds / 1000, picoseconds % 1000);
        self.free_at
    }
}

pub(crate) struct Scheduler {
    pub(crate) link: Arc<ScheduledLink>,
    pub(crate) now: Time,
    flows: Vec<Option<Flow>>,
    slots: HashMap<FlowKey, FlowSlot>,
    /// The guaranteed queues, and last best effort.
    lanes: Vec<Lane>,
    round_robin: RoundRobin,
    pub(crate) best_effort_buffer: Size,
    /// These go before all lanes. A link has either channels or guaranteed queues.
    channels: Deadlines,
    channels_tally: Tally,
    retiring_channels: BinaryHeap<Reverse<(Time, FlowSlot)>>,
    wire: Wire,
    /// The longest that the worker has come late for a packet that was due to leave.
    pub(crate) worst_pause: Duration,
}

impl Scheduler {
    pub(crate) fn new(link: Arc<ScheduledLink>) -> Self {
        let (queues, rate) = (link.queues.as_ref().map_or(&[][..], QueueSet::queues), link.service.link_rate);
        let picoseconds_per_byte = 8_000_000_000_000 / rate.bits_per_second().max(1);
        Self {
            now: Time::default(),
            flows: Vec::with_capacity(link.free_slots.capacity()),
            slots: HashMap::default(),
            lanes: (0..=queues.len()).map(|_| Lane::default()).collect(),
            round_robin: RoundRobin::new(queues.iter().map(|queue| queue.rate().total()), &link.service),
            best_effort_buffer: Size::sent_in(BEST_EFFORT_TIME, rate).clamp(BEST_EFFORT_LEAST, QueueSet::MAX_BUFFER),
            channels: Deadlines::default(),
            channels_tally: Tally::default(),
            retiring_channels: BinaryHeap::new(),
            wire: Wire { picoseconds_per_byte, free_at: Time::default(), picoseconds: 0, is_idle: true },
            worst_pause: Duration::ZERO,
            link,
        }
    }

    /// Polices a frame, and queues it.
    #[inline]
    pub(crate) fn offer(&mut self, traffic: TrafficTag, frame: &[u8]) -> Result<(), DropCause> {
        self.catch_up();
        let Some(slot) = self.find(traffic.key) else { return self.offer_best_effort(traffic, frame) };
        let (now, TrafficTag { size, receipt, .. }) = (self.now, traffic);
        let flow = self.flows[slot.index()].as_mut().expect("a key leads to an open flow");
        let contract = &flow.contract;
        let counted = Some(size.max(contract.least_size)).filter(|_| size <= contract.most_size);
        let tally = match contract.booking {
            Booking::Queue { place, rate, depth } => {
                let lane = &mut self.lanes[usize::from(place.queue)];
                if counted.is_some_and(|counted| flow.bucket.take(now, counted, rate, depth)) {
                    let queues = self.link.queues.as_ref().expect("a place is in a queue").queues();
                    let buffer = queues[usize::from(place.queue)].buffer();
                    lane.push(Waiting { size, since: now, promised: now + contract.promise, receipt }, frame, buffer)?;
                    flow.busy_period = Some(lane.busy_period);
                    return Ok(());
                }
                &mut lane.tally
            }
            Booking::Policed { rate, depth } => {
                if counted.is_some_and(|counted| flow.bucket.take(now, counted, rate, depth)) {
                    return self.offer_best_effort(traffic, frame);
                }
                &mut self.lanes.last_mut().expect("every link has a queue for best effort").tally
            }
            Booking::Channel { .. } if self.channels.size() >= QueueSet::MAX_BUFFER.0 => {
                self.channels_tally.dropped += 1;
                return Err(DropCause::QueueFull);
            }
            Booking::Channel { channel, jitter } => {
                if let Some(since) = counted.and_then(|it| self.channels.admit(slot, now, it, channel, jitter)) {
                    self.channels.push(
                        slot,
                        Waiting { size, since, promised: since + contract.promise, receipt },
                        frame,
                    );
                    return Ok(());
                }
                &mut self.channels_tally
            }
        };
        tally.policed += 1;
        if contract.demotes_excess { self.offer_best_effort(traffic, frame) } else { Err(DropCause::Policed) }
    }

    fn best_effort(&mut self) -> &mut Lane {
        self.lanes.last_mut().expect("every link has a queue for best effort")
    }

    #[inline]
    fn offer_best_effort(
        &mut self,
        TrafficTag { size, receipt, .. }: TrafficTag,
        frame: &[u8],
    ) -> Result<(), DropCause> {
        let (packet, buffer) =
            (Waiting { size, since: self.now, promised: Time::NEVER, receipt }, self.best_effort_buffer);
        self.best_effort().push(packet, frame, buffer)
    }

    /// Signaling has left ahead of every queue. Best effort pays for it, by leaving the wire free for as long.
    pub(crate) fn charge(&mut self, frame_length: usize) {
        let size = frame_length.min(self.link.service.largest_packet.0 as usize) as u32;
        let pause = Waiting { size, since: self.now, promised: Time::NEVER, receipt: Receipt::default() };
        let limit = self.best_effort_buffer.0 * 2;
        let packets = &mut self.best_effort().packets;
        if (1..limit).contains(&packets.size()) {
            packets.push(pause, &[]);
        }
    }

    /// Sends the packets whose time has come. `send` returns false for one that it could not take.
    #[inline]
    pub(crate) fn serve(&mut self, mut send: impl FnMut(&[u8], Receipt) -> bool) {
        self.catch_up();
        self.wake();
        for _ in 0..PACKETS_PER_TURN {
            if self.wire.free_at > self.now {
                break;
            }
            let lanes = &mut self.lanes;
            let (packet, frame, tally, lane) = if let Some((packet, frame)) = self.channels.pop(self.now) {
                (packet, frame, &mut self.channels_tally, None)
            } else if let Some(index) = self.round_robin.next(|it| lanes[it].packets.front().map(|first| first.size))
                && let Lane { packets, tally, .. } = &mut lanes[index]
                && let Some((packet, frame)) = packets.pop()
            {
                (packet, frame, tally, Some(index))
            } else {
                self.wire.is_idle = true;
                break;
            };
            self.wire.is_idle = false;
            let done = self.wire.occupy(packet.size).max(self.now);
            match frame {
                [] => {}
                _ if send(frame, packet.receipt) => tally.note_sent(packet, done),
                _ => tally.dropped += 1,
            }
            if let Some(lane) = lane {
                self.note_departure(lane);
            }
        }
        self.free_retired_channels();
    }

    /// Sets the wire's clock for this turn.
    #[inline]
    fn wake(&mut self) {
        let due = self.sending_deadline();
        self.worst_pause = self.worst_pause.max(self.now.since(due).unwrap_or_default());
        let catch_up =
            if self.wire.is_idle { Duration::ZERO } else { self.link.service.processing_delay.max(LEAST_CATCH_UP) };
        self.wire.free_at = self.wire.free_at.max(Time(self.now.0.saturating_sub(catch_up.as_nanos() as u64)));
    }

    #[inline]
    fn note_departure(&mut self, index: usize) {
        let lane = &mut self.lanes[index];
        let is_empty = lane.packets.is_empty();
        lane.busy_period += u64::from(is_empty);
        if !lane.retiring.is_empty() {
            self.free_retired(index, if is_empty { Time::NEVER } else { self.now });
        }
    }

    /// When the next packet is due to leave, as the last turn left things.
    #[inline]
    fn sending_deadline(&self) -> Time {
        if self.wire.is_idle { self.channels.next_arrival() } else { self.wire.free_at }
    }

    pub(crate) fn next_deadline(&self) -> Time {
        let commands = if self.link.commands.is_empty() { Time::NEVER } else { self.now };
        let retiring = self.retiring_channels.peek().map_or(Time::NEVER, |first| first.0.0);
        self.sending_deadline().min(commands).min(retiring)
    }

    /// What has happened to, and what waits in: each guaranteed queue or else the channels, and then best effort.
    pub(crate) fn tallies(&self) -> Vec<(Tally, Size)> {
        let channels = self.link.queues.is_none().then(|| (self.channels_tally, Size(self.channels.size())));
        channels.into_iter().chain(self.lanes.iter().map(|lane| (lane.tally, Size(lane.packets.size())))).collect()
    }
}

impl Lane {
    #[inline]
    fn push(&mut self, packet: Waiting, frame: &[u8], buffer: Size) -> Result<(), DropCause> {
        if self.packets.size() + u64::from(packet.size) > buffer.0 {
            self.tally.dropped += 1;
            return Err(DropCause::QueueFull);
        }
        self.packets.push(packet, frame);
        Ok(())
    }
}
