//! The head end's request for a route, and the answer.

use std::net::Ipv4Addr;

use rsvpx_admission::Bandwidth;
use rsvpx_datapath::Method;
use rsvpx_datapath::tables::connection::ConnectionName;
use rsvpx_wire::Step;

use super::graph::Graph;
use super::obstacles::Obstacle;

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
}

impl RouteRequest {
    pub(super) fn destination(&self) -> Ipv4Addr {
        self.name.0.destination()
    }

    /// The links that have refused the LSP, and those of its obstacles.
    pub(super) fn steps_to_avoid(&self, graph: &Graph) -> Vec<Step> {
        let blocked = self.obstacles.iter().flat_map(|obstacle| obstacle.steps_in(graph, self.destination()));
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
