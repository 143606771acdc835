//! The ways out of ESTABLISHED and into NULL that all teardowns, errors and timeouts share.

use rsvpx_wire::Label;

use super::machine::StateMachine;
use super::role::Role;
use crate::tables::connection::{Phase, RefreshPeriod};
use crate::tables::state::EntryId;

impl<R: Role> StateMachine<R> {
    /// Takes a connection to NULL, frees all that it holds, and tells nobody.
    #[inline]
    pub(super) fn remove(&mut self, id: EntryId) {
        match self.state[id].connection.phase {
            Phase::Established => {
                self.disconnect(id);
                self.shared.message_ids.forget(self.state[id].connection.resv.sent_id);
            }
            Phase::Waiting => self.admission.note_freed(),
            _ => {}
        }
        self.release(id);
        let connection = &self.state[id].connection;
        self.shared.message_ids.forget(connection.path.sent_id);
        self.admission.release_connection(connection.phop);
        self.state.remove(id);
    }

    /// Takes an established connection out of the fabric, and out of any Resv that it shares.
    #[inline(always)]
    pub(super) fn disconnect(&mut self, id: EntryId) {
        let connection = &self.state[id].connection;
        if let Some(cross_connect) = connection.cross_connect() {
            self.shared.fabric.disconnect(cross_connect);
        }
        if let Some(label) =
            connection.in_label.filter(|&label| !connection.is_circuit() && label >= Label::FIRST_UNRESERVED)
        {
            self.admission.release_label(label);
        }
        if !self.state.is_alone(id) {
            self.leave_shared_resv(id);
        }
    }

    #[cold]
    fn leave_shared_resv(&mut self, id: EntryId) {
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
