//! What becomes of a neighbour's connections when Hellos show that the neighbour has gone, restarted or come.

use std::time::Duration;

use foldhash::HashMap;
use rsvpx_datapath::services::restarts::Scope;
use rsvpx_datapath::services::walk::{ConnectionAction, Connections, Visitor, Walker};
use rsvpx_datapath::tables::connection::{Connection, Phase, PhopStatus, RefreshPeriod, Reservation};
use rsvpx_datapath::tables::neighbors::NeighborKey;
use rsvpx_datapath::tables::state::EntryId;
use rsvpx_datapath::time::Time;

/// How long a neighbour that has restarted has to send its Paths again, if it names no Recovery Time. It may have sent
/// some before its first Hello, and refreshes those after up to 45 s.
const GRACE: Duration = Duration::from_secs(50);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum NeighborEvent {
    Up,
    /// The neighbour is up, and one of the two nodes has only just started or had lost the other. So the neighbour
    /// waits to hear of all the state that the two share.
    Met,
    /// The neighbour may be restarting, and is lost if it stays silent `until` then (RFC 3473, 9.3).
    Silent {
        until: Time,
    },
    /// The silent neighbour is back with the same instance, and is refreshed `within` this time (RFC 3473, 9.4).
    Resumed {
        within: Duration,
    },
    /// The neighbour has restarted and kept its forwarding state. It gets the Paths `within` this time (RFC 3473, 9.5.3).
    Recovering {
        since: Time,
        within: Duration,
        was_silent: bool,
        /// The neighbour has asked to be reminded of the Paths that it had sent (RFC 5063).
        wants_recovery_paths: bool,
    },
    /// The neighbour's Recovery Time is over.
    Recovered,
    /// The neighbour has restarted, and cannot be helped. A Recovery Time of zero says that it `has_lost_forwarding`.
    Restarted {
        has_lost_forwarding: bool,
    },
    Lost,
}

/// The events that one table walk applies to all connections.
#[derive(Debug, Default)]
pub(crate) struct NeighborEvents(HashMap<Scope, Vec<NeighborEvent>>);

impl NeighborEvents {
    pub(crate) fn note(&mut self, scopes: &[Scope], events: &[NeighborEvent]) {
        // A neighbour within two of the scopes must not get the events twice.
        let is_within_another =
            |scope: &Scope| matches!(scope, Scope::Neighbor(it) if scopes.contains(&Scope::Address(it.address())));
        for &scope in scopes.iter().filter(|scope| !is_within_another(scope)) {
            let known = self.0.entry(scope).or_default();
            if !known.ends_with(events) {
                known.extend(events);
            }
        }
    }

    pub(crate) fn of(&self, neighbor: NeighborKey) -> impl Iterator<Item = NeighborEvent> {
        Scope::around(neighbor).filter_map(|scope| self.0.get(&scope)).flatten().copied()
    }

    fn apply(&self, connections: &mut dyn Connections, id: EntryId) {
        let Connection { phop, nhop, phop_status, .. } = connections.state()[id].connection;
        let mut affected = Affected { connections, id };
        // The PHOP has no part any more in a connection that stays only for the backups which have merged into it.
        for event in self.of(phop).filter(|_| phop_status != PhopStatus::Gone) {
            affected.at_phop(event);
            if !affected.connection().is_live() {
                return;
            }
        }
        for event in nhop.into_iter().flat_map(|nhop| self.of(nhop)) {
            affected.at_nhop(event);
            // A Path that is sent again may move the connection, or end it.
            if !affected.connection().is_live() || affected.connection().nhop != nhop {
                return;
            }
        }
    }
}

impl Visitor for NeighborEvents {
    fn step(&mut self, walker: &mut Walker, connections: &mut dyn Connections) -> bool {
        walker.visit_next(connections, |connections, id| self.apply(connections, id))
    }
}

/// A circuit's cross-connects do not depend on the control plane (RFC 3473, section 9). A switch that has restarted
/// relearns its timed calls from their refreshes, so their windows must stay booked. Both end when their state expires.
fn outlasts_neighbor(connection: &Connection) -> bool {
    matches!(connection.reservation, Reservation::Circuit(_) | Reservation::Window { .. })
}

/// One connection of a neighbour that has had an event.
struct Affected<'a> {
    connections: &'a mut dyn Connections,
    id: EntryId,
}

