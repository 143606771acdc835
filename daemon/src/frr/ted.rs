//! FRR's traffic-engineering database (TED), as `ls_show_ted` in FRR's `lib/link_state.c` writes it.

use std::borrow::Cow;
use std::collections::HashSet;
use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;
use rsvpx_datapath::Igp;
use serde::{Deserialize, Deserializer};

use super::error::{DatabaseError, FrrError};
use super::vty::{Daemon, Limits, NO_REASON, Vty};
use crate::config::FrrSettings;

/// A link takes about 1.5 kB, so this allows for the most links that the switch keeps.
const LIMITS: Limits = Limits { time: Duration::from_secs(30), bytes: 256 << 20 };
/// What ospfd says without a database, and what isisd says for each area without one.
const DISABLED: [&str; 2] = ["MPLS-TE database is not enabled", "MPLS-TE is disabled for Area"];

pub(super) struct TedSession {
    igp: Igp,
    vty: Vty,
}

impl TedSession {
    pub(super) fn open(settings: &FrrSettings) -> Result<Self, FrrError> {
        Ok(Self { igp: settings.igp, vty: Vty::connect(&settings.vty_socket, Daemon::of(settings.igp))? })
    }

    /// Finds a daemon that hangs sooner than [`Self::fetch`] would.
    pub(super) fn ping(&mut self) -> Result<(), FrrError> {
        self.vty.ping()
    }

    pub(super) fn fetch(&mut self) -> Result<Vec<u8>, FrrError> {
        let command = match self.igp {
            Igp::Ospf => "show ip ospf mpls-te database json",
            Igp::Isis => "show isis mpls-te database json",
        };
        self.vty.run_within(command, LIMITS).map_err(|error| match &error {
            // Without `router isis`, isisd refuses in silence.
            FrrError::Refused { answer, .. } if says_disabled(answer) || answer == NO_REASON => {
                DatabaseError::Disabled(self.igp).into()
            }
            _ => error,
        })
    }
}

#[derive(Deserialize)]
struct Document {
    ted: Ted,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Ted {
    pub(super) vertices: Vec<Vertex>,
    pub(super) edges: Vec<Edge>,
    pub(super) subnets: Vec<Subnet>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct Vertex {
    /// OSPF's router ID, or IS-IS's system ID.
    pub(super) vertex_id: u64,
    pub(super) router_id: Option<Ipv4Addr>,
    pub(super) name: Option<String>,
}

/// One direction of a link.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(super) struct Edge {
    pub(super) local_vertex_id: Option<u64>,
    pub(super) remote_vertex_id: Option<u64>,
    /// The IGP's own metric, or zero.
    pub(super) metric: u32,
    #[serde(rename = "edge-attributes")]
    pub(super) attributes: Attributes,
}

/// Bandwidths are in bytes a second, and the delay is in microseconds.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(super) struct Attributes {
    pub(super) local_address: Option<Ipv4Addr>,
    pub(super) local_address_v6: Option<serde::de::IgnoredAny>,
    pub(super) remote_address: Option<Ipv4Addr>,
    pub(super) te_metric: Option<u32>,
    pub(super) admin_group: u32,
    pub(super) delay: Option<u32>,
    pub(super) max_resv_link_bandwidth: Option<f64>,
    pub(super) unreserved_bandwidth: Option<[Unreserved; 8]>,
}

/// FRR lists the priorities in order, and calls them class types.
#[derive(Clone, Copy, Deserialize)]
pub(super) struct Unreserved {
    #[serde(rename = "class-type-0", alias = "class-type-1", alias = "class-type-2", alias = "class-type-3")]
    #[serde(alias = "class-type-4", alias = "class-type-5", alias = "class-type-6", alias = "class-type-7")]
    pub(super) bandwidth: f64,
}

#[derive(Deserialize)]
pub(super) struct Subnet {
    #[serde(rename = "vertex-id")]
    vertex_id: Option<u64>,
    /// For a link's subnet, the address is that of the router's interface. `None` for IPv6.
    #[serde(rename = "subnet-id", deserialize_with = "ipv4_only")]
    pub(super) prefix: Option<Ipv4Net>,
}

fn ipv4_only<'de, D: Deserializer<'de>>(text: D) -> Result<Option<Ipv4Net>, D::Error> {
    Ok(String::deserialize(text)?.parse().ok())
}

impl Ted {
    /// isisd writes one document for each of its areas, and they are joined here.
    pub(super) fn parse(igp: Igp, output: &[u8]) -> Result<Self, DatabaseError> {
        let (json, mut joined) = (as_json(output), None::<Self>);
        for document in serde_json::Deserializer::from_str(&json).into_iter() {
            let (Document { ted }, joined) = (document?, joined.get_or_insert_default());
            joined.vertices.extend(ted.vertices);
            joined.edges.extend(ted.edges);
            joined.subnets.extend(ted.subnets);
        }
        joined.ok_or(DatabaseError::Disabled(igp))
    }

    /// isisd takes a pseudonode's LSP for that of the LAN's designated router, and so strips that router of its name,
    /// its router ID and its edges until its own LSP changes. This puts such a router back from `earlier`.
    pub(super) fn restore_wiped_routers(&mut self, earlier: Self) {
        let is_bare = |vertex: &Vertex| vertex.router_id.is_none() && vertex.name.is_none();
        let mut wiped: HashSet<_> = self.vertices.iter().filter(|it| is_bare(it)).map(|it| it.vertex_id).collect();
        self.edges.iter().filter_map(|edge| edge.local_vertex_id).for_each(|id| _ = wiped.remove(&id));
        let known = earlier.vertices.into_iter().filter(|it| !is_bare(it) && wiped.contains(&it.vertex_id));
        let known: Vec<_> = known.collect();
        let restored: HashSet<_> = known.iter().map(|it| Some(it.vertex_id)).collect();
        self.vertices.retain(|it| !restored.contains(&Some(it.vertex_id)));
        self.subnets.retain(|it| !restored.contains(&it.vertex_id));
        self.vertices.extend(known);
        self.edges.extend(earlier.edges.into_iter().filter(|it| restored.contains(&it.local_vertex_id)));
        self.subnets.extend(earlier.subnets.into_iter().filter(|it| restored.contains(&it.vertex_id)));
    }
}

fn says_disabled(line: &str) -> bool {
    DISABLED.iter().any(|words| line.starts_with(words))
}

/// FRR prints a host name's bytes and a bandwidth's float as they came. One router must not spoil the whole database.
fn as_json(output: &[u8]) -> Cow<'_, str> {
    let mut text = str::from_utf8(output).map_or_else(|_| String::from_utf8_lossy(output), Cow::Borrowed);
    for not_a_number in ["\":NaN", "\":Infinity", "\":-Infinity"] {
        if text.contains(not_a_number) {
            text = text.replace(not_a_number, "\":0").into();
        }
    }
    if text.contains("MPLS-TE ") {
        text = text.split_inclusive('\n').filter(|line| !says_disabled(line)).collect();
    }
    text
}
