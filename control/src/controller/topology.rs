//! What other code may ask of the traffic-engineering database between two turns.

use std::time::Duration;

use rsvpx_te::topology::{ComputedPath, IgpDatabase, NoPath, TopologySnapshot};
use rsvpx_te::{Rejection, Request};

use super::state::Controller;

impl Controller {
    /// Takes the IGP's whole database in place of the last one. Returns the last one, for the caller to free.
    pub fn take_igp_database(&mut self, database: IgpDatabase) -> Option<IgpDatabase> {
        self.with_route_selection(|te, node| te.take_igp_database(node, database))
    }

    /// Starts the switch's own link-state updates if it has peers. If the first updates are still arriving, returns how
    /// long to wait before the next call.
    pub fn wake_topology(&mut self) -> Option<Duration> {
        self.with_route_selection(|te, node| te.wake_topology(node))
    }

    /// The database as it is now. The caller can list the snapshot on its own thread.
    pub fn topology(&mut self) -> TopologySnapshot {
        self.with_route_selection(|te, node| te.topology(node))
    }

    /// The path that `cspf` would give a request now. Nothing is signaled or booked.
    pub fn compute_path(&mut self, request: &Request) -> Result<Result<ComputedPath, NoPath>, Rejection> {
        self.with_route_selection(|te, node| te.compute_path(node, request))
    }
}
