//! What the path of a `cspf` tunnel must keep to, besides its bandwidth and its explicit hops.

use std::net::Ipv4Addr;

use rsvpx_wire::Affinities;
use serde::{Deserialize, Serialize};

/// The sum over a path's links that `cspf` makes least.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Metric {
    #[default]
    Te,
    Delay,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Constraints {
    pub metric: Metric,
    pub affinities: Affinities,
    /// Each node goes by its router ID, or by the address of any of its interfaces.
    pub excluded_nodes: Vec<Ipv4Addr>,
    /// Each link goes by the address of either end, and is excluded in both directions.
    pub excluded_links: Vec<Ipv4Addr>,
    /// The most links that the path may have.
    pub hop_limit: Option<u8>,
}

impl Constraints {
    /// The most nodes, and the most links, that one tunnel may exclude.
    pub const MAX_EXCLUDED: usize = 64;
    /// The most links of any computed path, which is what the head end's explicit route holds.
    pub const MAX_HOPS: u8 = 64;
}
