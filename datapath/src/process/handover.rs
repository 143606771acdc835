//! The state table's side of moving a session from its worker to the control thread, and back.
//!
//! The worker keeps a marker in the session's place. Through that marker the later messages follow in order.

use rsvpx_wire::Session;

use super::machine::StateMachine;
use super::role::Role;
use crate::counters::Event;
use crate::tables::connection::{Connection, Phase};
use crate::tables::holds::MovedSession;
use crate::tables::state::{Entry, EntryId, SessionHash};

impl<R: Role> StateMachine<R> {
    /// Takes a session's connections out of the table, with all that they hold. `None` if it has only a marker, or
    /// nothing at all.
    pub(crate) fn take_session(&mut self, session: Session, hash: SessionHash) -> Option<MovedSession> {
        let first = self.state.find_session(session, hash).filter(|&first| self.state[first].connection.is_live())?;
        let ids: Vec<EntryId> = self.state.ring(first).collect();
        let moved = ids.iter().map(|&id| (self.state[id].clone(), self.holds.take(id))).collect();
        ids.into_iter().for_each(|id| self.state.remove(id));
        // The marker needs one of these entries if the table is full.
        while self.state.free_removed().is_some() {}
        // The control thread must find in the shared tables what this thread has freed.
        self.admission.settle();
        self.counters.note(Event::MovedToSoftware);
        Some(moved)
    }

    /// The marker of a session that has no connections here. `None` if the table has no room for one.
    pub(crate) fn marker_for(&mut self, session: Session, hash: SessionHash) -> Option<EntryId> {
        let present = self.state.find_session(session, hash);
        present.or_else(|| self.state.insert(hash, None, Connection::marker(session, Phase::ControlThread)))
    }

    pub(crate) fn note_last_handoff(&mut self, marker: EntryId, number: u32) {
        self.state[marker].connection.last_handoff = number;
    }

    /// Removes a session's marker, unless the control thread had yet to read one of the session's handoffs.
    pub(crate) fn remove_marker(&mut self, session: Session, handoffs_read: u32) {
        if let Some(marker) = self.state.find_session(session, self.shared.hash(session))
            && self.state[marker].connection.phase == Phase::ControlThread
            && handoffs_read.wrapping_sub(self.state[marker].connection.last_handoff).cast_signed() >= 0
        {
            self.state.remove(marker);
        }
    }

    /// Puts the connections that a worker has given up into the control thread's table.
    pub fn adopt(&mut self, moved: &MovedSession) {
        let mut previous = None;
        for (Entry { connection, stored, .. }, hold) in moved {
            let id = self.state.insert(self.shared.hash(connection.session), previous, *connection);
            let id = id.expect("the control thread's table has room for every connection");
            self.state.store_whole(id, stored);
            if let Some(hold) = hold {
                self.holds.put(id, *hold);
            }
            self.arm_timer(id);
            previous = Some(id);
        }
    }
}
