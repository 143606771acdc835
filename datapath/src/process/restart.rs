//! The state machine's part in a neighbour's graceful restart (RFC 3473, section 9). The control thread's Hellos decide
//! when a restart begins and ends, and a table walk marks the connections.

use std::time::Duration;

use rsvpx_wire::Label;

use super::decision::RareDecision;
use super::machine::StateMachine;
use super::role::Role;
use crate::services::walk::ConnectionAction;
use crate::tables::connection::{Connection, Phase, RefreshPeriod};
use crate::tables::state::{Entry, EntryId};
use crate::time::Time;

impl Connection {
    #[inline(always)]
    pub fn withholds_resv(&self) -> bool {
        self.resv_period == RefreshPeriod::Withheld
    }

    /// Whether the outgoing label dates from before a restart of the NHOP, which has sent no Resv since.
    #[inline(always)]
    pub fn awaits_recovery(&self) -> bool {
        self.resv_hop.is_none() && self.nhop.is_some() && (self.phase == Phase::Established || self.is_relearned())
    }

    /// Whether the connection has the last run's labels, and no Resv yet.
    #[inline(always)]
    pub(crate) fn is_relearned(&self) -> bool {
        self.phase == Phase::Reserved && self.in_label.is_some()
    }

    /// The RECOVERY_LABEL for the NHOP, and whether it is a generalized label.
    pub(crate) fn recovery_label(&self) -> Option<(Label, bool)> {
        self.out_label.filter(|_| self.awaits_recovery()).map(|label| (label, self.is_circuit()))
    }
}

impl<R: Role> StateMachine<R> {
    /// Puts off the expiry of state whose neighbour may be restarting.
    #[cold]
    pub(super) fn reprieve(&mut self, id: EntryId) {
        let (Entry { connection, stored, .. }, now) = (&mut self.state[id], self.now);
        let graceful = &self.shared.graceful_neighbors;
        if connection.path.expires_at <= now
            && let Some(later) = graceful.reprieve(connection.phop, stored.refresh_milliseconds(), now)
        {
            connection.path.expires_at = later;
        }
        if connection.resv.expires_at <= now
            && let (Phase::Established, Some(nhop)) = (connection.phase, connection.nhop)
            && let Some(later) = graceful.reprieve(nhop, connection.resv_milliseconds, now)
        {
            connection.resv.expires_at = later;
        }
    }

    /// Schedules an early repeat of the Path just sent, while this switch or the NHOP is in its Recovery Period.
    pub(crate) fn hasten_recovery(&mut self, id: EntryId) {
        const TRIES: u32 = 8;
        let connection = &self.state[id].connection;
        let time = match connection.nhop {
            Some(_) if connection.is_relearned() => Some(self.shared.settings.recovery_time()),
            Some(nhop) if connection.awaits_recovery() => self.shared.graceful_neighbors.recovery_time(nhop),
            _ => None,
        };
        if let Some(time) = time.filter(|_| !connection.is_repaired()) {
            let path = &mut self.state[id].connection.path;
            path.refresh_at = path.refresh_at.min(self.now + (time / TRIES).max(Duration::from_secs(1)));
            self.arm_timer(id);
        }
    }

    /// Takes the place of a Resv for a PHOP that has yet to repeat its Path. A PHOP that asks for it is sent that Path.
    #[cold]
    pub(super) fn withhold_resv(&mut self, id: EntryId) {
        let connection = &self.state[id].connection;
        let period = self.shared.graceful_neighbors.recovery_path_period(connection.phop);
        let period = period.filter(|_| connection.phase == Phase::Established && connection.in_label.is_some());
        if period.is_some() {
            self.decide(RareDecision::RecoveryPath { id });
        }
        self.state[id].connection.resv.refresh_at = period.map_or(Time::NEVER, |period| self.now + period);
        self.arm_timer(id);
    }

    /// The PHOP has repeated its Path, so the Resv is due. The caller arms the timer.
    #[cold]
    pub(super) fn release_resv(&mut self, id: EntryId) {
        let connection = &mut self.state[id].connection;
        connection.resv_period = RefreshPeriod::Short;
        if connection.phase == Phase::Established {
            (connection.resv_unsent, connection.resv.refresh_at) = (true, self.now);
        }
    }

    /// Ends a connection that its restarted PHOP has lost, and sends that PHOP a ResvTear. The PHOP may have sent its
    /// Path anew just before its Hello, and must not go on using the label.
    pub(super) fn disown_phop(&mut self, id: EntryId) {
        self.release_resv(id);
        let (phase, withdrawn) = (self.state[id].connection.phase, self.state[id].stored.resv_lengths());
        self.act(id, ConnectionAction::LosePhop);
        if self.state[id].connection.is_live() {
            self.arm_timer(id);
        } else if phase == Phase::Established {
            self.decide(RareDecision::ResvTear { id, withdrawn });
        }
    }
}
