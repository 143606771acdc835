//! The keys of a configuration file.

use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;
use rsvpx_admission::{Bandwidth, SlotMap};
use rsvpx_datapath::{EgressLabel, RefreshReduction, Settings, Switching};
use serde::Deserialize;

use super::notation::{InterfaceName, Key, Number, Prefix, Signal};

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

impl File {
    pub(super) fn router_id(&self) -> Option<Ipv4Addr> {
        self.router_id.map(|key| key.value)
    }

    pub(super) fn switching(&self) -> Switching {
        self.switching.map(|key| key.value).unwrap_or_default()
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
