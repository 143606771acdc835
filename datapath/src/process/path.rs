//! Path: a new connection, a refresh, or a change.

use rsvpx_wire::{Class, ErrorCode, Malformed, Message, MessageType, Route, Sender};

use super::circuits::name_the_same_labels;
use super::guarantee::asks_for_a_bound;
use super::plan::{Plan, Refusal};
use super::reservation::{FLOWSPEC_LENGTH, flowspec_rate};
use super::{Handled, Received};
use crate::Switching;
use crate::assemble::{self, OnwardRoute};
use crate::counters::{DropCause, Event};
use crate::engine::Engine;
use crate::tables::connection::{Claim, Connection, Pace, Phase, SoftState, Wishes};

use crate::tables::neighbors::PeerKey;
use crate::tables::state::{EntryId, SessionHash};
use crate::tables::stored::INLINE;
use crate::time::Time;
use crate::transmit::{Addressing, Numbering, Outgoing};

impl Engine {
    #[inline]
    pub(super) fn on_path(&mut self, received: &mut Received<'_>) -> Handled {
        let path = received.message;
        let sender = path.sender().ok_or(Malformed::Missing(Class::SenderTemplate))?;
        let heard = SoftState { expires_at: self.expiry(path)?, heard_id: path.message_id(), ..SoftState::ABSENT };
        if self.waiters_come_first(Some(path)) {
            self.let_waiters_go_first(received, sender)?;
        }
        let existing = self.state.find_sender(received.any, sender);
        if let Some(id) = existing
            && self.state[id].connection.comes_from(received.peer)
        {
            if self.state[id].connection.path.has_overtaken(heard.heard_id) {
                return Err(DropCause::OutOfOrder.into());
            }
            if self.state[id].stored.path_bytes() == path.state() || self.state[id].connection.wishes.timed {
                if self.state[id].connection.wishes.timed {
                    self.note_timed_refresh(id, path);
                }
                self.accept(received);
                self.refresh_path(id, received.peer, heard);
                return Ok(());
            }
        }
        // The head end's record is still empty.
        if path.object(Class::RecordRoute).is_some_and(|recorded| Route::parse(recorded).is_none())
            && !received.peer.is_head_end()
        {
            return Err(Malformed::Contents(Class::RecordRoute).into());
        }
        let session = received.session()?;
        let is_egress = || self.router.table.is_local(session.destination()).then_some(0);
        let ttl = self.onward_ttl(received.inbound.arrival.ttl).or_else(is_egress).ok_or(DropCause::TtlExpired)?;
        if existing.is_some() || path.has(Class::UpstreamLabel) || path.state().len() + FLOWSPEC_LENGTH > INLINE {
            self.require_software()?;
        }
        if asks_for_a_bound(path) && self.is_too_hard_for_a_worker(received.peer, path) {
            self.require_software()?;
        }
        self.accept(received);
        if path.has_unknown() {
            self.close_flood((session, sender));
        }
        let connection = Connection { ttl, path: heard, ..Connection::new(session, sender, received.peer) };
        let is_new = existing.is_none_or(|id| self.state[id].connection.phase == Phase::Waiting);
        let outcome = match existing {
            // RFC 2205, 3.8: it has crossed a router that has promised nothing.
            _ if received.inbound.arrival.ttl != received.inbound.header.send_ttl() && asks_for_a_bound(path) => {
                Err(ErrorCode::NON_RSVP_ROUTER.into())
            }
            None => self.set_up(connection, received.inbound.hash, received.any, path),
            Some(id) => self.change_path(id, connection, path),
        };
        if let Err(refusal) = outcome {
            let (preempts, defers) =
                (self.may_preempt(path, refusal.error), self.may_defer(&connection, path, refusal.error));
            if is_new && (preempts || defers) {
                // The control thread accepts it once more, which only repeats an acknowledgement.
                self.require_software()?;
                if preempts && self.await_preemption(connection, path) || self.defer(connection, path, refusal.error) {
                    return Ok(());
                }
            }
            self.refuse_path(received, refusal);
        }
        Ok(())
    }

    /// A refresh need not wait for them.
    #[cold]
    fn let_waiters_go_first(&mut self, received: &mut Received<'_>, sender: Sender) -> Handled {
        if self.state.find_sender(received.any, sender).is_none() {
            self.require_software()?;
            self.serve_waiters();
            received.any = self.state.find_session(received.session()?, received.inbound.hash);
        }
        Ok(())
    }

    /// Only the TTL ends a loop that no route records.
    #[inline]
    fn onward_ttl(&self, received: u8) -> Option<u8> {
        match (received, self.shared.settings.switching) {
            (3.., _) | (2, Switching::Mpls) => Some(received - 1),
            // A neighbour that addresses the next node itself may use a TTL for one hop. A count
            // that is running out must not be taken for that, so it ends at 2.
            (1, Switching::Sonet | Switching::Lambda) => Some(u8::MAX),
            _ => None,
        }
    }

