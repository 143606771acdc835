//! A `[[bypass]]` table of a file, which names a bypass by hand.

use std::net::Ipv4Addr;

use rsvpx_admission::{Bandwidth, Priorities};
use rsvpx_datapath::Method;
use rsvpx_te::{BypassRole, Constraints, Protect, Rejection, Request};
use serde::Deserialize;

use super::address::Waypoint;
use super::notation::{List, Located};
use super::tunnel_table::{FIRST_TIMEOUT, offset};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct BypassTable {
    pub(super) name: Option<Located<String>>,
    pub(super) next_hop: Located<Ipv4Addr>,
    /// The merge point.
    pub(super) destination: Located<Ipv4Addr>,
    /// This key has no default, since the wrong value would send labels to a router that has not given them.
    pub(super) protect: Located<Protect>,
    bandwidth: Option<Located<Bandwidth>>,
    priority: Option<Located<Priorities>>,
    #[serde(default)]
    route: List<Waypoint>,
}

impl BypassTable {
    /// Without a route, `cspf` finds the way around what the bypass protects.
    pub(super) fn request(&self) -> Request {
        let role = BypassRole { next_hop: self.next_hop.value, protects: self.protect.value, is_automatic: false };
        let computed = Request {
            name: self.name.as_ref().map(|key| key.value.clone()),
            bandwidth: self.bandwidth.map(|key| key.value).unwrap_or_default(),
            priorities: self.priority.map_or(Priorities::NEUTRAL, |key| key.value),
            timeout: FIRST_TIMEOUT,
            ..Request::for_bypass(role, self.destination.value)
        };
        match self.route.0.iter().map(|key| key.value.0).collect::<Vec<_>>() {
            route if route.is_empty() => computed,
            route => Request { route, routing: Some(Method::Ip), constraints: Constraints::default(), ..computed },
        }
    }

    /// The offset of the key that is to blame for a rejection of the request.
    pub(super) fn culprit(&self, rejection: &Rejection) -> usize {
        let culprit = match rejection {
            Rejection::BadName => self.name.as_ref().map(|key| key.offset),
            Rejection::TooManyHops => self.route.offset(),
            Rejection::BadPriorities | Rejection::NoTeClass(..) => offset(self.priority),
            Rejection::TooMuchBandwidth => offset(self.bandwidth),
            _ => None,
        };
        culprit.unwrap_or(self.destination.offset)
    }
}
