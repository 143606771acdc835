//! What a client can ask a switch to show.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::Subcommand)]
#[serde(rename_all = "lowercase")]
pub enum Subject {
    /// Each connection's state, hops and labels
    Connections,
    /// The connections that this switch has asked for, and why any have failed
    Tunnels,
    /// Messages by type, and drops and refusals by cause
    Counters,
    /// Each link's addresses, I/O mode and reserved bandwidth
    Links,
    /// The neighbours that are configured or have been heard
    Neighbors,
    /// Each queue's bound, fill, worst delay, drops and late packets
    Queues,
    /// The fabric: which label or slot leads to which
    Crossconnects,
    /// The ports of a SONET or lambda fabric, and their slots in use
    Ports,
    /// The connections, labels, slots, frames and memory in use
    Resources,
    /// The routers and links from which paths are computed
    Topology,
    /// Whether FRR's database can be read, and the links advertised
    Igp,
}
