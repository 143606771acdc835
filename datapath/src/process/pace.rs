//! The pace of the messages that one event causes for many connections.
//!
//! A burst of such messages would fill a neighbour's queues. The neighbour would then miss Hellos, and take that for
//! another failure.

use std::time::Duration;

use super::machine::StateMachine;
use super::role::Role;
use crate::tables::connection::{Connection, PhopStatus, RefreshPeriod};
use crate::tables::state::EntryId;
use crate::time::Time;

/// One thread signals for 20,000 connections a second, after a first 128 that need not wait.
const PACE: Duration = Duration::from_micros(50);
const BURST: u32 = 128;

impl<R: Role> StateMachine<R> {
    /// When a connection may send a message that is otherwise `due` at that time. The answer may be now. A message that
    /// already has its place keeps it, so that a link which flaps cannot put it off for ever.
    pub(crate) fn paced_moment(&mut self, due: Time) -> Time {
        if due <= self.paced_until {
            return due.max(self.now);
        }
        self.paced_until = self.paced_until.max(self.now) + PACE;
        Time(self.paced_until.0.saturating_sub((PACE * BURST).as_nanos() as u64)).max(self.now)
    }

    /// Schedules the connection's Path. Its MESSAGE_ID is forgotten, so the Path is sent whole, as a trigger.
    pub(super) fn send_path_at_pace(&mut self, id: EntryId) {
        let at = self.paced_moment(self.state[id].connection.path.refresh_at);
        let connection = &mut self.state[id].connection;
        self.shared.message_ids.forget(connection.path.sent_id.take());
        connection.path.refresh_at = at;
        if connection.path_period == RefreshPeriod::Long {
            connection.path_period = RefreshPeriod::Unconfirmed;
        }
        self.arm_timer(id);
    }

    pub(super) fn send_resv_at_pace(&mut self, id: EntryId) {
        let Connection { phop_status, resv, .. } = self.state[id].connection;
        // A PHOP that is gone gets no Resv, and its connection must have no timer for one.
        let at = if phop_status == PhopStatus::Gone { self.now } else { self.paced_moment(resv.refresh_at) };
        if at <= self.now {
            return self.send_resv(id, true);
        }
        let connection = &mut self.state[id].connection;
        (connection.resv_unsent, connection.resv.refresh_at) = (true, connection.resv.refresh_at.min(at));
        self.arm_timer(id);
    }
}
