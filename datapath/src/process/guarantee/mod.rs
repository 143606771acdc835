//! Delay bounds and IntServ reservations: a connection's hold in the scheduler of its outgoing link.
//!
//! A Path with a delay bound takes its hold on the way forward, and the Resv opens it to traffic. A standard
//! reservation takes one with its Resv.

mod booking;
mod confirmation;
mod contract;
mod terms;

use rsvpx_wire::{Class, ErrorCode, Message, TokenBucket, Traffic};

pub(super) use self::confirmation::Guarantee;
pub(super) use self::contract::{contract_for, contract_in, copy_contract};
use self::terms::Terms;

use super::reservation::{FLOWSPEC_LENGTH, GUARANTEED_FLOWSPEC_LENGTH};
use crate::LinkId;
use crate::egress::{Command, FlowKey};
use crate::engine::Engine;
use crate::tables::connection::{Connection, Phase};
use crate::tables::holds::{Gate, Hold};
use crate::tables::neighbors::PeerKey;
use crate::tables::state::EntryId;
use crate::tables::stored::INLINE;

/// In a TSpec it asks for a delay bound, and in a FLOWSPEC for Guaranteed service.
#[inline(always)]
pub(super) fn has_rspec(traffic: Traffic) -> bool {
    matches!(traffic, Traffic::Packets(TokenBucket { guaranteed_rate: Some(_), .. }))
}

#[inline(always)]
pub(crate) fn asks_for_a_bound(path: &Message<'_>) -> bool {
    // The length alone rules nearly every TSpec out.
    let long = path.object(Class::SenderTspec).filter(|tspec| tspec.bytes().len() > FLOWSPEC_LENGTH);
    long.and_then(Traffic::parse).is_some_and(has_rspec)
}

impl Engine {
    fn out_link(&self, id: EntryId) -> Option<LinkId> {
        self.state[id].connection.downstream.map(|peer| peer.link())
    }

    /// For a Path with a delay bound: the test of a deadline link takes long, and the answer may need the heap.
    #[inline(never)]
    pub(super) fn is_too_hard_for_a_worker(&mut self, upstream: PeerKey, path: &Message<'_>) -> bool {
        let Some(session) = path.session() else { return false };
        if self.router.table.is_local(session.destination()) {
            return path.state().len() + GUARANTEED_FLOWSPEC_LENGTH + contract::longest_for(path) > INLINE;
        }
        self.shared.scheduled_links().any(|link| link.queues.is_none())
            && self
                .next_hop(session, upstream, path)
                .is_ok_and(|onward| onward.is_some_and(|onward| self.shared.has_deadlines(onward.next.peer.link())))
    }

    /// For a new connection with a delay bound.
    #[inline(never)]
    pub(super) fn hold_for_path(&mut self, id: EntryId, path: &Message<'_>) -> Result<(), ErrorCode> {
        if let Some(hold) = self.book_path(id, path)? {
            self.keep_hold(id, hold);
            // It may have to wait further on.
            let bound = self.deferral(&self.state[id].connection, path).bound;
            let resv = &mut self.state[id].connection.resv;
            resv.expires_at = resv.expires_at + bound;
        }
        Ok(())
    }

    /// For a Path with a delay bound. The egress has no link to book, and only checks the sum.
    #[inline]
    pub(super) fn book_path(&mut self, id: EntryId, path: &Message<'_>) -> Result<Option<Hold>, ErrorCode> {
        let terms = Terms::of_path(path, self.shared.settings.enterprise)?;
        self.out_link(id).map(|link| self.book(id, link, &terms)).transpose()
    }

    /// Whether a changed Path asks the link for just what the stored one did.
    pub(super) fn asks_the_same(&self, id: EntryId, path: &Message<'_>) -> bool {
        let terms = |path: &Message<'_>| Terms::of_path(path, self.shared.settings.enterprise);
        terms(&self.state[id].stored.path()) == terms(path)
    }

    /// The old promise stands until the hops downstream have agreed to the change.
    pub(super) fn propose_hold(&mut self, id: EntryId, hold: Hold) {
        if self.state[id].connection.phase != Phase::Established {
            return self.keep_hold(id, hold);
        }
        let replaced = self.holds.proposed.insert(id, hold);
        self.give_back(id, replaced);
    }

    fn keep_proposed_hold(&mut self, id: EntryId) {
        self.holds.proposed.remove(&id).into_iter().for_each(|hold| self.keep_hold(id, hold));
    }

    /// Gives the connection `hold` in place of any that it has.
    fn keep_hold(&mut self, id: EntryId, hold: Hold) {
        let replaced = self.holds.put(id, hold);
        if self.state[id].connection.phase == Phase::Established {
            self.open_hold(id);
        } else {
            self.await_confirmation(id);
        }
        self.give_back(id, replaced);
    }

    /// An upstream that refreshes a Path which nobody answers does not keep the hold for ever.
    fn await_confirmation(&mut self, id: EntryId) {
        let connection = &mut self.state[id].connection;
        if connection.wishes.bounded {
            connection.resv.expires_at = self.now + self.shared.settings.refresh_period;
        }
    }

    /// For a hold that the connection does not, or no longer, have. A changed one may share its slot.
    pub(super) fn give_back(&mut self, id: EntryId, hold: Option<Hold>) {
        let hold = hold.filter(|hold| self.holds.get(id).is_none_or(|kept| kept.slot != hold.slot));
        self.out_link(id).zip(hold).into_iter().for_each(|(link, hold)| self.unbook(link, hold));
    }

    #[inline(never)]
    pub(super) fn drop_hold(&mut self, id: EntryId) {
        if self.is_software {
            let proposed = self.holds.proposed.remove(&id);
            self.give_back(id, proposed);
        }
        let hold = self.holds.take(id);
        self.give_back(id, hold);
    }

    /// Lets an established connection's packets into its hold.
    #[inline(never)]
    fn open_hold(&mut self, id: EntryId) {
        let key = flow_key(&self.state[id].connection);
        if let Some((link, hold)) = self.out_link(id).zip(self.holds.get_mut(id)) {
            hold.gate = Gate::Open;
            let command = Command::Open(hold.slot, key, hold.contract);
            self.command(link, command);
        }
    }

    /// For a connection that has lost its reservation.
    #[cold]
    pub(super) fn shut_hold(&mut self, id: EntryId) {
        if !self.state[id].connection.wishes.bounded {
            return self.drop_hold(id);
        }
        if let Some((link, hold)) = self.out_link(id).zip(self.holds.get_mut(id)) {
            hold.gate = Gate::Shut;
            let command = Command::Shut(hold.slot);
            self.command(link, command);
            self.keep_proposed_hold(id);
            self.await_confirmation(id);
            self.arm_timer(id);
        }
    }
}

fn flow_key(Connection { session, sender, in_label, .. }: &Connection) -> FlowKey {
    let (protocol, ports) = (session.protocol().unwrap_or_default(), [sender.id(), session.id()]);
    in_label.map_or_else(|| FlowKey::plain(sender.address(), session.destination(), protocol, ports), FlowKey::lsp)
}
