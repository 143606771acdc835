//! The pace of the messages that one event causes for many connections.
//!
//! A burst of such messages would fill a neighbour's queues. The neighbour would then miss Hellos, and take that for
//! another failure.

use std::time::Duration;

use super::machine::StateMachine;
use super::role::Role;
use crate::tables::connection::RefreshPeriod;
use crate::tables::state::EntryId;
use crate::time::Time;

/// One thread signals for 20,000 connections a second, after a first 128 that need not wait.
const PACE: Duration = Duration::from_micros(50);
const BURST: u32 = 128;

impl<R: Role> StateMachine<R> {
    /// When the next connection may send its messages. That may be now.
    pub(crate) fn next_paced_moment(&mut self) -> Time {
        self.paced_until = self.paced_until.max(self.now) + PACE;
        Time(self.paced_until.0.saturating_sub((PACE * BURST).as_nanos() as u64)).max(self.now)
    }

    /// Without its identifier, the Path goes whole and with a new one.
    pub(super) fn send_path_at_pace(&mut self, id: EntryId) {
        let at = self.next_paced_moment();
        let connection = &mut self.state[id].connection;
        self.shared.message_ids.forget(connection.path.sent_id.take());
        connection.path.refresh_at = at;
        if connection.path_period == RefreshPeriod::Long {
            connection.path_period = RefreshPeriod::Unconfirmed;
        }
        self.arm_timer(id);
    }

    pub(super) fn send_resv_at_pace(&mut self, id: EntryId) {
        let at = self.next_paced_moment();
        if at <= self.now {
            return self.send_resv(id, true);
        }
        let connection = &mut self.state[id].connection;
        (connection.resv_unsent, connection.resv.refresh_at) = (true, connection.resv.refresh_at.min(at));
        self.arm_timer(id);
    }
}
