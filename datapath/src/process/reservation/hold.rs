//! A connection's hold: its place in the scheduler of its outgoing link.
//!
//! A Path with a delay bound takes its hold on the way forward, and the Resv opens the hold to traffic. A standard
//! IntServ reservation takes a hold with its Resv, and a timed call takes one when its window opens.

use std::net::Ipv4Addr;
use std::time::Duration;

use rsvpx_admission::{Bandwidth, Size};
use rsvpx_wire::{DelayTerms, ErrorCode, Message};

use crate::link::LinkId;
use crate::process::machine::StateMachine;
use crate::process::role::Role;
use crate::services::places;
use crate::services::terms::Terms;
use crate::tables::connection::{Claim, Connection, Phase, Reservation};
use crate::tables::diversions::Course;
use crate::tables::flows::{Booking, Contract, FlowKey};
use crate::tables::holds::{Gate, Hold};
use crate::tables::scheduled_link::Command;
use crate::tables::state::EntryId;

/// A flow that names no burst may send at once what its rate allows in this time.
const POLICED_BURST: Duration = Duration::from_millis(10);

impl<R: Role> StateMachine<R> {
    #[inline(never)]
    pub(super) fn admit_delay_bound(&mut self, id: EntryId, claim: Claim, path: &Message<'_>) -> Result<(), ErrorCode> {
        self.state[id].connection.reservation = Reservation::DelayBound;
        self.change_claim(id, claim)?;
        if let Some(hold) = self.book_for_path(id, path)? {
            self.keep_hold(id, hold);
            // The Path may have to wait for room further on, so its Resv may take that much longer.
            let bound = self.deferral(Duration::ZERO, path).bound;
            let resv = &mut self.state[id].connection.resv;
            resv.expires_at = resv.expires_at + bound;
        }
        Ok(())
    }

    /// An established connection keeps its old promise until the hops downstream have agreed to the change.
    pub(super) fn modify_delay_bound(
        &mut self,
        id: EntryId,
        claim: Claim,
        path: &Message<'_>,
    ) -> Result<(), ErrorCode> {
        let terms = |path: &Message<'_>| Terms::of_path(path, self.shared.settings.enterprise);
        let asks_the_same = terms(&self.state[id].stored.path()) == terms(path);
        let hold = if asks_the_same { None } else { self.book_for_path(id, path)? };
        self.change_claim(id, claim).inspect_err(|_| self.give_back(id, hold))?;
        match hold {
            Some(hold) if self.state[id].connection.phase == Phase::Established => {
                let replaced = self.holds.proposed.insert(id, hold);
                self.give_back(id, replaced);
            }
            Some(hold) => self.keep_hold(id, hold),
            None => {}
        }
        Ok(())
    }

    /// The egress has no link to book, and only checks the sum of the delays.
    #[inline]
    fn book_for_path(&mut self, id: EntryId, path: &Message<'_>) -> Result<Option<Hold>, ErrorCode> {
        let terms = Terms::of_path(path, self.shared.settings.enterprise)?;
        self.out_link(id).map(|link| self.book(id, link, &terms)).transpose()
    }

    pub(super) fn book(&mut self, id: EntryId, link: LinkId, terms: &Terms) -> Result<Hold, ErrorCode> {
        let Connection { session, options, .. } = self.state[id].connection;
        if !options.label && !self.is_routed_to_scheduler(session.destination(), link) {
            return Err(ErrorCode::DELAY_UNAVAILABLE);
        }
        let booked = places::book(&self.shared, self.role.deadline_tables(), link, terms);
        if let Some((hold, scheduler)) = booked.as_ref().ok().zip(self.role.scheduler(link)) {
            scheduler.prefetch(hold.slot);
        }
        booked.or_else(|error| self.within_present_place(id, link, terms).ok_or(error))
    }

    /// A plain flow's packets follow the routes and the tunnels, wherever its Path has gone.
    fn is_routed_to_scheduler(&mut self, destination: Ipv4Addr, link: LinkId) -> bool {
        matches!(self.shared.diversions.load().find(destination), Course::Scheduler { .. })
            && self.router.adjacency(destination).is_some_and(|next| next.neighbor.link() == link)
    }

    /// A flow that asks for less must not fail because the queue has no room for its old place and its new one.
    #[cold]
    fn within_present_place(&self, id: EntryId, link: LinkId, terms: &Terms) -> Option<Hold> {
        let (present, scheduled) = (*self.holds.get(id)?, self.shared.scheduled(link).filter(|link| link.can_open())?);
        let Booking::Queue { place, .. } = present.contract.booking else { return None };
        let demand = terms.demand(scheduled.service.processing_delay);
        let contract =
            terms.contract(Booking::Queue { place, rate: terms.rate(), depth: demand.burst }, present.contract.promise);
        scheduled.queues.as_ref()?.covers(place, &demand).then_some(Hold { contract, ..present })
    }

