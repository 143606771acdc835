//! What a switch tells about itself. The field names are those of its JSON.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;
use rsvpx_admission::{Bandwidth, Size};
use rsvpx_wire::{ErrorCode, ErrorSpec, Label, Style};
use serde::{Deserialize, Serialize};

use crate::Method;

/// The `in_link` of a connection that starts at this switch.
pub const LOCAL_LINK: &str = "local";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counts {
    /// Sound messages that a worker dealt with.
    pub fast_path_messages: u64,
    /// Sound messages that the control thread dealt with.
    pub software_messages: u64,
    pub connections: u64,
    /// By message type.
    pub received: BTreeMap<String, u64>,
    pub sent: BTreeMap<String, u64>,
    /// By cause.
    pub drops: BTreeMap<String, u64>,
    /// The errors that this switch originated.
    pub refusals: BTreeMap<String, u64>,
    pub events: BTreeMap<String, u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum State {
    /// For room on its outgoing link.
    Waiting,
    Reserved,
    Established,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Connection {
    pub destination: Ipv4Addr,
    /// Of an LSP tunnel.
    pub tunnel_id: Option<u16>,
    pub extended_tunnel_id: Option<Ipv4Addr>,
    pub sender: Ipv4Addr,
    pub lsp_id: Option<u16>,
    /// Of a plain IP flow.
    pub protocol: Option<u8>,
    pub source_port: Option<u16>,
    pub destination_port: Option<u16>,
    /// As the sender chose it: any characters.
    pub name: Option<String>,
    pub state: State,
    /// Whether the control thread has it (SOFTWARE_CTRL).
    pub software: bool,
    pub style: Option<Style>,
    /// What it holds on the outgoing link, shared or not.
    pub bandwidth: Bandwidth,
    pub previous_hop: Ipv4Addr,
    pub in_link: String,
    pub in_port: Option<u32>,
    pub in_label: Option<Label>,
    /// `None` at the egress, as are the next three.
    pub next_hop: Option<Ipv4Addr>,
    pub out_link: Option<String>,
    pub out_port: Option<u32>,
    pub out_label: Option<Label>,
    pub path_expires_in_ms: Option<u64>,
    pub resv_expires_in_ms: Option<u64>,
    /// Whether this switch is its head end.
    #[serde(default)]
    pub ingress: bool,
    /// What the fabric has forwarded for it. `None` without an entry there, as behind a null label.
    pub packets: Option<u64>,
    pub bytes: Option<u64>,
    /// What this switch has promised for the outgoing link.
    pub delay_us: Option<u64>,
    /// Of a timed call. The first is zero once it has started.
    pub starts_in_us: Option<u64>,
    pub ends_in_us: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum TunnelState {
    Signaling,
    Up,
    /// For its next try.
    Waiting,
    Failed,
    /// By a disconnect.
    Ended,
}

/// A connection that this switch has asked for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tunnel {
    /// Also the tunnel ID in its SESSION.
    pub id: u16,
    pub name: Option<String>,
    pub destination: Ipv4Addr,
    pub state: TunnelState,
    pub kept_up: bool,
    pub bandwidth: Bandwidth,
    /// As they were asked for.
    pub max_delay_us: Option<u64>,
    pub burst: Option<Size>,
    pub interval_us: Option<u64>,
    pub defer_us: Option<u64>,
    /// How its route is chosen, and the delays of the paths that a flood has found.
    #[serde(default)]
    pub routing: Method,
    #[serde(default)]
    pub offers_us: Vec<u64>,
    /// What a timed call was granted, and how much later it starts than it asked to.
    pub starts_in_us: Option<u64>,
    pub duration_us: Option<u64>,
    pub offset_us: Option<u64>,
    pub prefixes: Vec<Ipv4Net>,
    #[serde(default)]
    pub setup_priority: u8,
    #[serde(default)]
    pub holding_priority: u8,
    pub lsp_id: Option<u16>,
    /// From here to `bytes`, only while it is up.
    pub out_link: Option<String>,
    pub next_hop: Option<Ipv4Addr>,
    pub out_label: Option<Label>,
    pub route: Vec<RecordedHop>,
    /// What this switch has promised for the first link, and all hops together.
    pub own_delay_us: Option<u64>,
    pub granted_delay_us: Option<u64>,
    pub setup_us: Option<u64>,
    pub packets: Option<u64>,
    pub bytes: Option<u64>,
    pub retry_in_ms: Option<u64>,
    /// The last one since it was up.
    pub failure: Option<Failure>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RecordedHop {
    pub address: Ipv4Addr,
    /// The one that this hop expects.
    pub label: Option<Label>,
    /// What it has promised for its outgoing link.
    pub delay_us: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Failure {
    pub reason: String,
    /// Who sent the error, with its code and value. All are `None` if nobody answered.
    pub node: Option<Ipv4Addr>,
    pub code: Option<u8>,
    pub value: Option<u16>,
}

impl std::fmt::Display for Failure {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.node.iter().try_for_each(|node| write!(out, "refused by {node}: "))?;
        out.write_str(&self.reason)
    }
}

/// How messages and the log name a tunnel.
pub fn tunnel_title(id: u16, name: Option<&str>, destination: Ipv4Addr) -> String {
    let name = name.map(|name| format!(" ({name})")).unwrap_or_default();
    format!("tunnel {id}{name} to {destination}")
}

impl Failure {
    pub(crate) fn refused(ErrorSpec { node, error, .. }: ErrorSpec) -> Self {
        let hint = match error {
            // The destination is the last, loose, hop of every route that the head end sends.
            ErrorCode::BAD_LOOSE_NODE => ": no route to the destination or to a loose hop, over that switch's links",
            ErrorCode::BAD_STRICT_NODE => ": the next hop is no neighbour of that switch; one further off needs :loose",
            ErrorCode::NO_ROUTE => ": a link of that switch may have gone down",
            ErrorCode::DELAY_UNAVAILABLE => ": that switch's link has no scheduler, or none that is fast enough",
            _ => "",
        };
        Self { reason: format!("{error}{hint}"), node: Some(node), code: Some(error.code), value: Some(error.value) }
    }

    /// One that no node has sent.
    fn local(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), node: None, code: None, value: None }
    }

    pub(crate) fn unanswered(patience: Duration) -> Self {
        Self::local(format!("no answer within {patience:?}; `rsvpx show counters` tells what a switch has dropped"))
    }

    pub(crate) fn unconfirmed() -> Self {
        Self::local("the egress has not confirmed the delay bound")
    }

    pub(crate) fn superseded() -> Self {
        Self::local("a reload has withdrawn the change")
    }

    pub(crate) fn deleted() -> Self {
        Self::local("another node has asked for the LSP to end")
    }

    pub(crate) fn no_route(method: Method, refusals: usize) -> Self {
        let hint = match method {
            Method::Flood => "no path has the room and meets the bound, within the limits on hops and copies".into(),
            _ if refusals > 0 => format!("every path has one of the {refusals} links that refused"),
            _ => "none that it knows has room, or the destination is not a switch's router id".into(),
        };
        Self::local(format!("{method} has found no route: {hint}"))
    }

    pub(crate) fn too_late(round_trip: Duration) -> Self {
        Self::local(format!("the answer took {round_trip:?}, and came after the start; ask for a later one"))
    }

    pub(crate) fn expired() -> Self {
        Self::local("the reservation was not refreshed")
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Link {
    pub interface: String,
    pub up: bool,
    pub mtu: u32,
    pub addresses: Vec<Ipv4Net>,
    /// `None` if there is no limit.
    pub bandwidth: Option<Bandwidth>,
    /// With `booked`, which is the most that timed calls have at any time.
    pub reserved: Bandwidth,
    #[serde(default)]
    pub booked: Bandwidth,
    /// What they have now, and after each of the next changes.
    #[serde(default)]
    pub bookings: Vec<BookingStep>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct BookingStep {
    pub in_us: u64,
    pub booked: Bandwidth,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum QueueKind {
    Guaranteed,
    /// All the channels of a deadline link.
    Deadline,
    BestEffort,
}

/// One queue of a link with a scheduler.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Queue {
    pub link: String,
    pub kind: QueueKind,
    /// The bound of a guaranteed queue as it is now, and as it was configured.
    pub delay_us: Option<u64>,
    pub configured_delay_us: Option<u64>,
    /// What it is sure to be served at, and how much of that its flows have.
    pub rate: Bandwidth,
    pub reserved: Bandwidth,
    pub flows: u32,
    pub buffer: Size,
    /// The bursts of its flows, and those that a guaranteed queue has room for.
    pub booked: Size,
    pub room: Option<Size>,
    pub waiting: Size,
    /// Packets.
    pub sent: u64,
    pub dropped: u64,
    pub policed: u64,
    pub late: u64,
    /// From a worker's first look at a packet until its last bit has left.
    pub worst_delay_us: u64,
    /// The longest that the link's worker has come late to send. It is a part of T0.
    pub worst_pause_us: u64,
}

/// A port of the SONET or lambda cross-connect.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FabricPort {
    pub id: u32,
    pub neighbor: Ipv4Addr,
    pub remote_id: u32,
    pub slots: usize,
    pub in_slots_used: usize,
    pub out_slots_used: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Neighbor {
    /// In the control plane.
    pub address: Ipv4Addr,
    /// In the user plane.
    pub node: Ipv4Addr,
    /// `None` if nothing leads to it.
    pub link: Option<String>,
    pub vlan: Option<u16>,
    pub mac: Option<String>,
    /// Whether it has sent a sound message.
    pub heard: bool,
    /// Whether messages to it carry a MESSAGE_ID, and whether they are bundled.
    pub message_ids: bool,
    pub bundles: bool,
    /// Whether both use the long refresh period, and flow control.
    #[serde(default)]
    pub long_refresh: bool,
    #[serde(default)]
    pub flow_control: bool,
    /// `None` if it has never sent a Hello.
    pub hello: Option<HelloState>,
    /// Of the key that messages to it are signed with, and whether that is past its end for want of another.
    pub key_id: Option<u64>,
    #[serde(default)]
    pub key_expired: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum HelloState {
    Up,
    Down,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CrossConnect {
    /// The ports and `slots` belong to circuits, `out_link` and `next_hop` to MPLS.
    pub in_port: Option<u32>,
    pub in_label: Label,
    pub out_port: Option<u32>,
    pub out_link: Option<String>,
    pub next_hop: Option<Ipv4Addr>,
    /// `None` if the connection ends here.
    pub out_label: Option<Label>,
    pub slots: Option<u8>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "lowercase")]
pub enum FabricChange {
    Connect(CrossConnect),
    Disconnect(CrossConnect),
}

/// What the switch has in use. All but the memory is zero once every connection has ended.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Resources {
    pub connections: u64,
    pub max_connections: u64,
    /// Of the state tables. A session in the control thread has one more, in its worker.
    pub entries: usize,
    pub labels: usize,
    pub slots: usize,
    /// Given to the kernel to send, and not back yet.
    pub frames: usize,
    pub resident_bytes: Option<u64>,
}

impl Resources {
    /// Of this process.
    pub fn resident_bytes() -> std::io::Result<u64> {
        let status = std::fs::read_to_string("/proc/self/status")?;
        let size = |line: &str| line.strip_prefix("VmRSS:")?.split_whitespace().next()?.parse::<u64>().ok();
        Ok(status.lines().find_map(size).ok_or(std::io::ErrorKind::InvalidData)? * 1024)
    }
}
