//! The ways out of ESTABLISHED and into NULL that all teardowns, errors and timeouts share.

use super::decision::Decision;
use super::machine::StateMachine;
use super::role::Role;
use crate::services::admission::Admission;
use crate::services::shared::Shared;
use crate::tables::connection::{Connection, Phase, RefreshPeriod};
use crate::tables::state::EntryId;

impl<R: Role> StateMachine<R> {
    /// Takes a connection to NULL, frees all that it holds, and tells neither of its neighbours. The connections that
    /// depend on it end too, and their neighbours are told.
    #[inline(always)]
    pub(super) fn remove(&mut self, id: EntryId) {
        if !self.may_lead(id) {
            return self.remove_alone(id);
        }
        self.end_followers(id);
        self.remove_alone(id);
        if let Some(leader) = self.state[id].connection.leader() {
            self.review_leader(leader);
        }
    }

    /// Like [`Self::remove`], with no regard for merged connections.
    #[inline(always)]
    pub(super) fn remove_alone(&mut self, id: EntryId) {
        // At a merge point, one message can first answer a connection and then end it.
        if R::IS_CONTROL_THREAD {
            self.decisions
                .retain(|it| !matches!(*it, Decision::Path { id: of, .. } | Decision::Resv { id: of, .. } if of == id));
        }
        let entry = &self.state[id];
        let connection = &entry.connection;
        self.shared.message_ids.forget(connection.path.sent_id);
        self.admission.release_connection(connection.phop);
        match connection.phase {
            Phase::Established => {
                let (sent, is_alone) = (connection.resv.sent_id, entry.is_alone(id));
                leave_fabric(connection, &self.shared, &mut self.admission);
                if !is_alone {
                    self.leave_shared_resv(id);
                }
                self.shared.message_ids.forget(sent);
            }
            Phase::Waiting => self.admission.note_freed(),
            // Only a relearned connection has a label before its Resv.
            _ if connection.in_label.is_some() => self.give_up_relearned_label(id),
            _ => {}
        }
        self.release(id);
        self.state.remove(id);
    }

    /// [`Self::remove`], kept out of the code of a caller that seldom needs it.
    #[cold]
    pub(super) fn remove_rarely(&mut self, id: EntryId) {
        self.remove(id);
    }

    /// Takes an established connection out of the fabric, and out of any Resv that it shares.
    pub(super) fn disconnect(&mut self, id: EntryId) {
        leave_fabric(&self.state[id].connection, &self.shared, &mut self.admission);
        if !self.state.is_alone(id) {
            self.leave_shared_resv(id);
        }
    }

    #[cold]
    pub(super) fn leave_shared_resv(&mut self, id: EntryId) {
        let Some((sharer, other)) = self.state.sharers(id).next() else { return };
        let has_shrunk = other.stored.resv().rate() < self.state[id].stored.resv().rate();
        let connection = &mut self.state[sharer].connection;
        connection.resv_unsent = true;
        // The next refresh may tell the PHOP (RFC 2205, 3.1.5). The Resv goes at once only if bandwidth waits to be
        // freed, if that refresh is far off, or if the removal ends the retransmission of the shared Resv.
        if has_shrunk
            || connection.resv_period == RefreshPeriod::Long
            || connection.resv.sent_id.is_some_and(|sent| self.shared.message_ids.is_awaited(sent))
        {
            connection.resv.refresh_at = self.now;
        }
        self.arm_timer(sharer);
    }
}

#[inline(always)]
pub(super) fn leave_fabric(connection: &Connection, shared: &Shared, admission: &mut Admission) {
    let label = connection.own_label();
    connection.with_cross_connect(
        #[inline(always)]
        |cross_connect| shared.fabric.disconnect(cross_connect),
    );
    if let Some(label) = label {
        admission.release_label(label);
    }
}
