//! Paths that wait in the control thread for room. Each is a connection, so it is refreshed and torn down like any.

use rsvpx_wire::{ErrorCode, Message, Sender, Session};

use crate::engine::Engine;
use crate::tables::connection::{Connection, Phase};
use crate::tables::state::EntryId;

impl Engine {
    /// `None` if there is no room for its state.
    pub(crate) fn keep_waiting(&mut self, fresh: Connection, path: &Message<'_>) -> Option<EntryId> {
        let hash = self.shared.hash(fresh.session);
        let sibling = self.state.find_session(fresh.session, hash);
        let id = self.insert(Connection { phase: Phase::Waiting, ..fresh }, hash, sibling, path).ok()?;
        self.arm_timer(id);
        Some(id)
    }

    /// It may have been torn down meanwhile, and its entry given to another.
    pub(crate) fn still_waits(&self, id: EntryId, name: (Session, Sender)) -> bool {
        let connection = &self.state[id].connection;
        connection.phase == Phase::Waiting && (connection.session, connection.sender) == name
    }

    /// Sets a waiting connection up. If that fails it is refused, unless `waits_on` has it wait again.
    pub(crate) fn try_again(
        &mut self,
        id: EntryId,
        waits_on: impl FnOnce(&mut Self, Connection, &Message<'_>, ErrorCode) -> bool,
    ) {
        let (stored, fresh) = (self.state[id].stored.clone(), self.state[id].connection.afresh());
        let path = stored.path();
        self.remove(id);
        if let Err(refusal) = self.set_up_afresh(fresh, &path)
            && !waits_on(self, fresh, &path, refusal.error)
        {
            self.send_path_err(fresh.upstream, &path, refusal, true);
            self.release_if_empty(fresh.session);
        }
    }
}
