//! What can be asked of the head end, and why it may not even try.

use std::net::Ipv4Addr;
use std::ops::RangeInclusive;
use std::time::Duration;

use ipnet::Ipv4Net;
use rsvpx_admission::{Bandwidth, ClassType, Extent, Priorities, Size, TeClasses};
use rsvpx_datapath::services::bypasses::Protect;
use rsvpx_datapath::{Method, Settings};
use rsvpx_wire::{RouteHop, Timing, TokenBucket};
use serde::{Deserialize, Serialize};

use crate::constraints::Constraints;
use crate::report::{self, tunnel_title};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Request {
    pub destination: Ipv4Addr,
    pub bandwidth: Bandwidth,
    /// The bound on the delay from this switch to the egress. With a bound, every hop polices the LSP.
    pub max_delay: Option<Duration>,
    pub burst: Option<Size>,
    /// For a real-time channel, in place of `bandwidth`: it sends at most `burst` in any such time.
    pub interval: Option<Duration>,
    /// The hops after this switch. From the last of them the LSP follows the routes. With `cspf`, the computed path
    /// passes these hops in order.
    pub route: Vec<RouteHop>,
    /// Traffic for these prefixes enters the LSP.
    pub prefixes: Vec<Ipv4Net>,
    pub name: Option<String>,
    pub priorities: Priorities,
    pub class_type: ClassType,
    /// Whether a node that preempts the LSP is asked to keep it forwarding while it moves (RFC 5712).
    pub soft_preemption: bool,
    /// `None` stands for `cspf` if there are constraints, for IP routing if there is a `route`, and otherwise for the
    /// switch's own method.
    pub routing: Option<Method>,
    pub constraints: Constraints,
    pub auto_bandwidth: Option<AutoBandwidth>,
    /// Which local protection the nodes of the route are asked for (RFC 4090).
    pub protect: Option<Protect>,
    /// Whether their backups are to guarantee the tunnel's bandwidth.
    pub protect_bandwidth: bool,
    /// `Some` for a bypass, which carries other LSPs around a failure.
    pub bypass: Option<BypassRole>,
    /// A window counts by the clock of one run, so a timed tunnel is not saved for the next.
    #[serde(skip)]
    pub schedule: Option<Schedule>,
    /// How long the Path may wait for room, at all hops together. With `None`, each switch applies its default.
    pub defer: Option<Duration>,
    /// How long to wait for an answer. A kept tunnel waits longer with each failure.
    pub timeout: Duration,
    /// Whether to try again, for ever, after a refusal or a fault.
    pub keep_up: bool,
}

/// Gets the tunnels that an order concerned, once its outcome is known and in force.
pub type Caller = Box<dyn FnOnce(Result<Vec<report::Tunnel>, Rejection>) + Send>;

/// How a tunnel's bandwidth follows its measured traffic.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct AutoBandwidth {
    pub min: Bandwidth,
    pub max: Bandwidth,
    /// How often the bandwidth is adjusted.
    pub interval: Duration,
    /// The least change that is worth a new LSP, as a share of the present bandwidth.
    pub threshold: f64,
}

impl AutoBandwidth {
    pub const USUAL_INTERVAL: Duration = Duration::from_mins(5);
    pub const USUAL_THRESHOLD: f64 = 0.1;
    const INTERVALS: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_hours(24 * 7);

    /// The bandwidth from `min` to `max` that is nearest to this one.
    pub(super) fn clamp(&self, bandwidth: Bandwidth) -> Bandwidth {
        bandwidth.max(self.min).min(self.max)
    }
}

/// What a bypass protects. Its destination is the merge point.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct BypassRole {
    pub next_hop: Ipv4Addr,
    pub protects: Protect,
    /// Whether the switch has made the bypass by itself.
    pub is_automatic: bool,
}

/// When a timed call wants its bandwidth.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Schedule {
    pub extent: Extent,
    /// How long after the order the call starts. With `None` it starts as soon as the answer can be back.
    pub start: Option<Duration>,
    /// How much later than `start` the call may start.
    pub wait: Duration,
    pub least_bandwidth: Option<Bandwidth>,
}

