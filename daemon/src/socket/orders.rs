//! The keys of `connect`, `path`, `modify` and `disconnect`, and what they ask of the head end.

use std::net::Ipv4Addr;
use std::time::Duration;

use rsvpx_admission::{Bandwidth, ClassType, Extent, Priorities};
use rsvpx_datapath::Method;
use rsvpx_te::{Change, Constraints, Metric, Protect, Request, Schedule, TunnelSelector};
use rsvpx_wire::{Affinities, RouteHop};
use serde::{Deserialize, Serialize};

use crate::config::address::optional_address;
use crate::config::{AdminGroups, HopLimit, Notation, Prefix, Waypoint};

/// An older switch refuses a key that it does not know, so a client sends a newer key only if that key is in use.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Connect {
    destination: String,
    bandwidth: Option<Amount>,
    #[serde(skip_serializing_if = "Option::is_none")]
    max_delay_us: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    burst: Option<Amount>,
    #[serde(skip_serializing_if = "Option::is_none")]
    interval_us: Option<u64>,
    #[serde(default)]
    route: Vec<String>,
    #[serde(default)]
    prefixes: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    setup_priority: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    holding_priority: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    size: Option<Amount>,
    #[serde(skip_serializing_if = "Option::is_none")]
    duration_us: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    start_us: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    wait_us: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    min_bandwidth: Option<Amount>,
    #[serde(skip_serializing_if = "Option::is_none")]
    defer_us: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    routing: Option<Method>,
    #[serde(skip_serializing_if = "Option::is_none")]
    class_type: Option<ClassType>,
    #[serde(skip_serializing_if = "Option::is_none")]
    soft_preemption: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    protect: Option<Protect>,
    #[serde(skip_serializing_if = "Option::is_none")]
    protect_bandwidth: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    metric: Option<Metric>,
    #[serde(skip_serializing_if = "Option::is_none")]
    include_any: Option<Amount>,
    #[serde(skip_serializing_if = "Option::is_none")]
    include_all: Option<Amount>,
    #[serde(skip_serializing_if = "Option::is_none")]
    exclude: Option<Amount>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    exclude_nodes: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    exclude_links: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    hop_limit: Option<u64>,
    name: Option<String>,
    timeout_ms: Option<u64>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(untagged, expecting = "an amount is a whole number, or a text with a unit")]
enum Amount {
    Number(u64),
    Text(String),
}

impl Amount {
    fn read<T: Notation + From<u64>>(&self) -> Result<T, String> {
        match self {
            Self::Number(number) => Ok((*number).into()),
            Self::Text(text) => T::read(text),
        }
    }

    fn read_mask(&self) -> Result<u32, String> {
        let groups = match self {
            Self::Number(number) => AdminGroups::read(&number.to_string()),
            Self::Text(text) => AdminGroups::read(text),
        };
        groups.map(|groups| groups.0)
    }
}

impl From<&Request> for Connect {
    fn from(request: &Request) -> Self {
        let microseconds = |time: Duration| time.as_micros().try_into().unwrap_or(u64::MAX);
        let (size, duration_us) = match request.schedule.map(|it| it.extent) {
            Some(Extent::Size(size)) => (Some(Amount::Number(size.0)), None),
            Some(Extent::Duration(duration)) => (None, Some(microseconds(duration))),
            None => (None, None),
        };
        let priorities = Some(request.priorities).filter(|&it| it != Priorities::NEUTRAL);
        let Constraints { metric, affinities, excluded_nodes, excluded_links, hop_limit } = &request.constraints;
        let mask = |mask: u32| (mask != 0).then_some(Amount::Number(mask.into()));
        Self {
            destination: request.destination.to_string(),
            bandwidth: Some(Amount::Number(request.bandwidth.into())),
            max_delay_us: request.max_delay.map(microseconds),
            burst: request.burst.map(|burst| Amount::Number(burst.0)),
            interval_us: request.interval.map(microseconds),
            route: write_route(&request.route),
            prefixes: request.prefixes.iter().map(ToString::to_string).collect(),
            setup_priority: priorities.map(|it| it.setup),
            holding_priority: priorities.map(|it| it.holding),
            size,
            duration_us,
            start_us: request.schedule.and_then(|it| it.start).map(microseconds),
            wait_us: request.schedule.map(|it| microseconds(it.wait)),
            min_bandwidth: request.schedule.and_then(|it| it.least_bandwidth).map(|rate| Amount::Number(rate.into())),
            defer_us: request.defer.map(microseconds),
            routing: request.routing,
            class_type: Some(request.class_type).filter(|&it| it != ClassType::ZERO),
            soft_preemption: request.soft_preemption.then_some(true),
            protect: request.protect,
            protect_bandwidth: request.protect_bandwidth.then_some(true),
            metric: Some(*metric).filter(|&it| it != Metric::default()),
            include_any: mask(affinities.include_any),
            include_all: mask(affinities.include_all),
            exclude: mask(affinities.exclude_any),
            exclude_nodes: excluded_nodes.iter().map(ToString::to_string).collect(),
            exclude_links: excluded_links.iter().map(ToString::to_string).collect(),
            hop_limit: hop_limit.map(u64::from),
            name: request.name.clone(),
            timeout_ms: Some(request.timeout.as_micros().div_ceil(1000).try_into().unwrap_or(u64::MAX)),
        }
    }
}

