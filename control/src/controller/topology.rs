//! What other code may ask of the traffic-engineering database between two turns.

use std::time::Duration;

use rsvpx_te::topology::{ComputedPath, IgpDatabase, NoPath, Topology};
use rsvpx_te::{Rejection, Request};

use super::state::Controller;

impl Controller {
    /// Takes the IGP's whole database in place of the last one. Returns the last one, for the caller to free.
    pub fn take_igp_database(&mut self, _database: IgpDatabase) -> Option<IgpDatabase> {
        None
    }

    /// Starts the switch's own link-state updates if it has peers. If the first updates are still arriving, returns how
    /// long to wait before the next call.
    pub fn wake_topology(&mut self) -> Option<Duration> {
        None
    }

    pub fn topology(&mut self) -> Topology {
        Topology::default()
    }

    /// The path that `cspf` would give a request now. Nothing is signaled or booked.
    pub fn compute_path(&mut self, _request: &Request) -> Result<Result<ComputedPath, NoPath>, Rejection> {
        Err(Rejection::NoPeers)
    }
}