impl Request {
    pub const MAX_TUNNELS: usize = Settings::MAX_TUNNELS;
    /// The most prefixes of all tunnels together.
    pub const MAX_PREFIXES: usize = 16_384;
    pub const MAX_HOPS: usize = 64;
    /// In bytes.
    pub const MAX_NAME: usize = 64;
    pub const MAX_TIMEOUT: Duration = Duration::from_secs(120);
    /// Two full Ethernet frames.
    pub(crate) const DEFAULT_BURST: Size = Size(3000);
    /// RSVP's floating-point numbers are exact up to here.
    pub(crate) const MAX_BURST: Size = Size(16_000_000);
    /// The range of a bound and of an interval, which are signaled as 32 bits of microseconds.
    const TIMES: RangeInclusive<Duration> = Duration::from_micros(1)..=Duration::from_hours(1);

    /// For a connection that reserves nothing and follows the routes.
    pub fn to(destination: Ipv4Addr) -> Self {
        Self {
            destination,
            bandwidth: Bandwidth::ZERO,
            max_delay: None,
            burst: None,
            interval: None,
            route: Vec::new(),
            prefixes: Vec::new(),
            name: None,
            priorities: Priorities::NEUTRAL,
            class_type: ClassType::ZERO,
            soft_preemption: false,
            routing: None,
            constraints: Constraints::default(),
            auto_bandwidth: None,
            protect: None,
            protect_bandwidth: false,
            bypass: None,
            schedule: None,
            defer: None,
            timeout: Duration::from_secs(10),
            keep_up: false,
        }
    }

    /// What is wrong with the request whatever the state of the switch.
    pub fn check(&self) -> Result<(), Rejection> {
        let is_number = |name: &String| name.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
        if self.name.as_ref().is_some_and(|name| name.len() > Self::MAX_NAME || is_number(name)) {
            Err(Rejection::BadName)
        } else if self.priorities != Priorities::signaled(self.priorities.setup, self.priorities.holding) {
            Err(Rejection::BadPriorities)
        } else if !self.route.is_empty() && !matches!(self.method(), Method::Ip | Method::Cspf) {
            Err(Rejection::RouteAndMethod)
        } else if self.route.len() > Self::MAX_HOPS {
            Err(Rejection::TooManyHops)
        } else if self.rate().bytes_per_second() > TokenBucket::MAX_RATE {
            Err(Rejection::TooMuchBandwidth)
        } else if self.timeout.is_zero() || self.timeout > Self::MAX_TIMEOUT {
            Err(Rejection::BadTimeout)
        } else if self.defer.is_some_and(|bound| bound > *Self::TIMES.end()) {
            Err(Rejection::BadDeferral)
        } else if self.soft_preemption && (self.schedule.is_some() || self.max_delay.is_some()) {
            Err(Rejection::CannotBeSoft)
        } else if self.protect_bandwidth && self.protect.is_none() {
            Err(Rejection::NoProtection)
        } else if self.class_type != ClassType::ZERO && self.schedule.is_some() {
            Err(Rejection::TimedWithClassType)
        } else {
            self.check_schedule().and(self.check_delay()).and(self.check_constraints()).and(self.check_auto_bandwidth())
        }
    }

    fn check_constraints(&self) -> Result<(), Rejection> {
        let Constraints { excluded_nodes, excluded_links, hop_limit, affinities, .. } = &self.constraints;
        // Every hop checks the affinities in the Path, so those need no computation.
        let needs_cspf = self.constraints != Constraints { affinities: *affinities, ..Constraints::default() };
        Err(if let Some(method) = self.routing.filter(|&method| needs_cspf && method != Method::Cspf) {
            Rejection::ConstraintsNeedCspf(method)
        } else if excluded_nodes.len().max(excluded_links.len()) > Constraints::MAX_EXCLUDED {
            Rejection::TooManyExcluded
        } else if *hop_limit == Some(0) {
            Rejection::BadHopLimit
        } else {
            return Ok(());
        })
    }

    fn check_auto_bandwidth(&self) -> Result<(), Rejection> {
        let Some(AutoBandwidth { min, max, interval, threshold }) = self.auto_bandwidth else { return Ok(()) };
        Err(if self.schedule.is_some() || self.max_delay.is_some() {
            Rejection::CannotFollowTraffic
        } else if min > max || max == Bandwidth::ZERO {
            Rejection::BadAutoRange
        } else if max.bytes_per_second() > TokenBucket::MAX_RATE {
            Rejection::TooMuchBandwidth
        } else if !AutoBandwidth::INTERVALS.contains(&interval) {
            Rejection::BadAutoInterval
        } else if !(0.0..=1.0).contains(&threshold) {
            Rejection::BadAutoThreshold
        } else {
            return Ok(());
        })
    }

