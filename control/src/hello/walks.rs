//! Hands the sessions' events to a table walk, after a survey has shown which neighbours they concern.

use std::net::Ipv4Addr;
use std::time::Duration;

use rsvpx_datapath::services::walk::Visitor;
use rsvpx_datapath::time::Time;

use super::Hellos;
use super::coverage::Addresses;
use super::session::Superior;
use super::survey::NodeSurvey;
use crate::neighbor_events::NeighborEvents;

/// While a node session is up, the connections are surveyed this often, and also before each of its events is applied.
const SURVEY_PERIOD: Duration = Duration::from_mins(1);

impl Hellos {
    pub(crate) fn next_walk_due(&self) -> Time {
        match (self.is_walking, self.has_events) {
            (true, _) => Time::NEVER,
            (false, true) => Time::default(),
            (false, false) => self.survey_at,
        }
    }

    /// A survey, or the events so far. No further walk is given until this one is concluded.
    pub(crate) fn next_walk(&mut self, now: Time) -> Option<Box<dyn Visitor>> {
        if self.next_walk_due() > now {
            return None;
        }
        self.is_walking = true;
        let nodes = || self.sessions.iter().filter(|(_, it)| !it.coverage.is_interface() && it.state().is_some());
        if !self.has_events || !self.is_surveyed && nodes().any(|(_, it)| !it.events.is_empty()) {
            return Some(Box::new(NodeSurvey::of(nodes().map(|(addresses, _)| addresses.remote).collect())));
        }
        let mut events = NeighborEvents::default();
        for session in self.sessions.values_mut().filter(|it| !it.events.is_empty()) {
            events.note(&session.coverage.scopes(), &std::mem::take(&mut session.events));
            if session.as_superior(now) == Superior::None {
                session.coverage.forget_neighbors();
            }
        }
        (self.has_events, self.is_surveyed) = (false, false);
        Some(Box::new(events))
    }

    pub(crate) fn conclude_events(&mut self) {
        self.is_walking = false;
    }

    pub(crate) fn conclude_survey(&mut self, survey: NodeSurvey, now: Time) {
        let mut is_news = false;
        for (remote, neighbor) in survey.found {
            let [first, last] = [Ipv4Addr::UNSPECIFIED, Ipv4Addr::BROADCAST].map(|own| Addresses { remote, own });
            for (_, session) in self.sessions.range_mut(first..=last) {
                is_news |= session.coverage.include(neighbor, &self.shared);
            }
        }
        if is_news {
            self.publish_graceful_neighbors();
        }
        let has_nodes = self.sessions.values().any(|it| !it.coverage.is_interface() && it.last_hello().is_some());
        self.survey_at = if has_nodes { now + SURVEY_PERIOD } else { Time::NEVER };
        (self.is_walking, self.is_surveyed) = (false, self.has_events);
    }
}
