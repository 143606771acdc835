//! The keys of a configuration file.

use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;
use rsvpx_admission::{Bandwidth, Priorities, QueueShape, Resizing, Size, SlotMap};
use rsvpx_datapath::{
    Chooser, EgressLabel, Method, RefreshReduction, Request, Scheduling, SelectionSettings, Settings, Switching,
};
use serde::Deserialize;

use super::address::{Hosts, Listen, Prefix, Waypoint};
use super::key_table::KeyTable;
use super::notation::{InterfaceName, Key, LabelRange, List, Number, Percent, Scheduler, Signal};

/// RFC 3477, section 2: a link's identifier is not zero.
type PortId = Number<1, { u32::MAX }>;
type Hops<const MIN: u32> = Number<MIN, { SelectionSettings::MAX_HOPS as u32 }>;
type Choices = Number<1, { SelectionSettings::MAX_CHOICES as u32 }>;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct File {
    pub(super) router_id: Option<Key<Ipv4Addr>>,
    pub(super) switching: Option<Key<Switching>>,
    pub(super) refresh_period: Option<Key<Duration>>,
    pub(super) refresh_reduction: Option<Key<RefreshReduction>>,
    pub(super) egress_label: Option<Key<EgressLabel>>,
    pub(super) label_range: Option<Key<LabelRange>>,
    pub(super) max_connections: Option<Key<Number<1, { Settings::MAX_CONNECTIONS as u32 }>>>,
    pub(super) processing_delay: Option<Key<Duration>>,
    pub(super) queue_resizing: Option<Key<bool>>,
    pub(super) shrink_below: Option<Key<Percent>>,
    pub(super) grow_above: Option<Key<Percent>>,
    pub(super) enterprise_number: Option<Key<Number<1, { u32::MAX }>>>,
    pub(super) summary_refresh: Option<Key<bool>>,
    pub(super) long_refresh_period: Option<Key<Option<Duration>>>,
    pub(super) hello_interval: Option<Key<Option<Duration>>>,
    pub(super) allowed_neighbors: Option<List<Hosts>>,
    pub(super) neighbor_max_rate: Option<Key<Number<1, 100_000_000>>>,
    pub(super) neighbor_max_connections: Option<Key<Number<0, { Settings::MAX_CONNECTIONS as u32 }>>>,
    pub(super) replay_window: Option<Key<Number<1, 65_536>>>,
    pub(super) defer: Option<Key<Duration>>,
    pub(super) max_defer: Option<Key<Duration>>,
    pub(super) defer_queue_length: Option<Key<Number<0, 65_536>>>,
    pub(super) relearn_timed_calls: Option<Key<bool>>,
    pub(super) routing: Option<Key<Method>>,
    pub(super) update_period: Option<Key<Duration>>,
    pub(super) gathering_time: Option<Key<Duration>>,
    pub(super) search_timeout: Option<Key<Duration>>,
    pub(super) flood_chooser: Option<Key<Chooser>>,
    pub(super) max_hops: Option<Key<Hops<1>>>,
    pub(super) flood_detour: Option<Key<Hops<0>>>,
    pub(super) flood_copies: Option<Key<Choices>>,
    pub(super) probes: Option<Key<Choices>>,
    pub(super) tuples: Option<Key<Choices>>,
    pub(super) metrics: Option<Key<Listen>>,
    pub(super) key: Vec<KeyTable>,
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
    pub(super) admin_groups: Option<Key<Number<0, { u32::MAX }>>>,
    pub(super) unnumbered: Option<FarEnd>,
    pub(super) peer: Option<Peer>,
    pub(super) delay: Option<Key<Duration>>,
    pub(super) accept_labels: Option<Key<bool>>,
    pub(super) scheduler: Option<Key<Scheduler>>,
    #[serde(default)]
    pub(super) queue: Vec<Queue>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Peer {
    pub(super) address: Key<Ipv4Addr>,
    pub(super) router_id: Key<Ipv4Addr>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct FarEnd {
    pub(super) id: Key<PortId>,
    pub(super) neighbor: Key<Ipv4Addr>,
    pub(super) remote_id: Key<PortId>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Queue {
    pub(super) delay: Key<Duration>,
    pub(super) rate: Key<Bandwidth>,
}

impl Queue {
    pub(super) fn shape(&self) -> QueueShape {
        QueueShape { delay: self.delay.value, rate: self.rate.value }
    }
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
    pub(super) routing: Option<Key<Method>>,
    pub(super) priority: Option<Key<Priorities>>,
    pub(super) max_delay: Option<Key<Duration>>,
    pub(super) burst: Option<Key<Size>>,
    pub(super) interval: Option<Key<Duration>>,
    pub(super) defer: Option<Key<Duration>>,
    #[serde(default)]
    pub(super) route: List<Waypoint>,
    #[serde(default)]
    pub(super) prefix: List<Prefix>,
}

impl Tunnel {
    /// How long the first attempt at a tunnel waits. The time is short, since a neighbour that starts together with
    /// this switch misses the first Path.
    const FIRST_TIMEOUT: Duration = Duration::from_secs(2);

    pub(super) fn request(&self) -> Request {
        Request {
            bandwidth: self.bandwidth.map(|key| key.value).unwrap_or_default(),
            max_delay: self.max_delay.map(|key| key.value),
            burst: self.burst.map(|key| key.value),
            interval: self.interval.map(|key| key.value),
            defer: self.defer.map(|key| key.value),
            route: self.route.0.iter().map(|key| key.value.0).collect(),
            prefixes: self.prefix.0.iter().map(|key| key.value.0).collect(),
            name: self.name.as_ref().map(|key| key.value.clone()),
            priorities: self.priority.map_or(Priorities::NEUTRAL, |key| key.value),
            routing: self.routing.map(|key| key.value),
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

    /// The thresholds for resizing queues, even if `queue_resizing` is off.
    pub(super) fn resizing(&self) -> Resizing {
        let usual = Resizing::default();
        Resizing {
            shrink_below: self.shrink_below.map_or(usual.shrink_below, |key| key.value.0),
            grow_above: self.grow_above.map_or(usual.grow_above, |key| key.value.0),
        }
    }

    pub(super) fn selection(&self) -> SelectionSettings {
        let usual = SelectionSettings::default();
        let choices = |key: Option<Key<Choices>>, usual: u8| key.map_or(usual, |key| key.value.0 as u8);
        SelectionSettings {
            method: self.routing.map_or(usual.method, |key| key.value),
            update_period: self.update_period.map(|key| key.value),
            gathering_time: self.gathering_time.map_or(usual.gathering_time, |key| key.value),
            search_timeout: self.search_timeout.map_or(usual.search_timeout, |key| key.value),
            chooser: self.flood_chooser.map_or(usual.chooser, |key| key.value),
            max_hops: self.max_hops.map_or(usual.max_hops, |key| key.value.0 as u8),
            max_detour: self.flood_detour.map(|key| key.value.0 as u8),
            max_copies: choices(self.flood_copies, usual.max_copies),
            probes: choices(self.probes, usual.probes),
            tuples: choices(self.tuples, usual.tuples),
        }
    }

    pub(super) fn is_own(&self, address: Ipv4Addr) -> bool {
        self.router_id() == Some(address) || self.addresses().any(|own| own.addr() == address)
    }

    pub(super) fn addresses(&self) -> impl Iterator<Item = Ipv4Net> {
        self.link.iter().filter_map(Link::address)
    }
}

impl Link {
    /// A link that the command line names. Its offset is never used, since such links are added after the file is
    /// checked.
    pub(super) fn on(interface: &str) -> Self {
        Self {
            interface: Key { value: InterfaceName(interface.into()), offset: 0 },
            address: None,
            bandwidth: None,
            admin_groups: None,
            unnumbered: None,
            peer: None,
            delay: None,
            accept_labels: None,
            scheduler: None,
            queue: Vec::new(),
        }
    }

    pub(super) fn scheduler(&self) -> Option<Scheduler> {
        self.scheduler.map(|key| key.value).or(self.queue.first().map(|_| Scheduler::Queues))
    }

    pub(super) fn scheduling(&self) -> Scheduling {
        match self.scheduler() {
            None => Scheduling::None,
            Some(Scheduler::Queues) => Scheduling::Queues(self.queue.iter().map(Queue::shape).collect()),
            Some(Scheduler::Deadline) => Scheduling::Deadline,
        }
    }

    pub(super) fn address(&self) -> Option<Ipv4Net> {
        self.address.map(|key| key.value)
    }
}

impl Port {
    /// The port's number of time slots or of wavelengths. A checked file gives exactly one of the two.
    pub(super) fn slots(&self) -> usize {
        self.signal.map_or(0, |key| key.value.0) + self.wavelengths.map_or(0, |key| key.value.0 as usize)
    }
}
