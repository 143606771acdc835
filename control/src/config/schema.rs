//! The keys of a configuration file.

use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;
use rsvpx_admission::{Bandwidth, SlotMap};
use rsvpx_datapath::{EgressLabel, RefreshReduction, Request, Settings, Switching};
use serde::Deserialize;

use super::notation::{InterfaceName, Key, List, Number, Prefix, Signal, Waypoint};

/// RFC 3477, section 2: a link's identifier is not zero.
type PortId = Number<1, { u32::MAX }>;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct File {
    pub(super) router_id: Option<Key<Ipv4Addr>>,
    pub(super) switching: Option<Key<Switching>>,
    pub(super) refresh_period: Option<Key<Duration>>,
    pub(super) refresh_reduction: Option<Key<RefreshReduction>>,
    pub(super) egress_label: Option<Key<EgressLabel>>,
    pub(super) max_connections: Option<Key<Number<1, { Settings::MAX_CONNECTIONS as u32 }>>>,
    pub(super) link: Vec<Link>,
    pub(super) neighbor: Vec<Neighbor>,
    pub(super) port: Vec<Port>,
    pub(super) route: Vec<Route>,
    pub(super) tunnel: Vec<Tunnel>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Link {
    pub(super) interface: Key<InterfaceName>,
    pub(super) address: Option<Key<Ipv4Net>>,
    pub(super) bandwidth: Option<Key<Bandwidth>>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Neighbor {
    pub(super) node: Key<Ipv4Addr>,
    pub(super) control: Key<Ipv4Addr>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Port {
    pub(super) id: Key<PortId>,
    pub(super) neighbor: Key<Ipv4Addr>,
    pub(super) remote_id: Key<PortId>,
    pub(super) signal: Option<Key<Signal>>,
    pub(super) wavelengths: Option<Key<Number<1, { SlotMap::MAX_SLOTS as u32 }>>>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Route {
    pub(super) prefix: Key<Prefix>,
    pub(super) via: Key<Ipv4Addr>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Tunnel {
    pub(super) name: Option<Key<String>>,
    pub(super) destination: Key<Ipv4Addr>,
    pub(super) bandwidth: Option<Key<Bandwidth>>,
    #[serde(default)]
    pub(super) route: List<Waypoint>,
    #[serde(default)]
    pub(super) prefix: List<Prefix>,
}

impl Tunnel {
    /// Short, since neighbours that start at the same time miss the first Path.
    const FIRST_TIMEOUT: Duration = Duration::from_secs(2);

    pub(super) fn request(&self) -> Request {
        Request {
            bandwidth: self.bandwidth.map(|key| key.value).unwrap_or_default(),
            route: self.route.0.iter().map(|key| key.value.0).collect(),
            prefixes: self.prefix.0.iter().map(|key| key.value.0).collect(),
            name: self.name.as_ref().map(|key| key.value.clone()),
            timeout: Self::FIRST_TIMEOUT,
            keep_up: true,
            ..Request::to(self.destination.value)
        }
    }
}

impl File {
    pub(super) fn router_id(&self) -> Option<Ipv4Addr> {
        self.router_id.map(|key| key.value)
    }

    pub(super) fn switching(&self) -> Switching {
        self.switching.map(|key| key.value).unwrap_or_default()
    }

    pub(super) fn is_own(&self, address: Ipv4Addr) -> bool {
        self.router_id() == Some(address) || self.addresses().any(|own| own.addr() == address)
    }

    pub(super) fn addresses(&self) -> impl Iterator<Item = Ipv4Net> {
        self.link.iter().filter_map(Link::address)
    }
}

impl Link {
    /// A link that the command line names. No error points at it, since the file is checked by then.
    pub(super) fn on(interface: &str) -> Self {
        Self { interface: Key { value: InterfaceName(interface.into()), offset: 0 }, address: None, bandwidth: None }
    }

    pub(super) fn address(&self) -> Option<Ipv4Net> {
        self.address.map(|key| key.value)
    }
}

impl Port {
    /// Time slots or wavelengths: a checked file gives exactly one of the two.
    pub(super) fn slots(&self) -> usize {
        self.signal.map_or(0, |key| key.value.0) + self.wavelengths.map_or(0, |key| key.value.0 as usize)
    }
}
