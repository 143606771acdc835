//! The nodes and links of a checked topology.

use std::fmt;
use std::net::Ipv4Addr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, anyhow};
use ipnet::Ipv4Net;
use rsvpx_admission::Bandwidth;
use rsvpx_daemon::config::Config;
use toml::{Spanned, Table, Value};

pub(super) const VETH_SPEED: Bandwidth = Bandwidth::from_bits_per_second(10_000_000_000);

#[derive(Debug)]
pub(crate) struct Node {
    pub(crate) name: String,
    /// `None` for a host.
    pub(crate) switch: Option<Switch>,
}

#[derive(Debug)]
pub(crate) struct Switch {
    pub(crate) router_id: Ipv4Addr,
    /// Its configuration with a `peer` on each link to another switch, and no word of the lab's IGP.
    pub(super) with_peers: Table,
    /// Its configuration in a lab that has an IGP. It lacks only `vty_socket`.
    pub(super) with_igp: Option<Table>,
    /// For `rsvpx run`.
    pub(crate) options: Vec<String>,
}

#[derive(Debug)]
pub(crate) struct Link {
    pub(crate) ends: [End; 2],
    pub(crate) bandwidth: Option<Bandwidth>,
    pub(crate) delay: Duration,
    pub(crate) te_metric: Option<u32>,
    pub(crate) admin_groups: Option<u32>,
    pub(crate) queues: u32,
    pub(crate) mtu: u32,
    /// The name of the node that joins the two halves of the link, if it has one.
    pub(crate) bridge: Option<String>,
    /// Keys for the switches' own `[[link]]`, and where the file has them.
    pub(super) scheduling: Vec<(&'static str, Spanned<Value>)>,
}

#[derive(Debug)]
pub(crate) struct End {
    pub(crate) node: String,
    pub(crate) interface: String,
    pub(crate) address: Ipv4Net,
}

impl Switch {
    /// The text of its configuration file in a lab.
    pub(crate) fn configuration(&self, frr_folder: &Path) -> anyhow::Result<String> {
        let mut settings = self.with_igp.as_ref().unwrap_or(&self.with_peers).clone();
        let Some(Value::Table(frr)) = settings.get_mut("frr") else { return Ok(settings.to_string()) };
        let remedy = "set RSVPX_LAB_DIR to a short and plain path";
        let folder = frr_folder.to_str().with_context(|| format!("{frr_folder:?} is not UTF-8; {remedy}"))?;
        // With the default folder, the switch would advertise the lab's links through the machine's own FRR.
        frr.entry("vty_socket").or_insert(folder.into());
        let text = settings.to_string();
        Config::parse("", &text).map_err(|_| anyhow!("a switch cannot reach FRR's sockets in {folder:?}; {remedy}"))?;
        Ok(text)
    }
}

impl Link {
    /// The ports of a link's bridge, towards its first and its second end.
    pub(crate) const BRIDGE_PORTS: [&str; 2] = ["eth0", "eth1"];

    pub(crate) fn reservable(&self) -> Bandwidth {
        self.bandwidth.unwrap_or(VETH_SPEED)
    }

    pub(crate) fn end_at(&self, node: &str) -> Option<&End> {
        self.ends.iter().find(|end| end.node == node)
    }

    /// The other end, if `node` is on this link.
    pub(super) fn end_across_from(&self, node: &str) -> Option<&End> {
        self.end_at(node).and(self.ends.iter().find(|end| end.node != node))
    }

    pub(crate) fn subnet(&self) -> Ipv4Net {
        self.ends[0].address.trunc()
    }
}

/// A link is written as `lab link` takes it.
impl fmt::Display for Link {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} {}", self.ends[0], self.ends[1])
    }
}

impl fmt::Display for End {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}", self.node, self.interface)
    }
}