impl Connect {
    /// The request of a `path` order, which has the keys of a `connect`.
    pub(super) fn for_cspf(self) -> Result<Request, String> {
        match self.routing {
            None | Some(Method::Cspf) => Self { routing: Some(Method::Cspf), ..self }.try_into(),
            Some(other) => Err(format!("only a cspf path can be shown without signaling it; leave out {other}")),
        }
    }

    fn constraints(&self) -> Result<Constraints, String> {
        let mask = |key: &Option<Amount>| key.as_ref().map_or(Ok(0), Amount::read_mask);
        let addresses = |texts: &[String]| texts.iter().map(|text| Ipv4Addr::read(text)).collect::<Result<_, _>>();
        let hop_limit = self.hop_limit.map(|limit| HopLimit::read(&limit.to_string())).transpose();
        Ok(Constraints {
            metric: self.metric.unwrap_or_default(),
            affinities: Affinities {
                exclude_any: mask(&self.exclude)?,
                include_any: mask(&self.include_any)?,
                include_all: mask(&self.include_all)?,
            },
            excluded_nodes: addresses(&self.exclude_nodes)?,
            excluded_links: addresses(&self.exclude_links)?,
            hop_limit: hop_limit.map_err(|problem| format!("hop_limit: {problem}"))?.map(|limit| limit.0),
        })
    }

    fn schedule(&self) -> Result<Option<Schedule>, String> {
        let extent = match (&self.size, self.duration_us) {
            (Some(size), None) => Extent::Size(size.read()?),
            (None, Some(duration)) => Extent::Duration(Duration::from_micros(duration)),
            (None, None) if self.start_us.or(self.wait_us).is_none() && self.min_bandwidth.is_none() => {
                return Ok(None);
            }
            _ => return Err("a timed call has exactly one of `size` and `duration_us`".into()),
        };
        Ok(Some(Schedule {
            extent,
            start: self.start_us.map(Duration::from_micros),
            wait: Duration::from_micros(self.wait_us.unwrap_or(0)),
            least_bandwidth: self.min_bandwidth.as_ref().map(Amount::read).transpose()?,
        }))
    }
}

impl TryFrom<Connect> for Request {
    type Error = String;

