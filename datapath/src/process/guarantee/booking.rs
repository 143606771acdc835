//! Taking a place in a queue or a deadline table, and giving it back.

use std::net::Ipv4Addr;
use std::time::Duration;

use rsvpx_admission::{Bandwidth, ChannelId, DeadlineTable, DelayQueue, Service, Shortfall, Size};
use rsvpx_wire::{DelayTerms, ErrorCode, Message};

use super::terms::Terms;
use crate::egress::{Booking, Command, Contract, FlowSlot, ScheduledLink};
use crate::engine::Engine;
use crate::tables::connection::Connection;
use crate::tables::holds::{Gate, Hold};
use crate::tables::state::EntryId;
use crate::time::whole_microseconds;
use crate::{Course, LinkId};

/// A flow that names no burst may send this long's worth at once.
const POLICED_BURST: Duration = Duration::from_millis(10);

impl Engine {
    pub(super) fn book(&mut self, id: EntryId, link: LinkId, terms: &Terms) -> Result<Hold, ErrorCode> {
        let Connection { session, wishes, .. } = self.state[id].connection;
        if !wishes.label && !self.is_routed_to_scheduler(session.destination(), link) {
            return Err(ErrorCode::DELAY_UNAVAILABLE);
        }
        self.book_afresh(link, terms).or_else(|error| self.within_present_place(id, link, terms).ok_or(error))
    }

    /// A plain flow's packets follow the routes and the tunnels, wherever its Path has gone.
    fn is_routed_to_scheduler(&mut self, destination: Ipv4Addr, link: LinkId) -> bool {
        matches!(self.shared.diversions.load().find(destination), Course::Scheduler { .. })
            && self.router.adjacency(destination).is_some_and(|next| next.peer.link() == link)
    }

    /// A flow that asks for less must not fail for want of room for both.
    #[cold]
    fn within_present_place(&self, id: EntryId, link: LinkId, terms: &Terms) -> Option<Hold> {
        let (present, scheduled) = (*self.holds.get(id)?, self.shared.scheduled(link).filter(|link| link.can_open())?);
        let Booking::Queue { place, .. } = present.contract.booking else { return None };
        let demand = terms.demand(scheduled.service.processing_delay);
        let contract =
            terms.contract(Booking::Queue { place, rate: terms.rate(), depth: demand.burst }, present.contract.promise);
        scheduled.queues.as_ref()?.covers(place, &demand).then_some(Hold { contract, ..present })
    }

    #[inline]
    fn book_afresh(&mut self, link: LinkId, terms: &Terms) -> Result<Hold, ErrorCode> {
        self.forget_retired_channels(link);
        let scheduled = self.shared.scheduled(link).ok_or(ErrorCode::DELAY_UNAVAILABLE)?;
        let slot = scheduled.can_open().then(|| scheduled.free_slots.pop()).flatten().ok_or(ErrorCode::OUT_OF_STATE)?;
        self.schedulers.of(link).into_iter().for_each(|scheduler| scheduler.prefetch(slot));
        let admitted = admit(scheduled, self.deadline_tables[link.index()].as_mut(), slot, terms);
        let (booking, promise, most) =
            admitted.inspect_err(|_| scheduled.free_slot(slot)).map_err(|lacking| match lacking {
                Shortfall::Delay => ErrorCode::DELAY_UNAVAILABLE,
                Shortfall::Rate => ErrorCode::BANDWIDTH_UNAVAILABLE,
                Shortfall::Burst => ErrorCode::BURST_TOO_LARGE,
            })?;
        let contract = terms.contract(booking, promise);
        let advertised = DelayTerms { total: whole_microseconds(promise), since_reshaping: whole_microseconds(most) };
        Ok(Hold { slot, contract, advertised, gate: Gate::Unknown })
    }