    /// Holds an established connection to `rate`, if its link has a scheduler. `jitter` may have bunched its packets
    /// up.
    pub(super) fn police(&mut self, id: EntryId, rate: Bandwidth, jitter: Duration) {
        let scheduled = self.out_link(id).and_then(|link| self.shared.scheduled(link));
        if let Some(link) = scheduled.filter(|link| link.can_open() && self.holds.get(id).is_none())
            && let Some(slot) = link.free_slots.pop()
        {
            let depth = Size(Size::sent_in(POLICED_BURST + jitter, rate).0 + 2 * link.service.largest_packet.0);
            let contract = Contract {
                booking: Booking::Policed { rate, depth },
                promise: Duration::ZERO,
                least_size: 0,
                most_size: u32::MAX,
                demotes_excess: false,
            };
            let advertised = DelayTerms { total: 0, since_reshaping: 0 };
            self.keep_hold(id, Hold { slot, contract, advertised, gate: Gate::Unknown });
        }
    }

    /// Gives the connection `hold` in place of any that it has.
    pub(super) fn keep_hold(&mut self, id: EntryId, hold: Hold) {
        let replaced = self.holds.put(id, hold);
        if self.state[id].connection.phase == Phase::Established {
            self.open_hold(id)
        } else {
            self.await_confirmation(id)
        }
        self.give_back(id, replaced);
    }

    pub(super) fn keep_proposed_hold(&mut self, id: EntryId) {
        if let Some(hold) = self.holds.proposed.remove(&id) {
            self.keep_hold(id, hold);
        }
    }

    /// Limits the wait for a Resv, so that a PHOP which refreshes an unanswered Path does not keep the hold for ever.
    fn await_confirmation(&mut self, id: EntryId) {
        let connection = &mut self.state[id].connection;
        if connection.is_bounded() {
            connection.resv.expires_at = self.now + self.shared.settings.refresh_period;
        }
    }

    /// Lets an established connection's packets into its hold.
    #[inline(never)]
    pub(super) fn open_hold(&mut self, id: EntryId) {
        let key = flow_key(&self.state[id].connection);
        if let Some((link, hold)) = self.out_link(id).zip(self.holds.get_mut(id)) {
            hold.gate = Gate::Open;
            let command = Command::Open(hold.slot, key, hold.contract);
            self.command(link, command);
        }
    }

    /// Makes the packets of a delay bound best effort again. The connection keeps its hold for the next Resv.
    #[cold]
    pub(super) fn shut_hold(&mut self, id: EntryId) {
        if let Some((link, hold)) = self.out_link(id).zip(self.holds.get_mut(id)) {
            hold.gate = Gate::Shut;
            let command = Command::Shut(hold.slot);
            self.command(link, command);
            self.keep_proposed_hold(id);
            self.await_confirmation(id);
            self.arm_timer(id);
        }
    }

    #[inline(always)]
    pub(super) fn drop_any_hold(&mut self, id: EntryId) {
        if self.shared.has_schedulers() {
            self.drop_hold(id);
        }
    }

    #[cold]
    pub(super) fn drop_hold(&mut self, id: EntryId) {
        if R::IS_CONTROL_THREAD {
            let proposed = self.holds.proposed.remove(&id);
            self.give_back(id, proposed);
        }
        let hold = self.holds.take(id);
        self.give_back(id, hold);
    }

    /// Frees a hold that the connection does not keep, unless it shares its slot with the hold that is kept.
    pub(super) fn give_back(&mut self, id: EntryId, hold: Option<Hold>) {
        let hold = hold.filter(|hold| self.holds.get(id).is_none_or(|kept| kept.slot != hold.slot));
        match self.out_link(id).zip(hold) {
            Some((link, hold)) if hold.gate == Gate::Unknown => {
                places::release(&self.shared, self.role.deadline_tables(), link, hold)
            }
            Some((link, hold)) => self.command(link, Command::Retire(hold.slot)),
            None => {}
        }
    }

    #[inline]
    fn command(&mut self, link: LinkId, command: Command) {
        if let Some(scheduler) = self.role.scheduler(link) {
            scheduler.obey_now(command);
        } else if let Some(scheduled) = self.shared.scheduled(link) {
            scheduled.command(command);
            self.shared.doorbells[scheduled.worker].wake();
        }
    }
}

fn flow_key(Connection { session, sender, in_label, .. }: &Connection) -> FlowKey {
    let (protocol, ports) = (session.protocol().unwrap_or_default(), [sender.id(), session.id()]);
    in_label.map_or_else(|| FlowKey::plain(sender.address(), session.destination(), protocol, ports), FlowKey::lsp)
}