    /// RFC 4124, 4.3.3: the class type must form a TE-class with each of the two priorities.
    pub fn check_te_class(&self, te_classes: TeClasses) -> Result<(), Rejection> {
        let priorities = [self.priorities.setup, self.priorities.holding];
        let stray = priorities.into_iter().find(|&priority| !te_classes.allows(self.class_type, priority));
        stray.map_or(Ok(()), |priority| Err(Rejection::NoTeClass(self.class_type, priority)))
    }

    fn check_schedule(&self) -> Result<(), Rejection> {
        let Some(Schedule { extent, start, wait, least_bandwidth }) = self.schedule else { return Ok(()) };
        let least = least_bandwidth.unwrap_or(self.bandwidth);
        let longest = extent.at(least).filter(|longest| !longest.is_zero()).unwrap_or(Duration::MAX);
        Err(if self.max_delay.is_some() || self.defer.is_some() {
            Rejection::TimedAndMore
        } else if least == Bandwidth::ZERO || least > self.bandwidth {
            Rejection::BadRates
        } else if longest.max(start.unwrap_or_default().saturating_add(wait)) > Timing::LONGEST - *Self::TIMES.end() {
            Rejection::BadTimes
        } else {
            return Ok(());
        })
    }

    /// How long an answer may take.
    pub fn patience(&self) -> Duration {
        self.timeout + self.defer.unwrap_or_default()
    }

    fn check_delay(&self) -> Result<(), Rejection> {
        let Some(bound) = self.max_delay else {
            return if self.burst.is_some() || self.interval.is_some() { Err(Rejection::NoBound) } else { Ok(()) };
        };
        let least = self.bucket().burst_time();
        Err(if !Self::TIMES.contains(&bound) {
            Rejection::BadBound
        } else if self.interval.is_some_and(|interval| !Self::TIMES.contains(&interval)) {
            Rejection::BadInterval
        } else if self.burst.is_some_and(|burst| burst.0 == 0 || burst > Self::MAX_BURST) {
            Rejection::BadBurst
        } else if self.interval.is_some() == (self.bandwidth > Bandwidth::ZERO) {
            Rejection::RateOrInterval
        } else if self.interval.is_none() && bound < least {
            Rejection::BoundBelowBurst(least)
        } else {
            return Ok(());
        })
    }

    /// How the log names the tunnel.
    pub(super) fn title(&self, id: u16) -> String {
        tunnel_title(id, self.name.as_deref(), self.destination)
    }

    pub fn rate(&self) -> Bandwidth {
        self.interval.map_or(self.bandwidth, |interval| self.burst().per(interval))
    }

    pub(super) fn burst(&self) -> Size {
        self.burst.unwrap_or(Self::DEFAULT_BURST)
    }

    /// A bound is signaled as S + b/r, with p = r = R.
    pub(super) fn bucket(&self) -> TokenBucket {
        /// In bytes. Nothing polices an LSP by it.
        const NOMINAL_DEPTH: f32 = 1000.0;
        let (mut rate, max_packet_size) = (self.rate().bytes_per_second(), u16::MAX.into());
        // A bucket that filled a little too slowly would in the end drop a packet of a channel that keeps its pace.
        if self.max_delay.is_some() && Bandwidth::from_bytes_per_second(rate) < self.rate() {
            rate = rate.next_up();
        }
        let plain = TokenBucket { rate, depth: NOMINAL_DEPTH, peak: rate, max_packet_size, ..TokenBucket::default() };
        let Some(bound) = self.max_delay else { return plain };
        let bucket = TokenBucket { depth: self.burst().0 as f32, guaranteed_rate: Some(rate), ..plain };
        TokenBucket { slack: bound.saturating_sub(bucket.burst_time()).as_micros() as u32, ..bucket }
    }
}

impl Request {
    pub(super) fn method(&self) -> Method {
        self.routing.unwrap_or_default()
    }

    /// The request with this bandwidth, or with the nearest that its auto-bandwidth allows.
    pub(super) fn at_nearest(&self, bandwidth: Bandwidth) -> Self {
        Self { bandwidth: self.auto_bandwidth.map_or(bandwidth, |auto| auto.clamp(bandwidth)), ..self.clone() }
    }

    pub(super) fn is_automatic_bypass(&self) -> bool {
        self.bypass.is_some_and(|role| role.is_automatic)
    }

    /// Whether two LSPs of the tunnel share their bandwidth. A place in a queue is not shared, nor is a window.
    pub(super) fn is_shared(&self) -> bool {
        self.max_delay.is_none() && self.schedule.is_none()
    }

