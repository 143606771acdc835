//! Taking a place in a queue or a deadline table, and giving it back.

use std::time::Duration;

use rsvpx_admission::{Bandwidth, ChannelId, DeadlineTable, Demand, Shortfall};
use rsvpx_wire::{DelayTerms, ErrorCode};

use super::terms::Terms;
use crate::LinkId;
use crate::egress::{Booking, Command, Contract, FlowSlot, ScheduledLink};
use crate::engine::Engine;
use crate::tables::holds::{Gate, Hold};
use crate::time::whole_microseconds;

impl Engine {
    pub(super) fn book(&mut self, link: LinkId, terms: &Terms) -> Result<Hold, ErrorCode> {
        self.forget_retired_channels(link);
        let scheduled = self.shared.scheduled(link).ok_or(ErrorCode::DELAY_UNAVAILABLE)?;
        let slot = scheduled.can_open().then(|| scheduled.free_slots.pop()).flatten().ok_or(ErrorCode::OUT_OF_STATE)?;
        let admitted = admit(scheduled, self.deadline_tables[link.index()].as_mut(), slot, terms);
        let (booking, promise, most) =
            admitted.inspect_err(|_| scheduled.free_slot(slot)).map_err(|lacking| match lacking {
                Shortfall::Delay => ErrorCode::DELAY_UNAVAILABLE,
                Shortfall::Rate => ErrorCode::BANDWIDTH_UNAVAILABLE,
                Shortfall::Burst => ErrorCode::BURST_TOO_LARGE,
            })?;
        let contract = Contract {
            booking,
            promise,
            least_size: terms.bucket.min_policed_unit,
            // Routers send zero for "any".
            most_size: Some(terms.bucket.max_packet_size).filter(|&size| size > 0).unwrap_or(u32::MAX),
            demotes_excess: terms.bucket.guaranteed_rate.is_none(),
        };
        let advertised = DelayTerms { total: whole_microseconds(promise), since_reshaping: whole_microseconds(most) };
        Ok(Hold { slot, contract, advertised, gate: Gate::Unknown })
    }

    pub(super) fn unbook(&mut self, link: LinkId, hold: Hold) {
        let scheduled = self.shared.scheduled(link).expect("a hold is on a link with a scheduler");
        match (hold.gate, hold.contract.booking) {
            (Gate::Open | Gate::Shut, _) => self.command(link, Command::Retire(hold.slot)),
            (Gate::Unknown, Booking::Queue { place, .. }) => scheduled.free_place(hold.slot, place),
            (Gate::Unknown, Booking::Channel { .. }) => {
                self.deadline_tables[link.index()].iter_mut().for_each(|table| table.remove(ChannelId(hold.slot.0)));
                scheduled.free_slot(hold.slot);
            }
        }
    }

    #[inline]
    pub(crate) fn forget_retired_channels(&mut self, link: LinkId) {
        if let Some((table, scheduled)) =
            self.deadline_tables.get_mut(link.index()).and_then(Option::as_mut).zip(self.shared.scheduled(link))
        {
            while let Some(slot) = scheduled.retired.pop() {
                table.remove(ChannelId(slot.0));
                scheduled.free_slot(slot);
            }
        }
    }

    #[inline]
    pub(super) fn command(&mut self, link: LinkId, command: Command) {
        if let Some(scheduler) = self.schedulers.of(link) {
            scheduler.catch_up();
            scheduler.obey(command);
        } else if let Some(scheduled) = self.shared.scheduled(link) {
            scheduled.command(command);
            self.shared.post.inboxes[scheduled.worker].wake();
        }
    }
}

/// The booking, the delay that it promises now, and the most that sharing the slack can make of that.
#[inline]
fn admit(
    link: &ScheduledLink,
    table: Option<&mut DeadlineTable>,
    slot: FlowSlot,
    terms: &Terms,
) -> Result<(Booking, Duration, Duration), Shortfall> {
    let processing = link.service.processing_delay;
    if let Some(queues) = &link.queues {
        let (rate, depth) =
            (Bandwidth::from_bytes_per_second(terms.bucket.reserved_rate()), terms.burst_here(processing));
        let place = queues.admit(&Demand { rate, burst: depth, budget: terms.budget })?;
        let promise = queues.promise(place);
        return Ok((Booking::Queue { place, rate: terms.rate(), depth }, promise, promise));
    }
    // A worker comes here only when a route moves a flow. Its sender's next Path goes to the control thread.
    let table = table.ok_or(Shortfall::Delay)?;
    let (id, channel, jitter) = (ChannelId(slot.0), terms.channel(), terms.jitter + processing);
    let budget = terms.budget.unwrap_or(Duration::MAX);
    let response = table.admit(id, channel, jitter, budget.saturating_sub(processing))?;
    let most = budget.min(processing + channel.interval);
    let deadline = if terms.budget.is_some() { response } else { table.relax(id, most).unwrap_or(response) };
    Ok((Booking::Channel { channel, jitter }, processing + deadline, most))
}
