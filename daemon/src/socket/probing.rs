//! The keys of `ping` and `trace`, and those of their items.

use std::net::Ipv4Addr;
use std::ops::RangeInclusive;
use std::time::Duration;

use rsvpx_oam::echo::{Mapping, ReturnCode};
use rsvpx_ports::MAX_MTU;
use rsvpx_te::TunnelSelector;
use rsvpx_wire::Label;
use serde::{Deserialize, Serialize};

use super::orders::{Disconnect, one_tunnel};
use crate::config::address::optional_address;

/// The longest interval, and the longest timeout.
pub(super) const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// A switch answers 1,000 requests a second, so it would drop those of a quicker ping.
const WAITS: RangeInclusive<Duration> = Duration::from_millis(1)..=LONGEST_WAIT;
const MAX_COUNT: u32 = 1_000_000;

#[derive(Clone, Copy, Debug)]
pub struct Ping {
    pub count: u32,
    /// From one request to the next. The next also waits for the reply or the timeout.
    pub interval: Duration,
    pub timeout: Duration,
    /// The bytes to which each request's IP packet is padded.
    pub size: u32,
}

impl Default for Ping {
    fn default() -> Self {
        Self { count: 5, interval: Duration::from_millis(200), timeout: Duration::from_secs(2), size: 0 }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Trace {
    pub max_hops: u8,
    pub timeout: Duration,
}

impl Default for Trace {
    fn default() -> Self {
        Self { max_hops: 30, timeout: Ping::default().timeout }
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct PingOrder {
    id: Option<u16>,
    name: Option<String>,
    #[serde(deserialize_with = "optional_address")]
    destination: Option<Ipv4Addr>,
    count: Option<u32>,
    interval_ms: Option<u64>,
    timeout_ms: Option<u64>,
    size: u32,
}

impl PingOrder {
    pub(super) fn new(which: TunnelSelector, Ping { count, interval, timeout, size }: Ping) -> Self {
        let Disconnect { id, name, destination, .. } = which.into();
        let [interval_ms, timeout_ms] = [interval, timeout].map(milliseconds);
        Self { id, name, destination, count: Some(count), interval_ms, timeout_ms, size }
    }

    pub(super) fn read(self) -> Result<(TunnelSelector, Ping), String> {
        let usual = Ping::default();
        let ping = Ping {
            count: self.count.unwrap_or(usual.count),
            interval: wait("interval", self.interval_ms, usual.interval)?,
            timeout: wait("timeout", self.timeout_ms, usual.timeout)?,
            size: self.size,
        };
        if !(1..=MAX_COUNT).contains(&ping.count) {
            return Err(format!("the count is from 1 to {MAX_COUNT}"));
        }
        if ping.size > MAX_MTU {
            return Err(format!("the size is at most {MAX_MTU} bytes"));
        }
        Ok((one_tunnel(self.id, self.name, self.destination)?, ping))
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct TraceOrder {
    id: Option<u16>,
    name: Option<String>,
    #[serde(deserialize_with = "optional_address")]
    destination: Option<Ipv4Addr>,
    max_hops: Option<u8>,
    timeout_ms: Option<u64>,
}

impl TraceOrder {
    pub(super) fn new(which: TunnelSelector, Trace { max_hops, timeout }: Trace) -> Self {
        let Disconnect { id, name, destination, .. } = which.into();
        Self { id, name, destination, max_hops: Some(max_hops), timeout_ms: milliseconds(timeout) }
    }

    pub(super) fn read(self) -> Result<(TunnelSelector, Trace), String> {
        let usual = Trace::default();
        let max_hops = self.max_hops.unwrap_or(usual.max_hops);
        if max_hops == 0 {
            return Err("a trace goes from 1 to 255 hops".into());
        }
        let trace = Trace { max_hops, timeout: wait("timeout", self.timeout_ms, usual.timeout)? };
        Ok((one_tunnel(self.id, self.name, self.destination)?, trace))
    }
}

fn milliseconds(time: Duration) -> Option<u64> {
    Some(time.as_millis().try_into().unwrap_or(u64::MAX))
}

fn wait(what: &str, milliseconds: Option<u64>, usual: Duration) -> Result<Duration, String> {
    let time = milliseconds.map_or(usual, Duration::from_millis);
    WAITS.contains(&time).then_some(time).ok_or(format!("the {what} is from {:?} to {:?}", WAITS.start(), WAITS.end()))
}

/// What became of one echo request.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProbeReport {
    /// From 1. In a trace this is also the hop, and the TTL of the request's label.
    pub sequence: u32,
    pub lsp_id: u16,
    /// `None` if no reply came in time.
    pub reply: Option<ProbeReply>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProbeReply {
    pub from: Ipv4Addr,
    pub round_trip_us: u64,
    pub return_code: u8,
    pub return_subcode: u8,
    /// The return code in words.
    pub result: String,
    /// Where a transit node sends the LSP's packets.
    pub next_hop: Option<NextHop>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NextHop {
    pub address: Ipv4Addr,
    pub labels: Vec<Label>,
    pub mtu: u16,
}

impl From<&Mapping> for NextHop {
    fn from(mapping: &Mapping) -> Self {
        Self { address: mapping.interface.node(), labels: mapping.labels().collect(), mtu: mapping.mtu }
    }
}

impl ProbeReport {
    pub fn has_reached_egress(&self) -> bool {
        self.reply.as_ref().is_some_and(|reply| reply.return_code == ReturnCode::EGRESS.0)
    }
}
