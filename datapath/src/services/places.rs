//! Taking a place in a link's guaranteed queue or deadline table, and giving the place back.

use std::time::Duration;

use rsvpx_admission::{QueueSet, Shortfall};
use rsvpx_wire::{DelayTerms, ErrorCode};

use super::shared::Shared;
use super::terms::Terms;
use crate::link::LinkId;
use crate::tables::flows::{Booking, FlowSlot};
use crate::tables::holds::{Gate, Hold};
use crate::tables::scheduled_link::ScheduledLink;
use crate::time::whole_microseconds;

/// The control thread's tables of the real-time channels on deadline links.
pub trait DeadlineTables {
    fn admit(&mut self, link: &ScheduledLink, slot: FlowSlot, terms: &Terms) -> Result<Promise, Shortfall>;

    fn remove(&mut self, link: LinkId, slot: FlowSlot);

    /// Puts a channel's deadline off to `wanted`, or as far as it can go. Returns the new deadline.
    fn relax(&mut self, link: LinkId, slot: FlowSlot, wanted: Duration) -> Option<Duration>;

    /// Removes the channels that the link's scheduler has finished with, and frees their slots.
    fn forget_retired(&mut self, link: &ScheduledLink);
}

/// What a link gives a flow that it has admitted.
pub struct Promise {
    pub booking: Booking,
    pub delay: Duration,
    /// The most that the flow's share of the end-to-end slack can add up to with `delay`.
    pub most_delay: Duration,
}

/// Books a place that the link's scheduler does not know of yet. Only a thread with `tables` can book a deadline link.
#[inline]
pub fn book(
    shared: &Shared,
    mut tables: Option<&mut dyn DeadlineTables>,
    link: LinkId,
    terms: &Terms,
) -> Result<Hold, ErrorCode> {
    let scheduled = shared.scheduled(link).ok_or(ErrorCode::DELAY_UNAVAILABLE)?;
    if let Some(tables) = &mut tables {
        tables.forget_retired(scheduled);
    }
    let slot = scheduled.can_open().then(|| scheduled.free_slots.pop()).flatten().ok_or(ErrorCode::OUT_OF_STATE)?;
    let admitted = match (&scheduled.queues, tables) {
        (Some(queues), _) => admit_to_queue(queues, scheduled.service.processing_delay, terms),
        (None, Some(tables)) => tables.admit(scheduled, slot, terms),
        (None, None) => Err(Shortfall::Delay),
    };
    let Promise { booking, delay, most_delay } =
        admitted.inspect_err(|_| scheduled.free_slot(slot)).map_err(|lacking| match lacking {
            Shortfall::Delay => ErrorCode::DELAY_UNAVAILABLE,
            Shortfall::Rate => ErrorCode::BANDWIDTH_UNAVAILABLE,
            Shortfall::Burst => ErrorCode::BURST_TOO_LARGE,
        })?;
    let advertised = DelayTerms { total: whole_microseconds(delay), since_reshaping: whole_microseconds(most_delay) };
    Ok(Hold { slot, contract: terms.contract(booking, delay), advertised, gate: Gate::Unknown })
}

#[inline]
fn admit_to_queue(queues: &QueueSet, processing_delay: Duration, terms: &Terms) -> Result<Promise, Shortfall> {
    let demand = terms.demand(processing_delay);
    let place = queues.admit(&demand)?;
    let delay = queues.promise(place);
    Ok(Promise { booking: Booking::Queue { place, rate: terms.rate(), depth: demand.burst }, delay, most_delay: delay })
}

/// Frees a place that the link's scheduler has never been told of. The scheduler itself frees any other.
pub fn release(shared: &Shared, tables: Option<&mut dyn DeadlineTables>, link: LinkId, hold: Hold) {
    let scheduled = shared.scheduled(link).expect("a hold is on a link with a scheduler");
    match (hold.contract.booking, tables) {
        (Booking::Queue { place, .. }, _) => return scheduled.free_place(hold.slot, place),
        (Booking::Channel { .. }, Some(tables)) => tables.remove(link, hold.slot),
        _ => {}
    }
    scheduled.free_slot(hold.slot);
}