impl Affected<'_> {
    fn connection(&mut self) -> &mut Connection {
        self.connections.connection_mut(self.id)
    }

    fn act(&mut self, action: ConnectionAction) {
        self.connections.act(self.id, action);
    }

    fn at_phop(&mut self, event: NeighborEvent) {
        let (connection, now) = (*self.connection(), self.connections.now());
        match event {
            NeighborEvent::Up => {}
            NeighborEvent::Met if !connection.has_phop() => self.act(ConnectionAction::RegainPhop),
            NeighborEvent::Met => self.resend_resv(),
            NeighborEvent::Silent { .. } => self.withhold_resv(),
            NeighborEvent::Resumed { within } => {
                self.connection().path.expires_at = self.path_lifetime_from(now);
                self.schedule_resv(self.moment_within(within));
            }
            NeighborEvent::Recovering { since, within, was_silent, wants_recovery_paths } => {
                // The restarted node's Path may have come before this walk.
                let is_refreshed = connection.path.expires_at > self.path_lifetime_from(since);
                if !connection.withholds_resv() && (is_refreshed || was_silent) {
                    self.resend_resv();
                } else {
                    self.connection().path.heard_id = None;
                    self.withhold_resv();
                    if wants_recovery_paths && connection.phase == Phase::Established {
                        // The RecoveryPath takes the place of the withheld Resv. Three tries fit 3/4 of the Recovery Time.
                        self.connection().resv.refresh_at = self.moment_within(within / 2);
                        self.act(ConnectionAction::ArmTimer);
                    }
                }
            }
            NeighborEvent::Recovered if connection.withholds_resv() => self.act(ConnectionAction::DisownPhop),
            NeighborEvent::Recovered => {}
            NeighborEvent::Restarted { has_lost_forwarding: true } if !outlasts_neighbor(&connection) => {
                self.act(ConnectionAction::DisownPhop)
            }
            NeighborEvent::Restarted { .. } => {
                self.connection().resv_period = RefreshPeriod::Short;
                self.resend_resv();
                let connection = self.connection();
                connection.path.heard_id = None;
                if !connection.is_circuit() {
                    connection.path.expires_at = connection.path.expires_at.min(now + GRACE);
                }
                // A PHOP that has no path state yet refuses the Resv above, and needs another after its Path.
                connection.resv_unsent = connection.phase == Phase::Established;
                self.act(ConnectionAction::ArmTimer);
            }
            NeighborEvent::Lost => {
                if connection.withholds_resv() {
                    self.schedule_resv(now);
                }
                if !outlasts_neighbor(&connection) {
                    self.act(ConnectionAction::LosePhop);
                }
            }
        }
    }

    fn at_nhop(&mut self, event: NeighborEvent) {
        if matches!(event, NeighborEvent::Silent { .. } | NeighborEvent::Restarted { .. } | NeighborEvent::Lost) {
            self.act(ConnectionAction::RepairLocally);
        }
        if self.connection().is_repaired() {
            return self.at_bypassed_nhop(event);
        }
        let (connection, now) = (*self.connection(), self.connections.now());
        let is_established = connection.phase == Phase::Established;
        match event {
            NeighborEvent::Up if is_established => {}
            NeighborEvent::Up | NeighborEvent::Met => self.resend_path(),
            // A Path without RECOVERY_LABEL would pass for a new LSP.
            NeighborEvent::Silent { until } if is_established => self.schedule_path(until),
            NeighborEvent::Silent { .. } => {}
            NeighborEvent::Resumed { within } => {
                if is_established {
                    self.connection().resv.expires_at = now.after_lifetime(connection.resv_milliseconds);
                }
                self.schedule_path(self.moment_within(within));
            }
            NeighborEvent::Recovering { within, .. } => {
                // The connection now `awaits_recovery`, until a Resv names its hop again.
                (self.connection().resv_hop, self.connection().resv.heard_id) = (None, None);
                self.schedule_path(self.moment_within(within));
            }
            NeighborEvent::Recovered if connection.awaits_recovery() => {
                self.act(ConnectionAction::TearReservation);
                self.resend_path();
            }
            NeighborEvent::Recovered => {}
            NeighborEvent::Restarted { .. } | NeighborEvent::Lost => {
                // A label from before a restart may lead anywhere.
                if !outlasts_neighbor(&connection) {
                    self.act(ConnectionAction::TearReservation);
                }
                if event != NeighborEvent::Lost || connection.path_period != RefreshPeriod::Short {
                    self.resend_path();
                }
            }
        }
    }

    /// The reservation of a repaired connection is the merge point's, and does not end with the NHOP.
    fn at_bypassed_nhop(&mut self, event: NeighborEvent) {
        match event {
            NeighborEvent::Recovering { .. } => {
                self.connection().resv_hop = None;
                self.resend_path();
            }
            // With link protection the NHOP is the merge point too, and after a restart it has another label to give.
            NeighborEvent::Up
            | NeighborEvent::Met
            | NeighborEvent::Resumed { .. }
            | NeighborEvent::Restarted { .. } => self.resend_path(),
            NeighborEvent::Silent { .. } | NeighborEvent::Recovered | NeighborEvent::Lost => {}
        }
    }

    fn resend_path(&mut self) {
        self.connection().resv.heard_id = None;
        // A repaired connection keeps a pace of its own.
        let (is_repaired, due) = (self.connection().is_repaired(), self.connection().path.refresh_at);
        match (!is_repaired).then(|| self.connections.paced_moment(due)) {
            Some(later) if later > self.connections.now() && self.connection().nhop.is_some() => {
                self.schedule_path(later)
            }
            _ => self.act(ConnectionAction::ResendPath),
        }
    }

    fn resend_resv(&mut self) {
        if self.connection().phase == Phase::Established {
            self.act(ConnectionAction::ResendResv);
        }
    }

    /// Without its identifier, the Resv is neither retransmitted nor listed in an Srefresh.
    fn withhold_resv(&mut self) {
        let connection = self.connection();
        connection.resv_period = RefreshPeriod::Withheld;
        let sent = connection.resv.sent_id.take();
        self.connections.shared().message_ids.forget(sent);
    }

    /// Ends the withholding, and has the Resv sent as a trigger at that time.
    fn schedule_resv(&mut self, at: Time) {
        let connection = self.connection();
        connection.resv_period = RefreshPeriod::Short;
        if connection.phase == Phase::Established {
            (connection.resv_unsent, connection.resv.refresh_at) = (true, at);
        }
        self.act(ConnectionAction::ArmTimer);
    }

    /// Has no Path sent before that time, and then a whole one with a new identifier.
    fn schedule_path(&mut self, at: Time) {
        let connection = self.connection();
        connection.path.refresh_at = at;
        if connection.path_period == RefreshPeriod::Long {
            connection.path_period = RefreshPeriod::Unconfirmed;
        }
        let sent = connection.path.sent_id.take();
        self.connections.shared().message_ids.forget(sent);
        self.act(ConnectionAction::ArmTimer);
    }

    /// The connections' moments are spread evenly over `span`.
    fn moment_within(&self, span: Duration) -> Time {
        let random = self.connections.shared().keyed_hash(self.connections.state()[self.id].connection.name());
        self.connections.now() + span.mul_f64(f64::from(random as u32) / f64::from(u32::MAX))
    }

    fn path_lifetime_from(&self, start: Time) -> Time {
        start.after_lifetime(self.connections.state()[self.id].stored.refresh_milliseconds())
    }
}

