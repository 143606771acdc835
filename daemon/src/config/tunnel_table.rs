//! A `[[tunnel]]` table of a file, which asks for an LSP that the switch keeps up.

use std::net::Ipv4Addr;
use std::time::Duration;

use rsvpx_admission::{Bandwidth, ClassType, Priorities, Size};
use rsvpx_datapath::Method;
use rsvpx_te::{AutoBandwidth, Constraints, Metric, Protect, Rejection, Request};
use rsvpx_wire::Affinities;
use serde::Deserialize;

use super::address::{Prefix, Waypoint};
use super::notation::{AdminGroups, HopLimit, List, Located, Percent, Table, one_table};

/// How long the first attempt at a tunnel waits. The time is short, since a neighbour that starts together with this
/// switch misses the first Path.
pub(super) const FIRST_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TunnelTable {
    pub(super) name: Option<Located<String>>,
    pub(super) destination: Located<Ipv4Addr>,
    bandwidth: Option<Located<Bandwidth>>,
    #[serde(default, deserialize_with = "one_table")]
    auto_bandwidth: Option<AutoBandwidthTable>,
    routing: Option<Located<Method>>,
    priority: Option<Located<Priorities>>,
    class_type: Option<Located<ClassType>>,
    soft_preemption: Option<Located<bool>>,
    protect: Option<Located<Protect>>,
    protect_bandwidth: Option<Located<bool>>,
    max_delay: Option<Located<Duration>>,
    burst: Option<Located<Size>>,
    interval: Option<Located<Duration>>,
    defer: Option<Located<Duration>>,
    #[serde(default)]
    route: List<Waypoint>,
    #[serde(default)]
    pub(super) prefix: List<Prefix>,
    metric: Option<Located<Metric>>,
    include_any: Option<Located<AdminGroups>>,
    include_all: Option<Located<AdminGroups>>,
    exclude: Option<Located<AdminGroups>>,
    #[serde(default)]
    exclude_nodes: List<Ipv4Addr>,
    #[serde(default)]
    exclude_links: List<Ipv4Addr>,
    hop_limit: Option<Located<HopLimit>>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct AutoBandwidthTable {
    min: Option<Located<Bandwidth>>,
    max: Located<Bandwidth>,
    interval: Option<Located<Duration>>,
    threshold: Option<Located<Percent>>,
}

impl Table for AutoBandwidthTable {
    const EXAMPLE: &str = r#"{ min = "1Mbps", max = "100Mbps" }"#;
}

impl AutoBandwidthTable {
    fn settings(self) -> AutoBandwidth {
        AutoBandwidth {
            min: self.min.map(|key| key.value).unwrap_or_default(),
            max: self.max.value,
            interval: self.interval.map_or(AutoBandwidth::USUAL_INTERVAL, |key| key.value),
            threshold: self.threshold.map_or(AutoBandwidth::USUAL_THRESHOLD, |key| key.value.share()),
        }
    }
}

impl TunnelTable {
    pub(super) fn request(&self) -> Request {
        Request {
            bandwidth: self.bandwidth.map(|key| key.value).unwrap_or_default(),
            auto_bandwidth: self.auto_bandwidth.map(AutoBandwidthTable::settings),
            max_delay: self.max_delay.map(|key| key.value),
            burst: self.burst.map(|key| key.value),
            interval: self.interval.map(|key| key.value),
            defer: self.defer.map(|key| key.value),
            route: self.route.0.iter().map(|key| key.value.0).collect(),
            prefixes: self.prefix.0.iter().map(|key| key.value.0).collect(),
            name: self.name.as_ref().map(|key| key.value.clone()),
            priorities: self.priority.map_or(Priorities::NEUTRAL, |key| key.value),
            class_type: self.class_type.map(|key| key.value).unwrap_or_default(),
            soft_preemption: self.soft_preemption.is_some_and(|key| key.value),
            protect: self.protect.map(|key| key.value),
            protect_bandwidth: self.protect_bandwidth.is_some_and(|key| key.value),
            // Naming a metric implies cspf, even if it is the default one.
            routing: self.routing.map(|key| key.value).or(self.metric.map(|_| Method::Cspf)),
            constraints: self.constraints(),
            timeout: FIRST_TIMEOUT,
            keep_up: true,
            ..Request::to(self.destination.value)
        }
    }

    fn constraints(&self) -> Constraints {
        let mask = |key: Option<Located<AdminGroups>>| key.map_or(0, |key| key.value.0);
        Constraints {
            metric: self.metric.map(|key| key.value).unwrap_or_default(),
            affinities: Affinities {
                exclude_any: mask(self.exclude),
                include_any: mask(self.include_any),
                include_all: mask(self.include_all),
            },
            excluded_nodes: self.exclude_nodes.0.iter().map(|key| key.value).collect(),
            excluded_links: self.exclude_links.0.iter().map(|key| key.value).collect(),
            hop_limit: self.hop_limit.map(|key| key.value.0),
        }
    }

    /// The offset of the first key that implies `cspf`.
    fn first_constraint(&self) -> Option<usize> {
        let masks = [self.include_any, self.include_all, self.exclude].map(offset);
        let lists = [&self.exclude_nodes, &self.exclude_links].map(List::offset);
        masks.into_iter().chain(lists).chain([offset(self.metric), offset(self.hop_limit)]).flatten().min()
    }

    /// The offset of the key that is to blame for a rejection of the request.
    pub(super) fn culprit(&self, rejection: &Rejection) -> usize {
        let culprit = match rejection {
            Rejection::BadName => self.name.as_ref().map(|key| key.offset),
            Rejection::TooManyHops => self.route.offset(),
            Rejection::BadBound | Rejection::RateOrInterval | Rejection::BoundBelowBurst(_) => offset(self.max_delay),
            Rejection::BadDeferral => offset(self.defer),
            Rejection::RouteAndMethod | Rejection::NoPeers | Rejection::ConstraintsNeedCspf(_) => {
                offset(self.routing).or(self.first_constraint())
            }
            Rejection::BadInterval => offset(self.interval),
            Rejection::BadBurst | Rejection::NoBound => offset(self.burst).or(offset(self.interval)),
            Rejection::BadPriorities => offset(self.priority),
            Rejection::NoTeClass(..) => offset(self.priority).or(offset(self.class_type)),
            Rejection::CannotBeSoft => offset(self.soft_preemption),
            Rejection::NoProtection => offset(self.protect_bandwidth),
            Rejection::TooMuchBandwidth => {
                let rates = [self.bandwidth, self.auto_bandwidth.map(|table| table.max)];
                offset(rates.into_iter().flatten().max_by_key(|key| key.value))
            }
            Rejection::TooManyExcluded => [&self.exclude_nodes, &self.exclude_links]
                .into_iter()
                .max_by_key(|list| list.0.len())
                .and_then(List::offset),
            Rejection::CannotFollowTraffic | Rejection::BadAutoRange => self.auto_bandwidth.map(|it| it.max.offset),
            Rejection::BadAutoInterval => self.auto_bandwidth.and_then(|it| offset(it.interval)),
            _ => None,
        };
        culprit.unwrap_or(self.destination.offset)
    }
}

pub(super) fn offset<T>(key: Option<Located<T>>) -> Option<usize> {
    key.map(|key| key.offset)
}
