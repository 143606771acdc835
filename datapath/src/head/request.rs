//! What can be asked of the head end, and why it may not even try.

use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;
use rsvpx_admission::Bandwidth;
use rsvpx_wire::{RouteHop, TokenBucket};

#[derive(Clone, Debug, PartialEq)]
pub struct Request {
    pub destination: Ipv4Addr,
    pub bandwidth: Bandwidth,
    /// The hops after this switch. From the last of them the LSP follows the routes.
    pub route: Vec<RouteHop>,
    /// Traffic for these enters the LSP.
    pub prefixes: Vec<Ipv4Net>,
    pub name: Option<String>,
    /// How long to wait for an answer. A kept tunnel waits longer with each failure.
    pub timeout: Duration,
    /// Whether to try again, for ever, after a refusal or a fault.
    pub keep_up: bool,
}

impl Request {
    /// Half of the LSP IDs, so that those of ended LSPs can rest.
    pub const MAX_TUNNELS: usize = 32_768;
    /// Of all tunnels together.
    pub const MAX_PREFIXES: usize = 16_384;
    pub const MAX_HOPS: usize = 64;
    /// In bytes.
    pub const MAX_NAME: usize = 64;
    pub const MAX_TIMEOUT: Duration = Duration::from_secs(120);

    /// For a connection that reserves nothing and follows the routes.
    pub fn to(destination: Ipv4Addr) -> Self {
        Self {
            destination,
            bandwidth: Bandwidth::ZERO,
            route: Vec::new(),
            prefixes: Vec::new(),
            name: None,
            timeout: Duration::from_secs(10),
            keep_up: false,
        }
    }

    /// What is wrong with it whatever the state of the switch.
    pub fn check(&self) -> Result<(), Rejection> {
        let is_number = |name: &String| name.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
        if self.name.as_ref().is_some_and(|name| name.len() > Self::MAX_NAME || is_number(name)) {
            Err(Rejection::BadName)
        } else if self.route.len() > Self::MAX_HOPS {
            Err(Rejection::TooManyHops)
        } else if self.bandwidth.bytes_per_second() > TokenBucket::MAX_RATE {
            Err(Rejection::TooMuchBandwidth)
        } else if self.timeout.is_zero() || self.timeout > Self::MAX_TIMEOUT {
            Err(Rejection::BadTimeout)
        } else {
            Ok(())
        }
    }
}

/// Which tunnels to end.
#[derive(Clone, Debug, PartialEq)]
pub enum Selection {
    Id(u16),
    Name(String),
    /// The only one that goes there.
    Destination(Ipv4Addr),
    All,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Rejection {
    #[error("a name has 1 to {} bytes, and does not look like an ID or an address", Request::MAX_NAME)]
    BadName,
    #[error("a route has at most {} hops", Request::MAX_HOPS)]
    TooManyHops,
    #[error("RSVP cannot ask for more than 320Tbps")]
    TooMuchBandwidth,
    #[error("the timeout must be more than zero, and at most {:?}", Request::MAX_TIMEOUT)]
    BadTimeout,
    #[error("only an MPLS switch can be a head end")]
    NotMpls,
    #[error("{0} is this switch's own address; name the far end")]
    OwnAddress(Ipv4Addr),
    #[error("tunnel {0} has this name; choose another, or disconnect it")]
    NameTaken(u16),
    #[error("tunnel {1} carries {0}; disconnect it first")]
    PrefixTaken(Ipv4Net, u16),
    #[error("the switch has {} tunnels, which is its limit", Request::MAX_TUNNELS)]
    TooManyTunnels,
    #[error("the tunnels of a switch carry at most {} prefixes", Request::MAX_PREFIXES)]
    TooManyPrefixes,
    #[error("the switch has no such tunnel; `rsvpx show tunnels` lists them")]
    NoSuchTunnel,
    #[error("{0} tunnels go there; name one by its ID, which `rsvpx show tunnels` gives")]
    Ambiguous(usize),
    #[error("the switch has more orders than it can signal; try again")]
    Busy,
}
