//! Routers and links as the database takes them, and as `show topology` lists them. The field names are those of the
//! JSON.

use std::net::Ipv4Addr;

use rsvpx_admission::Bandwidth;
use rsvpx_wire::Step;
use serde::{Deserialize, Serialize};

/// One direction of a link.
#[derive(Clone, Debug, PartialEq, Hash, Serialize, Deserialize)]
pub struct TeLink {
    /// The router ID at the far end.
    pub to: Ipv4Addr,
    pub local_address: Option<Ipv4Addr>,
    /// The address by which a strict explicit route names the link.
    pub remote_address: Ipv4Addr,
    pub te_metric: u32,
    pub delay_us: Option<u32>,
    pub admin_groups: u32,
    pub reservable: Bandwidth,
    /// By set-up priority, from 0 to 7.
    pub unreserved: [Bandwidth; 8],
    /// Whether the far end advertises the way back. No path uses a link without one. The database sets this field.
    pub is_two_way: bool,
}

impl TeLink {
    pub(crate) fn step(&self) -> Step {
        Step { router_id: self.to, address: self.remote_address }
    }

    /// The delay by which the methods other than `cspf` compare links. It is at least 1 µs, so that links without
    /// delays are compared by their number.
    pub(crate) fn length(&self) -> u32 {
        self.delay_us.unwrap_or(0).max(1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Source {
    Igp,
    /// The switches' own link-state updates.
    Rsvpx,
}

#[derive(Clone, Debug, PartialEq, Hash, Serialize, Deserialize)]
pub struct TeRouter {
    pub router_id: Ipv4Addr,
    /// The host name, if the IGP carries one. It is text from the network.
    pub name: Option<String>,
    pub source: Source,
    pub links: Vec<TeLink>,
}

/// The whole database, in the order of the router IDs.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Topology {
    pub routers: Vec<TeRouter>,
}
