//! The head end's request for a route, and the answer.

use std::net::Ipv4Addr;

use rsvpx_admission::Bandwidth;
use rsvpx_datapath::Method;
use rsvpx_datapath::tables::connection::ConnectionName;
use rsvpx_wire::{RouteHop, Step};

use super::obstacles::Obstacle;
use crate::constraints::Constraints;
use crate::topology::{NoPath, View};

/// The bandwidth that one of the head end's own LSPs holds along its route.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Booking {
    pub(crate) steps: Vec<Step>,
    pub(crate) bandwidth: Bandwidth,
    pub(crate) holding_priority: u8,
}

/// What the head end knows sooner than the database does.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum LspNews {
    /// The LSP's first Path has been sent along a selected route.
    Booked(ConnectionName, Booking),
    Released(ConnectionName),
    /// The LSP has ended without ever being up.
    Withdrawn(ConnectionName),
}

/// Why a request has no route.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum NoRoute {
    /// The method cannot tell why.
    Unexplained,
    Explained(NoPath),
    /// No route is better than the one to beat.
    NoBetter,
}

impl From<NoPath> for NoRoute {
    fn from(no_path: NoPath) -> Self {
        Self::Explained(no_path)
    }
}

pub(crate) struct RouteRequest {
    /// The LSP that the route is for.
    pub(crate) name: ConnectionName,
    pub(crate) method: Method,
    pub(crate) bandwidth: Bandwidth,
    /// Whether a route that is full now will do.
    pub(crate) is_lenient: bool,
    pub(crate) avoided: Vec<Step>,
    pub(crate) obstacles: Vec<Obstacle>,
    /// The Path that is to follow. Only a flood needs it.
    pub(crate) path: Vec<u8>,
    pub(crate) setup_priority: u8,
    /// The hops that a `cspf` path must pass, in order.
    pub(crate) hops: Vec<RouteHop>,
    pub(crate) constraints: Constraints,
    /// What the tunnel's present LSP holds, if the new LSP will share that bandwidth.
    pub(crate) shared_with: Option<Booking>,
    /// The tunnel's present route, if only a better route will do.
    pub(crate) to_beat: Option<Vec<Step>>,
}

impl RouteRequest {
    pub(crate) fn destination(&self) -> Ipv4Addr {
        self.name.0.destination()
    }

    /// The links that have refused the LSP, and those of its obstacles.
    pub(super) fn steps_to_avoid(&self, view: &View<'_>) -> Vec<Step> {
        let blocked = self.obstacles.iter().flat_map(|obstacle| obstacle.steps_in(view, self.destination()));
        self.avoided.iter().copied().chain(blocked).collect()
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct FoundRoute {
    pub(crate) steps: Vec<Step>,
    /// The delays of the paths that a flood with a bound has found.
    pub(crate) offers_us: Vec<u64>,
    /// The greatest length that a steered Path may travel.
    pub(crate) longest: u32,
}

impl FoundRoute {
    pub(super) fn along(steps: Vec<Step>) -> Self {
        Self { steps, ..Self::default() }
    }
}