#[cfg(test)]
mod tests {
    use rsvpx_wire::MessageType::{Path, PathTear, Resv, ResvTear};

    use super::*;
    use crate::test_kit::*;

    #[test]
    fn no_event_concerns_the_head_end() {
        let (head_end, mut events) = (NeighborKey::head_end(), NeighborEvents::default());
        events.note(&[Scope::Address(head_end.address())], &[NeighborEvent::Lost]);
        assert_eq!(events.of(head_end).next(), None);
    }

    #[test]
    fn each_event_sends_what_the_neighbours_need() {
        let [reset, void] = [false, true].map(|has_lost_forwarding| NeighborEvent::Restarted { has_lost_forwarding });
        let recovering = NeighborEvent::Recovering {
            since: at(0),
            within: Duration::from_secs(1),
            was_silent: false,
            wants_recovery_paths: false,
        };
        let cases = [
            (phop(), vec![NeighborEvent::Lost], vec![(EAST, PathTear)]),
            (phop(), vec![reset], vec![(WEST, Resv)]),
            (phop(), vec![void, NeighborEvent::Met], vec![(EAST, PathTear), (WEST, ResvTear)]),
            (phop(), vec![recovering, NeighborEvent::Met], vec![]),
            (phop(), vec![recovering, NeighborEvent::Recovered], vec![(EAST, PathTear), (WEST, ResvTear)]),
            (nhop(), vec![reset], vec![(WEST, ResvTear), (EAST, Path)]),
            (nhop(), vec![recovering, NeighborEvent::Recovered], vec![(WEST, ResvTear), (EAST, Path)]),
            (nhop(), vec![NeighborEvent::Lost], vec![(WEST, ResvTear)]),
            (nhop(), vec![NeighborEvent::Up, NeighborEvent::Recovered], vec![]),
        ];
        for (neighbor, happened, expected) in cases {
            let (mut core, mut events) = (control_core(settings()), NeighborEvents::default());
            establish(&mut core, &Sample::path(1, 10), 10);
            events.note(&Vec::from_iter(Scope::around(neighbor)), &happened);
            walk(&mut events, &mut core);
            assert_eq!(sent(&mut core), expected, "{happened:?}");
        }
    }
}