    /// Whether a route that was selected for this request keeps to what the other asks of a route.
    pub(super) fn is_routed_like(&self, other: &Self) -> bool {
        (self.routing, &self.route, &self.constraints) == (other.routing, &other.route, &other.constraints)
    }

    /// The routing method at a switch whose own method is `usual`.
    pub fn method_or(&self, usual: Method) -> Method {
        match self.routing {
            Some(method) => method,
            None if self.constraints != Constraints::default() => Method::Cspf,
            None if self.route.is_empty() => usual,
            None => Method::Ip,
        }
    }
}

/// What is to be different about a tunnel.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Change {
    pub bandwidth: Option<Bandwidth>,
    pub route: Option<Vec<RouteHop>>,
    /// Whether the tunnel looks for a better path, and moves if there is one.
    pub reoptimize: bool,
}

/// Which tunnels an order is about.
#[derive(Clone, Debug, PartialEq)]
pub enum TunnelSelector {
    Id(u16),
    Name(String),
    /// The only tunnel to this destination that is no bypass.
    Destination(Ipv4Addr),
    /// All but the bypasses that the switch has made by itself.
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
    #[error("a burst or an interval counts only with a delay bound; give that too")]
    NoBound,
    #[error("a delay bound is from 1us to 1h")]
    BadBound,
    #[error("an interval is from 1us to 1h")]
    BadInterval,
    #[error("a burst is from 1B to {}", Request::MAX_BURST)]
    BadBurst,
    #[error("a delay bound needs either a bandwidth or an interval, and not both")]
    RateOrInterval,
    #[error(
        "the delay bound cannot be less than burst / bandwidth, which is {0:?}; ask for a smaller burst or more bandwidth"
    )]
    BoundBelowBurst(Duration),
    #[error("a priority is from 0 (the highest) to 7, and the one to set up is not higher than the one to hold")]
    BadPriorities,
    #[error("no [[te_class]] has class type {0} with priority {1}; choose another priority or class type")]
    NoTeClass(ClassType, u8),
    #[error("soft preemption is not for a timed call or a delay bound, whose promise ends with its bandwidth")]
    CannotBeSoft,
    #[error("bandwidth protection is part of link or node protection; ask for one of those too")]
    NoProtection,
    #[error("a timed call has no class type; it books the link as a whole")]
    TimedWithClassType,
    #[error("a tunnel has either a route or a routing method, and not both; only cspf takes hops to pass")]
    RouteAndMethod,
    #[error(
        "route selection needs another rsvpx switch; give a [[link]] its `peer`, or use cspf, min-hop, spf-N or lcc with [frr]"
    )]
    NoPeers,
    #[error("only cspf keeps to a metric, a hop limit, or excluded nodes and links, and the routing method is {0}")]
    ConstraintsNeedCspf(Method),
    #[error("a tunnel excludes at most {0} nodes and {0} links", Constraints::MAX_EXCLUDED)]
    TooManyExcluded,
    #[error("a hop limit is at least 1")]
    BadHopLimit,
    #[error("auto-bandwidth is not for a timed call or a delay bound, whose promise depends on its bandwidth")]
    CannotFollowTraffic,
    #[error("the `max` of auto-bandwidth is above zero, and not below its `min`")]
    BadAutoRange,
    #[error("the `interval` of auto-bandwidth is from 1s to 7 days")]
    BadAutoInterval,
    #[error("the `threshold` of auto-bandwidth is from 0% to 100%")]
    BadAutoThreshold,
    #[error("a call can be deferred for at most 1h")]
    BadDeferral,
    #[error("a timed call has no delay bound and is not deferred; it has its own wait")]
    TimedAndMore,
    #[error("a timed call needs a bandwidth above zero; a least bandwidth, if given, is above zero and no higher")]
    BadRates,
    #[error("a timed call has a size or duration above zero, lasts at most 365 days, and starts within 365 days")]
    BadTimes,
    #[error("tunnel {0} is timed, and cannot be changed; ask for another")]
    Timed(u16),
    #[error("tunnel {0} is being set up or changed; try again when that is done")]
    UnderWay(u16),
    #[error("tunnel {0} has no path to compute, since its routing method is {1}; give it a route to move it")]
    NothingToCompute(u16, Method),
    #[error("tunnel {0} follows its traffic from {1} to {2}; ask for a bandwidth in that range")]
    OutsideAutoRange(u16, Bandwidth, Bandwidth),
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
