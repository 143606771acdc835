//! What the Hellos say and do about the switch's own restart (RFC 3473, 9.1 and 9.5.2).

use std::net::Ipv4Addr;
use std::time::Duration;

use rsvpx_datapath::tables::routing::Routing;
use rsvpx_datapath::time::Time;
use rsvpx_datapath::{LinkId, Segment, Switching};
use rsvpx_wire::{Hello, RestartCap, Vlan};
use serde::{Deserialize, Serialize};

use super::Hellos;
use super::coverage::Addresses;

/// A session that the next run is to start at once, so that its neighbour need not wait for its own next Hello to learn
/// of the restart.
#[derive(Serialize, Deserialize)]
pub(crate) struct SavedSession {
    remote: Ipv4Addr,
    own: Ipv4Addr,
    link: u8,
    vlan: u16,
}

impl Hellos {
    /// Two times of zero say that the switch helps others, and itself keeps nothing across a restart. That would be
    /// untrue of circuits.
    pub(super) fn with_capabilities(&self, hello: Hello) -> Hello {
        let settings = &self.shared.settings;
        let restart_cap = RestartCap {
            restart_time: settings.graceful_restart.unwrap_or_default(),
            recovery_time: if self.is_recovering { settings.recovery_time() } else { Duration::ZERO },
        };
        let is_mpls = settings.switching == Switching::Mpls;
        Hello { restart_cap: is_mpls.then_some(restart_cap), sends_recovery_paths: is_mpls, ..hello }
    }

    pub(super) fn publish_helpers(&self) {
        if self.is_recovering {
            let helpers =
                self.sessions.values().filter(|it| it.last_hello().is_some_and(|it| it.restart_cap.is_some()));
            self.shared.recovery.set_helpers(helpers.flat_map(|it| it.coverage.scopes()).collect());
        }
    }

    pub(crate) fn end_recovery(&mut self) {
        (self.is_recovering, self.is_undelegated) = (false, true);
    }

    /// The sessions that have had an answer, if there is a new one since the last call.
    pub(crate) fn take_unsaved(&mut self) -> Option<Vec<SavedSession>> {
        let answered = self.sessions.iter().filter(|(_, it)| it.state().is_some() || it.is_restored);
        let saved = answered.map(|(&Addresses { remote, own }, session)| {
            let Segment { link: LinkId(link), vlan: Vlan(vlan) } = session.coverage.to().segment();
            SavedSession { remote, own, link, vlan }
        });
        std::mem::take(&mut self.is_unsaved).then(|| saved.collect())
    }

    /// Starts the last run's sessions, which repeat their requests quickly.
    pub(crate) fn restore(&mut self, saved: Vec<SavedSession>, routing: &Routing, now: Time) {
        let links = self.shared.settings.links.len();
        for SavedSession { remote, own, link, vlan } in saved.into_iter().filter(|it| usize::from(it.link) < links) {
            let segment = Segment { link: LinkId(link), vlan: Vlan(vlan) };
            if let Ok(session) = self.session(Addresses { remote, own }, segment, routing, now) {
                session.is_restored = true;
                session.hurry(now);
            }
        }
    }

    /// Whether some neighbour of the last run has yet to show that it knows of the restart.
    pub(crate) fn has_uninformed_neighbors(&self, now: Time) -> bool {
        self.sessions.values().any(|session| session.is_hurried(now))
    }
}