    /// Holds an established connection to `rate`, if its link has a scheduler. `jitter` may have bunched its packets up.
    pub(in crate::process) fn police(&mut self, id: EntryId, rate: Bandwidth, jitter: Duration) {
        let scheduled = self
            .out_link(id)
            .and_then(|link| self.shared.scheduled(link))
            .filter(|link| link.can_open() && self.holds.get(id).is_none());
        if let Some((slot, link)) = scheduled.and_then(|link| Some((link.free_slots.pop()?, link))) {
            let depth = Size(Size::sent_in(POLICED_BURST + jitter, rate).0 + 2 * link.service.largest_packet.0);
            let contract = Contract {
                booking: Booking::Policed { rate, depth },
                promise: Duration::ZERO,
                least_size: 0,
                most_size: u32::MAX,
                demotes_excess: false,
            };
            self.keep_hold(
                id,
                Hold { slot, contract, advertised: DelayTerms { total: 0, since_reshaping: 0 }, gate: Gate::Unknown },
            );
        }
    }

    /// The next four are for a copy of a flood that has a delay bound. This gives microseconds and the jitter, within the bound.
    pub(crate) fn delay_so_far(&self, copy: &Message<'_>) -> Option<(u32, Duration)> {
        let terms = Terms::of_path(copy, self.shared.settings.enterprise).ok()?;
        Some((whole_microseconds(terms.bound? - terms.budget?), terms.jitter))
    }

    pub(crate) fn place_for(&mut self, link: LinkId, copy: &Message<'_>) -> Option<Hold> {
        self.book_afresh(link, &Terms::of_path(copy, self.shared.settings.enterprise).ok()?).ok()
    }

    /// What the link would promise if it were empty.
    pub(crate) fn least_delay(&self, link: LinkId, copy: &Message<'_>) -> Option<DelayTerms> {
        let (terms, scheduled) =
            (Terms::of_path(copy, self.shared.settings.enterprise).ok()?, self.shared.scheduled(link)?);
        let Service { link_rate, processing_delay, largest_packet } = scheduled.service;
        let least = match &scheduled.queues {
            Some(queues) => queues
                .queues()
                .iter()
                .filter(|queue| queue.rate().total() >= terms.rate())
                .map(DelayQueue::configured_delay)
                .min()?,
            None => {
                processing_delay + DeadlineTable::new(link_rate, largest_packet).response_time(terms.channel()).ok()?
            }
        };
        let total = whole_microseconds(least);
        (terms.budget >= Some(least)).then_some(DelayTerms { total, since_reshaping: total })
    }

    pub(crate) fn has_time_for(&self, copy: &Message<'_>, place: &Hold) -> bool {
        Terms::of_path(copy, self.shared.settings.enterprise)
            .is_ok_and(|terms| terms.budget >= Some(place.contract.promise))
    }

    pub(crate) fn unbook(&mut self, link: LinkId, hold: Hold) {
        let scheduled = self.shared.scheduled(link).expect("a hold is on a link with a scheduler");
        match (hold.gate, hold.contract.booking) {
            (Gate::Open | Gate::Shut, _) => self.command(link, Command::Retire(hold.slot)),
            (Gate::Unknown, Booking::Queue { place, .. }) => scheduled.free_place(hold.slot, place),
            (Gate::Unknown, Booking::Policed { .. }) => scheduled.free_slot(hold.slot),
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
        let demand = terms.demand(processing);
        let place = queues.admit(&demand)?;
        let promise = queues.promise(place);
        return Ok((Booking::Queue { place, rate: terms.rate(), depth: demand.burst }, promise, promise));
    }
    let table = table.ok_or(Shortfall::Delay)?;
    let (id, channel, jitter) = (ChannelId(slot.0), terms.channel(), terms.jitter + processing);
    let budget = terms.budget.unwrap_or(Duration::MAX);
    let response = table.admit(id, channel, jitter, budget.saturating_sub(processing))?;
    let most = budget.min(processing + channel.interval);
    let deadline = if terms.budget.is_some() { response } else { table.relax(id, most).unwrap_or(response) };
    Ok((Booking::Channel { channel, jitter }, processing + deadline, most))
}
