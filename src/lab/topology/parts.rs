//! The nodes and links of a checked topology.

use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;
use rsvpx_admission::Bandwidth;
use toml::{Spanned, Value};

#[derive(Debug)]
pub(crate) struct Node {
    pub(crate) name: String,
    /// `None` for a host.
    pub(crate) switch: Option<Switch>,
}

#[derive(Debug)]
pub(crate) struct Switch {
    pub(crate) router_id: Ipv4Addr,
    /// The text of its configuration file.
    pub(crate) configuration: String,
    /// For `rsvpx run`.
    pub(crate) options: Vec<String>,
}

#[derive(Debug)]
pub(crate) struct Link {
    pub(crate) ends: [End; 2],
    pub(crate) bandwidth: Option<Bandwidth>,
    pub(crate) delay: Duration,
    pub(crate) queues: u32,
    pub(crate) mtu: u32,
    /// Keys for the switches' own `[[link]]`, and where the file has them.
    pub(super) scheduling: Vec<(&'static str, Spanned<Value>)>,
}

#[derive(Debug)]
pub(crate) struct End {
    pub(crate) node: String,
    pub(crate) interface: String,
    pub(crate) address: Ipv4Net,
}

impl Link {
    pub(super) fn end_at(&self, node: &str) -> Option<&End> {
        self.ends.iter().find(|end| end.node == node)
    }

    /// The other end, if `node` is on this link.
    pub(super) fn end_across_from(&self, node: &str) -> Option<&End> {
        self.end_at(node).and(self.ends.iter().find(|end| end.node != node))
    }

    pub(super) fn subnet(&self) -> Ipv4Net {
        self.ends[0].address.trunc()
    }
}
