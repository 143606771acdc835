//! The explicit hops that a path must pass, in order (RFC 3209, 4.3). A path's stage is the number that it has passed.

use rsvpx_wire::RouteHop;

use crate::topology::{Graph, LinkIndex, RouterIndex};

struct Waypoint {
    hop: RouteHop,
    /// In the order of their indexes. A hop that is a prefix may have several.
    routers: Vec<RouterIndex>,
}

impl Waypoint {
    fn has(&self, router: RouterIndex) -> bool {
        self.routers.binary_search(&router).is_ok()
    }
}

pub(super) struct Waypoints(Vec<Waypoint>);

impl Waypoints {
    pub(super) const NONE: &'static Self = &Self(Vec::new());

    /// The error is a hop that no router has.
    pub(super) fn new(graph: &Graph, hops: &[RouteHop]) -> Result<Self, RouteHop> {
        let find = |&hop| Some(Waypoint { hop, routers: graph.routers_in(hop) }).filter(|it| !it.routers.is_empty());
        hops.iter().map(|hop| find(hop).ok_or(*hop)).collect::<Result<_, _>>().map(Self)
    }

    pub(super) fn last_stage(&self) -> usize {
        self.0.len()
    }

    /// The stage of a path that has arrived at a router. Several hops in a row may name that router.
    pub(super) fn stage_at(&self, router: RouterIndex, stage: usize) -> usize {
        stage + self.0[stage..].iter().take_while(|next| next.has(router)).count()
    }

    /// The least stage from which an arrival at this router can lead to `stage`.
    pub(super) fn least_stage_before(&self, router: RouterIndex, stage: usize) -> usize {
        stage - self.0[..stage].iter().rev().take_while(|passed| passed.has(router)).count()
    }

    /// The stage after a link to router `to`. `None` if a strict hop forbids the link, or if the path must visit that
    /// router at another stage.
    pub(super) fn stage_after(&self, graph: &Graph, link: LinkIndex, to: RouterIndex, stage: usize) -> Option<usize> {
        let is_allowed = match self.0.get(stage).filter(|next| !next.hop.loose) {
            None => true,
            Some(next) if next.has(to) => is_named_or_free(graph, link, next.hop),
            Some(_) => stage > 0 && self.0[stage - 1].has(to),
        };
        let after = self.stage_at(to, stage);
        let mut others = self.0[..stage].iter().chain(&self.0[after..]);
        (is_allowed && others.all(|other| other.routers != [to])).then_some(after)
    }
}

/// A strict hop that is the far end of one of several parallel links means that link.
fn is_named_or_free(graph: &Graph, link: LinkIndex, hop: RouteHop) -> bool {
    let is_named = |link| {
        let te = &graph.link(link).te;
        hop.prefix_length >= 32 && te.remote_address == hop.address && te.to != hop.address
    };
    is_named(link) || !graph.links_from(graph.link(link).from).any(is_named)
}