    fn try_from(order: Connect) -> Result<Self, String> {
        let plain = Self::to(Ipv4Addr::read(&order.destination)?);
        Ok(Self {
            schedule: order.schedule()?,
            constraints: order.constraints()?,
            defer: order.defer_us.map(Duration::from_micros),
            bandwidth: order.bandwidth.map_or(Ok(Bandwidth::ZERO), |amount| amount.read())?,
            max_delay: order.max_delay_us.map(Duration::from_micros),
            burst: order.burst.map(|amount| amount.read()).transpose()?,
            interval: order.interval_us.map(Duration::from_micros),
            route: read_route(&order.route)?,
            prefixes: order.prefixes.iter().map(|net| Prefix::read(net).map(|it| it.0)).collect::<Result<_, _>>()?,
            priorities: Priorities {
                setup: order.setup_priority.unwrap_or(plain.priorities.setup),
                holding: order.holding_priority.unwrap_or(plain.priorities.holding),
            },
            // Naming a metric implies cspf, even if it is the default one.
            routing: order.routing.or(order.metric.map(|_| Method::Cspf)),
            class_type: order.class_type.unwrap_or(plain.class_type),
            soft_preemption: order.soft_preemption.unwrap_or(plain.soft_preemption),
            protect: order.protect,
            protect_bandwidth: order.protect_bandwidth.unwrap_or(plain.protect_bandwidth),
            name: order.name,
            timeout: order.timeout_ms.map_or(plain.timeout, Duration::from_millis),
            ..plain
        })
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Disconnect {
    pub(super) id: Option<u16>,
    pub(super) name: Option<String>,
    #[serde(deserialize_with = "optional_address")]
    pub(super) destination: Option<Ipv4Addr>,
    all: bool,
}

/// The tunnel that these keys name, for an order that cannot be about all tunnels.
pub(super) fn one_tunnel(
    id: Option<u16>,
    name: Option<String>,
    destination: Option<Ipv4Addr>,
) -> Result<TunnelSelector, String> {
    let which = Disconnect { id, name, destination, all: false }.try_into();
    which.map_err(|_| "give exactly one of `id`, `name` and `destination`".into())
}

impl From<TunnelSelector> for Disconnect {
    fn from(selection: TunnelSelector) -> Self {
        match selection {
            TunnelSelector::Id(id) => Self { id: Some(id), ..Self::default() },
            TunnelSelector::Name(name) => Self { name: Some(name), ..Self::default() },
            TunnelSelector::Destination(address) => Self { destination: Some(address), ..Self::default() },
            TunnelSelector::All => Self { all: true, ..Self::default() },
        }
    }
}

impl TryFrom<Disconnect> for TunnelSelector {
    type Error = String;

    fn try_from(Disconnect { id, name, destination, all }: Disconnect) -> Result<Self, String> {
        match (id, name, destination, all) {
            (Some(id), None, None, false) => Ok(Self::Id(id)),
            (None, Some(name), None, false) => Ok(Self::Name(name)),
            (None, None, Some(address), false) => Ok(Self::Destination(address)),
            (None, None, None, true) => Ok(Self::All),
            _ => Err("give exactly one of `id`, `name`, `destination` and `all`".into()),
        }
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Modify {
    id: Option<u16>,
    name: Option<String>,
    #[serde(deserialize_with = "optional_address")]
    destination: Option<Ipv4Addr>,
    bandwidth: Option<Amount>,
    route: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reoptimize: Option<bool>,
}

impl From<(TunnelSelector, Change)> for Modify {
    fn from((which, Change { bandwidth, route, reoptimize }): (TunnelSelector, Change)) -> Self {
        let Disconnect { id, name, destination, .. } = which.into();
        Self {
            id,
            name,
            destination,
            bandwidth: bandwidth.map(|it| Amount::Number(it.into())),
            route: route.as_deref().map(write_route),
            reoptimize: reoptimize.then_some(true),
        }
    }
}

impl TryFrom<Modify> for (TunnelSelector, Change) {
    type Error = String;

    fn try_from(Modify { id, name, destination, bandwidth, route, reoptimize }: Modify) -> Result<Self, String> {
        let change = Change {
            bandwidth: bandwidth.map(|it| it.read()).transpose()?,
            route: route.as_deref().map(read_route).transpose()?,
            reoptimize: reoptimize.unwrap_or(false),
        };
        Ok((one_tunnel(id, name, destination)?, change))
    }
}

fn read_route(hops: &[String]) -> Result<Vec<RouteHop>, String> {
    hops.iter().map(|hop| Waypoint::read(hop).map(|it| it.0)).collect()
}

fn write_route(hops: &[RouteHop]) -> Vec<String> {
    hops.iter().map(|&hop| Waypoint(hop).to_string()).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn read(mut order: Value) -> Result<Request, String> {
        order["destination"] = "192.0.2.9".into();
        serde_json::from_value::<Connect>(order).map_err(|error| error.to_string())?.try_into()
    }

    fn keys(order: impl Serialize) -> String {
        let mut keys: Vec<_> = json!(order).as_object().unwrap().keys().cloned().collect();
        keys.sort();
        keys.join(" ")
    }

    #[test]
    fn a_plain_order_has_no_key_that_an_older_switch_would_refuse() {
        let connect = Connect::from(&read(json!({})).unwrap());
        assert_eq!(keys(connect), "bandwidth destination name prefixes route timeout_ms");
        let modify = Modify::from((TunnelSelector::Id(1), Change::default()));
        assert_eq!(keys(modify), "bandwidth destination id name route");
    }

    #[test]
    fn constraints_cross_the_socket() {
        let order = json!({
            "metric": "delay", "include_any": "0x11", "include_all": 2, "exclude": "0b100", "hop_limit": 3,
            "exclude_nodes": ["192.0.2.1"], "exclude_links": ["192.0.2.2"],
        });
        let request = read(order).unwrap();
        let expected = Constraints {
            metric: Metric::Delay,
            affinities: Affinities { exclude_any: 4, include_any: 17, include_all: 2 },
            excluded_nodes: vec![Ipv4Addr::new(192, 0, 2, 1)],
            excluded_links: vec![Ipv4Addr::new(192, 0, 2, 2)],
            hop_limit: Some(3),
        };
        assert_eq!((&request.constraints, request.routing), (&expected, Some(Method::Cspf)));
        assert_eq!(read(json!(Connect::from(&request))), Ok(request));
    }

    #[test]
    fn a_bad_constraint_is_explained() {
        for (order, cause) in [
            (json!({ "exclude": 1_u64 << 32 }), "is not a mask of admin groups"),
            (json!({ "hop_limit": 0 }), "hop_limit: 0 will not do"),
            (json!({ "exclude_nodes": ["r2"] }), "is not an IPv4 address"),
            (json!({ "metric": "igp" }), "`te` or `delay`"),
        ] {
            let problem = read(order).unwrap_err();
            assert!(problem.contains(cause), "{problem}");
        }
    }
}
