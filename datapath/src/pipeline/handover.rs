//! How a worker gives a session to the control thread . The session's state is then SOFTWARE_CTRL in docs/protocol.md.

use rsvpx_wire::{MessageType, Session};

use super::core::Core;
use crate::counters::DropCause;
use crate::dispatch::Inbound;
use crate::process::Role;
use crate::services::arrival::Arrival;
use crate::services::rings::Handoff;
use crate::tables::state::{EntryId, SessionHash};

impl<R: Role> Core<R> {
    /// Sends a message to the control thread. The connections of its session go first, if the message may change them.
    #[cold]
    pub(crate) fn hand_over(&mut self, inbound: &Inbound<'_>) {
        use MessageType::{Path, PathErr, PathTear, Resv, ResvErr, ResvTear};
        let concerns_state = matches!(inbound.header.kind(), Path | Resv | PathTear | ResvTear | PathErr | ResvErr);
        let marker = inbound.session.filter(|_| concerns_state).map(|session| self.leave_marker(session, inbound.hash));
        if marker == Some(None) {
            return self.count_drop(DropCause::TableFull);
        }
        let handoff = Handoff::Message(Arrival { is_backlogged: false, ..inbound.arrival });
        let number = self.hand_off(self.shared.control_thread(), handoff, inbound.header.bytes());
        if let Some((marker, number)) = marker.flatten().zip(number) {
            self.machine.note_last_handoff(marker, number);
        }
    }

    /// Gives a connection's session to the control thread without a message, if the ring has room now.
    #[cold]
    pub(super) fn hand_over_session(&mut self, id: EntryId) {
        let (session, control_thread) = (self.machine.state()[id].connection.session, self.shared.control_thread());
        if self.rings.has_room(control_thread)
            && let Some(marker) = self.leave_marker(session, self.shared.hash(session))
        {
            self.machine.note_last_handoff(marker, self.rings.handoffs_written(control_thread));
        }
    }

    fn leave_marker(&mut self, session: Session, hash: SessionHash) -> Option<EntryId> {
        if let Some(moved) = self.machine.take_session(session, hash) {
            self.hand_off(self.shared.control_thread(), Handoff::Adopt(moved), &[]);
        }
        self.machine.marker_for(session, hash)
    }
}
