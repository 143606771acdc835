//! The window of a timed call. The control thread's calendars book it, and the fabric and a policer open with it.

use std::time::Duration;

use rsvpx_admission::Bandwidth;
use rsvpx_wire::{ErrorCode, Message, MessageType};

use crate::process::machine::StateMachine;
use crate::process::role::{Role, TimedPath};
use crate::tables::connection::{Claim, Phase, RefreshPeriod, Reservation};
use crate::tables::routing::Adjacency;
use crate::tables::state::EntryId;
use crate::time::Time;

/// A Path that awaits its Resv is repeated after this, because the call cannot wait for the usual refresh.
const COMMIT_PATIENCE: Duration = Duration::from_secs(2);

impl<R: Role> StateMachine<R> {
    #[cold]
    pub(super) fn admit_window(
        &mut self,
        id: EntryId,
        claim: Claim,
        next: Option<Adjacency>,
        path: &Message<'_>,
    ) -> Result<(), ErrorCode> {
        self.change_claim(id, claim)?;
        let (connection, windows) =
            (&mut self.state[id].connection, self.role.windows().ok_or(ErrorCode::SERVICE_UNSUPPORTED)?);
        let call = TimedPath {
            path,
            destination: connection.session.destination(),
            is_own: connection.phop.is_head_end(),
            next,
        };
        windows.book(id, call, &mut self.admission, self.now)?;
        connection.reservation = Reservation::Window { is_open: windows.open_window(id).is_some() };
        Ok(())
    }

    /// Commits the window. `objects` are those of a Resv, with the grant among them.
    #[cold]
    pub(super) fn confirm_window(&mut self, id: EntryId, shared: bool, objects: &[u8]) -> Result<(), ErrorCode> {
        let windows = self.role.windows().ok_or(ErrorCode::SERVICE_UNSUPPORTED)?;
        if windows.commit(id, objects, &mut self.admission, self.now)? {
            self.state[id].connection.reservation = Reservation::Window { is_open: windows.open_window(id).is_some() };
            self.state[id].connection.path.refresh_at = self.next_refresh(id, MessageType::Path, RefreshPeriod::Short);
        }
        self.take_label_and_bandwidth(id, Bandwidth::ZERO, shared)
    }

    /// The time of the connection's window has come.
    pub(in crate::process) fn open_window(&mut self, id: EntryId) {
        let connection = &mut self.state[id].connection;
        connection.reservation = Reservation::Window { is_open: true };
        if connection.phase == Phase::Established {
            if let Some(cross_connect) = connection.cross_connect() {
                self.shared.fabric.connect(cross_connect);
            }
            self.admit_timed_traffic(id);
        }
    }

    /// Lets the traffic of an established connection in at its rate, if its window is open.
    #[cold]
    pub(super) fn admit_timed_traffic(&mut self, id: EntryId) {
        let Some(window) = self.role.windows().and_then(|windows| windows.open_window(id)) else { return };
        let connection = &self.state[id].connection;
        if connection.phop.is_head_end() {
            self.role.note_open_tunnel(connection.session.id());
        }
        self.police(id, window.rate, window.jitter);
    }

    #[cold]
    pub(super) fn release_window(&mut self, id: EntryId) {
        if let Some(windows) = self.role.windows() {
            windows.release(id, &mut self.admission);
        }
    }

    /// When to repeat a Path that has just been sent, and whose `usual` refresh may be too late.
    pub(in crate::process) fn hasten_uncommitted_refresh(&mut self, id: EntryId, usual: Time) -> Time {
        let awaits_commit = self.role.windows().is_some_and(|windows| windows.awaits_commit(id));
        if awaits_commit { usual.min(self.now + COMMIT_PATIENCE) } else { usual }
    }
}
