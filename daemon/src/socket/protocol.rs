//! The lines that cross the control socket.

use std::io::{self, Write};

use rsvpx_control::report::{FabricChange, Link};
use rsvpx_ports::{LinkStatus, Mode};
use serde::{Deserialize, Serialize};

use super::orders::{Connect, Disconnect, Modify};
use super::probing::{PingOrder, TraceOrder};
use super::{Filter, Subject};
use crate::text::json_line;

/// The most bytes of one reply that a client reads.
pub(super) const MAX_REPLY: u64 = 1 << 20;

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "lowercase", deny_unknown_fields)]
pub(super) enum Request {
    Show {
        subject: Subject,
        #[serde(default, skip_serializing_if = "Filter::is_empty")]
        filter: Filter,
    },
    Capture {
        #[serde(default, skip_serializing_if = "Option::is_none")]
        link: Option<String>,
    },
    Follow {
        subject: Followed,
    },
    Connect(Box<Connect>),
    Path(Box<Connect>),
    Modify(Modify),
    Disconnect(Disconnect),
    Ping(PingOrder),
    Trace(TraceOrder),
    /// The braces make an unknown key an error.
    Stop {},
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Followed {
    Crossconnects,
}

/// An answer is any number of items, and then `Done` or `Error`. Changes come after the answer to `Follow`.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Reply<T = ()> {
    Item(T),
    Done {
        items: u64,
    },
    Change(FabricChange),
    Frame(CapturedFrame),
    /// The number of frames that a capture has lost.
    Missed(u64),
    Error(String),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct LinkIo {
    pub io: Mode,
    pub receive_queues: usize,
}

impl From<LinkStatus> for LinkIo {
    fn from(status: LinkStatus) -> Self {
        Self { io: status.mode, receive_queues: status.receive_queues }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct LinkReport {
    #[serde(flatten)]
    pub link: Link,
    #[serde(flatten)]
    pub io: LinkIo,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct CapturedFrame {
    /// The position of the frame's link in the answer to `show links`.
    pub link: u8,
    pub sent: bool,
    /// When the frame was captured, in nanoseconds since the Unix epoch.
    pub time_ns: u64,
    pub length: usize,
    #[serde(rename = "hex", with = "hex")]
    pub bytes: Vec<u8>,
}

pub(super) fn write_line(mut out: impl Write, line: &impl Serialize) -> io::Result<()> {
    writeln!(out, "{}", json_line(line)?)
}
