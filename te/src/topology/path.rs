//! What `rsvpx path` shows. The field names are those of the JSON.

use std::net::Ipv4Addr;

use rsvpx_admission::Bandwidth;
use serde::{Deserialize, Serialize};

/// A link of a path, and the router at its far end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PathHop {
    pub router_id: Ipv4Addr,
    pub name: Option<String>,
    /// The hop as the explicit route names it.
    pub address: Ipv4Addr,
    pub te_metric: u32,
    pub delay_us: Option<u32>,
    pub admin_groups: u32,
    /// At the request's set-up priority.
    pub unreserved: Bandwidth,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ComputedPath {
    pub hops: Vec<PathHop>,
    pub te_metric: u64,
    /// `None` if a link advertises no delay.
    pub delay_us: Option<u64>,
    /// The excluded addresses that name no router or link of the database, and so exclude nothing.
    pub unknown_exclusions: Vec<Ipv4Addr>,
}

/// Why no path meets a request.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NoPath {
    /// What has removed the last route, such as `bandwidth`, `include_any` or `unknown_destination`.
    pub constraint: String,
    /// The same as a sentence, with the figures.
    pub reason: String,
}

impl NoPath {
    pub(crate) fn new(constraint: &str, reason: String) -> Self {
        Self { constraint: constraint.into(), reason }
    }
}
