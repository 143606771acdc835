//! The ways to choose a route, and their settings.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Method {
    /// By the longest prefix, as IP packets go.
    #[default]
    Ip,
    MinHop,
    /// Up to so many tries, each without the links that have refused.
    Spf(u8),
    Lcc,
    Bdp,
    Probe,
    Flood,
    /// The shortest path that meets the tunnel's constraints.
    Cspf,
}

impl Method {
    pub(crate) const MAX_TRIES: u8 = 16;
    const NAMED: [(&str, Self); 7] = [
        ("ip", Self::Ip),
        ("cspf", Self::Cspf),
        ("min-hop", Self::MinHop),
        ("lcc", Self::Lcc),
        ("bdp", Self::Bdp),
        ("probe", Self::Probe),
        ("flood", Self::Flood),
    ];

    /// Whether a switch has a source for what the method needs to know.
    pub fn is_possible(self, has_peers: bool, has_igp: bool) -> bool {
        match self {
            Self::Ip => true,
            Self::Cspf | Self::MinHop | Self::Spf(_) | Self::Lcc => has_peers || has_igp,
            Self::Bdp | Self::Probe | Self::Flood => has_peers,
        }
    }
}

impl FromStr for Method {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.trim().to_lowercase();
        let tries = name
            .strip_prefix("spf-")
            .and_then(|tries| tries.parse().ok())
            .filter(|tries| (1..=Self::MAX_TRIES).contains(tries));
        let method = Self::NAMED
            .into_iter()
            .find(|(known, _)| *known == name)
            .map(|(_, method)| method)
            .or(tries.map(Self::Spf));
        method.ok_or_else(|| {
            format!(
                "{text:?} is not a routing method; write ip, cspf, min-hop, spf-1 to spf-{}, lcc, bdp, probe or flood",
                Self::MAX_TRIES
            )
        })
    }
}

impl fmt::Display for Method {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Spf(tries) => write!(out, "spf-{tries}"),
            _ => out.write_str(Self::NAMED.into_iter().find(|(_, method)| method == self).map_or("", |(name, _)| name)),
        }
    }
}

impl TryFrom<String> for Method {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Method> for String {
    fn from(method: Method) -> Self {
        method.to_string()
    }
}

/// Which end of a flood picks the path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Chooser {
    #[default]
    Destination,
    Source,
}

/// The routing protocol that carries the network's traffic-engineering database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase")]
pub enum Igp {
    #[strum(to_string = "OSPF")]
    Ospf,
    #[strum(to_string = "IS-IS")]
    Isis,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SelectionSettings {
    /// The method for a tunnel that names neither a method nor a route.
    pub method: Method,
    /// The IGP that fills the link-state database, if there is one.
    pub igp: Option<Igp>,
    /// How often each `cspf` tunnel looks for a better path. With `None`, a tunnel looks only on request.
    pub reoptimize_period: Option<Duration>,
    pub update_period: Option<Duration>,
    /// How long the choosing end waits for more copies or probes, after the first.
    pub gathering_time: Duration,
    /// A search ends after this, and its holds expire.
    pub search_timeout: Duration,
    pub chooser: Chooser,
    pub max_hops: u8,
    /// With this limit, a flood takes at most so many hops more than the fewest.
    pub max_detour: Option<u8>,
    /// How many copies of a flood a switch sends on over links with queues, even if a better copy has passed.
    pub max_copies: u8,
    pub probes: u8,
    /// The most tuples for each destination in a distance vector.
    pub tuples: u8,
}

impl SelectionSettings {
    pub const MAX_HOPS: u8 = rsvpx_wire::MAX_STEPS as u8;
    pub const MAX_CHOICES: u8 = 16;

    pub fn update_period(&self) -> Duration {
        self.update_period.unwrap_or(Duration::from_secs(5))
    }
}

impl Default for SelectionSettings {
    fn default() -> Self {
        Self {
            method: Method::Ip,
            igp: None,
            reoptimize_period: Some(Duration::from_mins(5)),
            update_period: None,
            gathering_time: Duration::from_millis(20),
            search_timeout: Duration::from_secs(1),
            chooser: Chooser::Destination,
            max_hops: 16,
            max_detour: None,
            max_copies: 3,
            probes: 6,
            tuples: 6,
        }
    }
}