    #[inline(never)]
    fn refresh_path(&mut self, id: EntryId, from: PeerKey, heard: SoftState) {
        self.counters.note(Event::RefreshesAbsorbed);
        let connection = &mut self.state[id].connection;
        connection.upstream = from;
        // RFC 2961, 4.5: a new epoch means that the neighbour has restarted, and has lost our Resv.
        let epochs = connection.path.heard_id.zip(heard.heard_id);
        let is_owed = connection.resv_unsent || epochs.is_some_and(|(old, new)| old.epoch() != new.epoch());
        if is_owed && connection.phase == Phase::Established {
            self.send_resv(id, true, &[]);
        }
        self.keep_path_alive(id, heard);
    }

    #[inline]
    fn keep_path_alive(&mut self, id: EntryId, heard: SoftState) {
        let path = &mut self.state[id].connection.path;
        (path.expires_at, path.heard_id) = (heard.expires_at, heard.heard_id);
        self.arm_timer(id);
    }

    /// NULL to RESERVED, and at the egress on to ESTABLISHED. A refusal leaves nothing held.
    #[inline(always)]
    fn set_up<'a>(
        &mut self,
        mut connection: Connection,
        hash: SessionHash,
        sibling: Option<EntryId>,
        path: &Message<'a>,
    ) -> Result<(), Refusal<'a>> {
        let plan = self.plan(connection.session, connection.upstream, path)?;
        connection.wishes = plan.wishes;
        connection.requested = plan.bandwidth;
        connection.downstream = plan.onward.map(|onward| onward.next.peer);
        let id = self.insert(connection, hash, sibling, path)?;
        let admitted = match plan.circuit {
            Some((port, width)) => self.claim_channels(id, port, width, plan.onward, path),
            None => self.change_claim(id, Claim { bandwidth: plan.bandwidth, shared: plan.wishes.shared }),
        };
        let admitted = admitted.and_then(|()| match plan.wishes {
            Wishes { bounded: true, .. } => self.hold_for_path(id, path),
            Wishes { timed: true, .. } => self.book_window(id, plan.onward, path),
            _ => Ok(()),
        });
        admitted.and_then(|()| self.pass_on(id, &plan, path)).map_err(|error| {
            self.remove(id);
            error.into()
        })
    }

    /// Gives a connection its entry, and its share of the switch's and its neighbour's state.
    #[inline(always)]
    pub(super) fn insert(
        &mut self,
        connection: Connection,
        hash: SessionHash,
        sibling: Option<EntryId>,
        path: &Message<'_>,
    ) -> Result<EntryId, ErrorCode> {
        if !self.state.can_store(path.state().len()) {
            return Err(ErrorCode::OUT_OF_STATE);
        }
        self.booking.admit_connection(connection.upstream)?;
        let Some(id) = self.state.insert(hash, sibling, connection) else {
            self.booking.release_connection(connection.upstream);
            return Err(ErrorCode::OUT_OF_STATE);
        };
        self.state.store_path(id, path);
        Ok(id)
    }

    /// Sends a new or changed Path downstream, or answers it.
    #[inline(always)]
    fn pass_on(&mut self, id: EntryId, plan: &Plan<'_>, path: &Message<'_>) -> Result<(), ErrorCode> {
        match plan.onward {
            Some(onward) => self.send_path(id, path, onward.route, true),
            None => self.answer_as_egress(id, path)?,
        }
        self.arm_timer(id);
        Ok(())
    }

    /// `changed` is what a new connection for this Path would start as. A refused change leaves
    /// the connection as it was, unless it also moves it.
    #[cold]
    fn change_path<'a>(&mut self, id: EntryId, changed: Connection, path: &Message<'a>) -> Result<(), Refusal<'a>> {
        let before = self.state[id].connection;
        if before.upstream.is_head_end() && !changed.upstream.is_head_end() {
            return Err(ErrorCode::ROUTING_LOOP.into());
        }
        if before.wishes.timed || self.is_timed(path) {
            return Err(ErrorCode::SERVICE_UNSUPPORTED.into());
        }
        if before.comes_from(changed.upstream) {
            self.keep_path_alive(id, changed.path);
        }
        let plan = self.plan(changed.session, changed.upstream, path)?;
        let downstream = plan.onward.map(|onward| onward.next.peer);
        if downstream.map_or(before.downstream.is_some(), |next| !before.is_same_neighbor(before.downstream, next))
            || plan.circuit != before.inlet.map(|inlet| (inlet.port, inlet.width))
            || (plan.wishes.label, plan.wishes.bounded) != (before.wishes.label, before.wishes.bounded)
            || changed.upstream.is_head_end() != before.upstream.is_head_end()
            || before.phase == Phase::Waiting
            || !name_the_same_labels(&self.state[id].stored.path(), path)
            || self.shared.guard.limits.counts_connections() && changed.upstream.address() != before.upstream.address()
            || plan
                .onward
                .and_then(|onward| onward.route.interface)
                .zip(before.outlet)
                .is_some_and(|(id, held)| self.shared.connectivity.port(held.port).settings.id != id)
        {
            return self.move_connection(id, changed, path);
        }
        let old = self.state[id].stored.clone();
        if !self.state.can_store(path.state().len() + old.resv().length()) {
            return Err(ErrorCode::OUT_OF_STATE.into());
        }
        let claim = match before.phase {
            Phase::Established => {
                Claim { bandwidth: plan.bandwidth.max(flowspec_rate(old.resv().flowspec)), ..before.claim }
            }
            _ => Claim { bandwidth: plan.bandwidth, shared: plan.wishes.shared },
        };
        let hold = if plan.wishes.bounded && !self.asks_the_same(id, path) { self.book_path(id, path)? } else { None };
        if !before.is_circuit() {
            self.change_claim(id, claim).inspect_err(|_| self.give_back(id, hold))?;
        }
        hold.into_iter().for_each(|hold| self.propose_hold(id, hold));
        let connection = &mut self.state[id].connection;
        (connection.upstream, connection.downstream, connection.ttl) = (changed.upstream, downstream, changed.ttl);
        (connection.wishes, connection.requested) = (plan.wishes, plan.bandwidth);
        self.keep_path_alive(id, changed.path);
        self.state.store_path(id, path);
        self.state.store_resv(id, old.resv());
        if !plan.wishes.bounded && old.adspec() != self.state[id].stored.adspec() {
            self.review_standard_hold(id);
        }
        self.pass_on(id, &plan, path)?;
        let answer_differs = before.upstream != changed.upstream
            || before.wishes != plan.wishes
            || old.previous_hop() != self.state[id].stored.previous_hop();
        if answer_differs && before.phase == Phase::Established && before.downstream.is_some() {
            self.send_resv(id, true, &[]);
            self.arm_timer(id);
        }
        Ok(())
    }

    /// Tears the connection down on both sides, and sets it up afresh.
    #[cold]
    pub(super) fn move_connection<'a>(
        &mut self,
        id: EntryId,
        fresh: Connection,
        path: &Message<'a>,
    ) -> Result<(), Refusal<'a>> {
        self.counters.note(Event::Rerouted);
        self.tear_reservation(id, None);
        self.tear_path(id, None);
        self.set_up_afresh(fresh, path)
    }

    #[cold]
    pub(super) fn set_up_afresh<'a>(&mut self, fresh: Connection, path: &Message<'a>) -> Result<(), Refusal<'a>> {
        let hash = self.shared.hash(fresh.session);
        self.set_up(fresh, hash, self.state.find_session(fresh.session, hash), path)
    }

    #[inline]
    pub(super) fn send_path(&mut self, id: EntryId, path: &Message<'_>, route: OnwardRoute<'_>, is_trigger: bool) {
        let has_extensions = self.state[id].connection.has_extensions();
        if has_extensions && self.write_extensions(id, path).is_none() {
            return self.state[id].connection.path.refresh_at = Time::NEVER;
        }
        let connection = &self.state[id].connection;
        let Some(outgoing) = downstream(MessageType::Path, connection) else { return };
        // A timed Path that was sent again as it is would name a later window.
        let numbering =
            if connection.wishes.timed { Numbering::None } else { Numbering::of(connection.path.sent_id, is_trigger) };
        let promised = connection.wishes.bounded.then(|| self.holds.newest(id)).flatten().map(|hold| hold.advertised);
        let sent = self.transmitter.send(
            outgoing,
            numbering,
            #[inline(always)]
            |out, mut sending| {
                sending.link.delay = promised.or(sending.link.delay);
                sending.is_long &= (is_trigger || connection.path_pace != Pace::Short) && !connection.wishes.timed;
                assemble::path(out, sending, &self.shared, connection, path, route);
                if has_extensions {
                    out.bytes(&self.extensions);
                }
            },
        );
        let pace = connection.path_pace.after_sending(is_trigger, sent.is_long);
        if sent.without_route {
            self.send_path_err(connection.upstream, path, ErrorCode::RRO_TOO_LARGE.into(), false);
        }
        let mut refresh_at = self.next_refresh(id, MessageType::Path, pace);
        if has_extensions {
            refresh_at = self.timed_refresh(id, refresh_at);
        }
        let connection = &mut self.state[id].connection;
        (connection.path.sent_id, connection.path.refresh_at, connection.path_pace) = (sent.id, refresh_at, pace);
    }
}

/// A Path or PathTear follows the data. Out of band it cannot, and goes to the neighbour (RFC 3473, 10.2).
#[inline(always)]
pub(super) fn downstream(kind: MessageType, connection: &Connection) -> Option<Outgoing> {
    let (source, destination) = (connection.sender.address(), connection.session.destination());
    let end_to_end = Addressing::Beyond { source, destination, ttl: connection.ttl, router_alert: true };
    let addressing = if connection.is_circuit() { Addressing::Neighbor { ttl: connection.ttl } } else { end_to_end };
    Some(Outgoing { kind, peer: connection.downstream?, addressing })
}
