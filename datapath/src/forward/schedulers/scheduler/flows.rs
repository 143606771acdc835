//! The flows that a scheduler knows, from their Resv until they can delay no other.

use std::cmp::Reverse;
use std::time::Duration;

use rsvpx_ports::prefetch::prefetch;

use super::Scheduler;
use crate::forward::schedulers::token_bucket::Bucket;
use crate::tables::flows::{Booking, Contract, FlowKey, FlowSlot};
use crate::tables::scheduled_link::{Command, FlowTable};
use crate::time::Time;

/// How soon to look again at a retired channel whose packets are overdue.
const RECHECK: Duration = Duration::from_millis(1);

pub(super) struct Flow {
    pub(super) contract: Contract,
    key: Option<FlowKey>,
    pub(super) bucket: Bucket,
    /// The last busy period of its queue in which it has sent.
    pub(super) busy_period: Option<u64>,
}

impl Scheduler {
    /// Takes up what other threads have signaled.
    #[inline]
    pub(crate) fn catch_up(&mut self) {
        while !self.link.commands.is_empty()
            && let Some(command) = self.link.commands.pop()
        {
            self.obey(command);
        }
    }

    #[inline]
    pub(crate) fn obey(&mut self, command: Command) {
        match command {
            Command::Open(slot, key, contract) => self.open(slot, key, contract),
            Command::Shut(slot) => self.shut(slot),
            Command::Retire(slot) => self.retire(slot),
        }
    }

    #[inline]
    pub(super) fn find(&self, key: FlowKey) -> Option<FlowSlot> {
        self.slots.get(&key).or_else(|| key.wider().find_map(|key| self.slots.get(&key))).copied()
    }

    fn open(&mut self, slot: FlowSlot, key: FlowKey, contract: Contract) {
        if self.flows.len() <= slot.index() {
            self.flows.resize_with(slot.index() + 1, || None);
        }
        self.shut(slot);
        let new = Flow { contract, key: None, bucket: Bucket::default(), busy_period: None };
        let flow = self.flows[slot.index()].get_or_insert(new);
        (flow.contract, flow.key) = (contract, Some(key));
        self.slots.insert(key, slot);
    }

    fn shut(&mut self, slot: FlowSlot) {
        // The flow that replaces this one may have the key by now.
        if let Some(key) = self.flows[slot.index()].as_mut().and_then(|flow| flow.key.take())
            && self.slots.get(&key) == Some(&slot)
        {
            self.slots.remove(&key);
        }
    }

    /// A flow that took over at once could add its burst to this one's. So the booking stays until the queue has
    /// been empty, or until the rate has paid for the burst.
    fn retire(&mut self, slot: FlowSlot) {
        self.shut(slot);
        let Some(flow) = &self.flows[slot.index()] else { return };
        match flow.contract.booking {
            Booking::Queue { place, rate, .. } => {
                let lane = &mut self.lanes[usize::from(place.queue)];
                if flow.busy_period == Some(lane.busy_period) {
                    lane.retiring.push(Reverse((flow.bucket.full_at(rate), slot)));
                } else {
                    self.free(slot);
                }
            }
            Booking::Policed { .. } => self.free(slot),
            Booking::Channel { channel, .. } => {
                self.retiring_channels.push(Reverse((self.channels.clear_at(slot, channel), slot)));
                self.free_retired_channels();
            }
        }
    }

    /// `until` is [`Time::NEVER`] if the queue has just become empty.
    #[cold]
    pub(super) fn free_retired(&mut self, lane: usize, until: Time) {
        while let Some(&Reverse((_, slot))) = self.lanes[lane].retiring.peek().filter(|first| first.0.0 <= until) {
            self.lanes[lane].retiring.pop();
            self.free(slot);
        }
    }

    pub(super) fn free_retired_channels(&mut self) {
        let until = if self.channels.size() == 0 { Time::NEVER } else { self.now };
        while let Some(&Reverse((_, slot))) = self.retiring_channels.peek().filter(|first| first.0.0 <= until) {
            self.retiring_channels.pop();
            if self.channels.clear(slot) {
                self.free(slot);
            } else {
                self.retiring_channels.push(Reverse((self.now + RECHECK, slot)));
            }
        }
    }

    fn free(&mut self, slot: FlowSlot) {
        match self.flows[slot.index()].take().map(|flow| flow.contract.booking) {
            Some(Booking::Queue { place, .. }) => self.link.free_place(slot, place),
            Some(Booking::Policed { .. }) => self.link.free_slot(slot),
            _ => assert!(self.link.retired.push(slot).is_ok(), "the ring has room for every channel"),
        }
    }
}

impl FlowTable for Scheduler {
    #[inline]
    fn obey_now(&mut self, command: Command) {
        self.catch_up();
        self.obey(command);
    }

    #[inline]
    fn prefetch(&self, slot: FlowSlot) {
        (0..=size_of::<Flow>())
            .step_by(64)
            .for_each(|offset| prefetch(&*self.flows, slot.index() * size_of::<Option<Flow>>() + offset));
    }
}
