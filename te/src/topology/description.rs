//! Routers and links as the IGP's reader gives them, and as `show topology` lists them. The field names are those of the JSON.

use std::net::Ipv4Addr;

use rsvpx_admission::Bandwidth;
use serde::{Deserialize, Serialize};

/// One direction of a link.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Source {
    Igp,
    /// The switches' own link-state updates.
    Rsvpx,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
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

/// The IGP's whole database. The IGP's reader prepares it, so that the control thread has little left to do.
pub struct IgpDatabase {
    pub(crate) routers: Vec<TeRouter>,
}

impl IgpDatabase {
    pub const MAX_ROUTERS: usize = 16_384;
    pub const MAX_LINKS: usize = 131_072;

    pub fn new(routers: Vec<TeRouter>) -> Self {
        Self { routers }
    }
}
