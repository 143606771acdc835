//! What all threads share of a link with a scheduler.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam::queue::ArrayQueue;
use rsvpx_admission::{DeadlineTable, Place, QueueSet, Service, Size};

use super::flows::{Contract, FlowKey, FlowSlot};
use crate::link::LinkId;
use crate::settings::{Scheduling, Settings};
use crate::time::Time;

const MAX_FLOWS: usize = 65_536;
/// No flow is opened while so many commands wait. Each flow can add two more, so the ring never overflows.
const MAX_OPENING: usize = 4096;
const PASSING_BURST: Duration = Duration::from_millis(50);

pub enum Command {
    /// Also gives an open flow another key or deadline.
    Open(FlowSlot, FlowKey, Contract),
    /// The flow's packets are best effort again, and it keeps its booking.
    Shut(FlowSlot),
    /// The scheduler frees the booking, as soon as what the flow has sent can delay no other.
    Retire(FlowSlot),
}

/// A scheduler, as the thread that runs it commands it without the ring.
pub trait FlowTable {
    /// Obeys the commands that wait in the ring, and then this one.
    fn obey_now(&mut self, command: Command);

    /// Starts to load a flow's slot, which a command will soon open.
    fn prefetch(&self, slot: FlowSlot);
}

pub struct ScheduledLink {
    pub link: LinkId,
    pub worker: usize,
    pub service: Service,
    /// `None` on a deadline link, whose table the control thread has.
    pub queues: Option<QueueSet>,
    pub commands: ArrayQueue<Command>,
    pub free_slots: ArrayQueue<FlowSlot>,
    /// Channels that the control thread is to take out of its table.
    pub retired: ArrayQueue<FlowSlot>,
    /// The time at which the messages that have passed through would all have left, at their share of the link.
    passing_until: AtomicU64,
}

impl ScheduledLink {
    pub fn of(link: LinkId, settings: &Settings) -> Option<Self> {
        let own = &settings.links[link.index()];
        let service = settings.service_of(own);
        let (queues, slots) = match &own.scheduling {
            Scheduling::None => return None,
            // A change of reservation books the new one first.
            Scheduling::Queues(shapes) => {
                (Some(QueueSet::new(shapes, &service, settings.resizing)), MAX_FLOWS.min(settings.max_connections * 2))
            }
            Scheduling::Deadline => (None, DeadlineTable::MAX_CHANNELS),
        };
        let free_slots = ArrayQueue::new(slots);
        (0..slots as u32).for_each(|slot| _ = free_slots.push(FlowSlot(slot)));
        Some(Self {
            link,
            worker: link.index() % settings.workers,
            service,
            commands: ArrayQueue::new(MAX_OPENING + slots * 2 + Settings::MAX_WORKERS),
            free_slots,
            passing_until: AtomicU64::new(0),
            retired: ArrayQueue::new(if queues.is_some() { 1 } else { slots }),
            queues,
        })
    }

    /// Other nodes' RSVP leaves ahead of every queue, as signaling does. So it gets only what no queue can have.
    pub fn lets_pass(&self, now: Time, length: usize) -> bool {
        let cost = Size(length as u64 * 100).time_at(self.service.link_rate).unwrap_or_default();
        let pay = |until: u64| (Time(until) <= now + PASSING_BURST).then(|| (now.max(Time(until)) + cost).0);
        self.passing_until.fetch_update(Relaxed, Relaxed, pay).is_ok()
    }

    #[inline]
    pub fn can_open(&self) -> bool {
        self.commands.len() < MAX_OPENING
    }

    pub fn command(&self, command: Command) {
        assert!(self.commands.push(command).is_ok(), "the ring has room for every flow's last commands");
    }

    #[inline]
    pub fn free_place(&self, slot: FlowSlot, place: Place) {
        if let Some(queues) = &self.queues {
            queues.release(place);
        }
        self.free_slot(slot);
    }

    #[inline]
    pub fn free_slot(&self, slot: FlowSlot) {
        assert!(self.free_slots.push(slot).is_ok(), "a slot returns to the ring that it came from");
    }
}
