//! Which connections or tunnels a client wants to be shown.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use rsvpx_control::report::{Connection, Tunnel};
use serde::{Deserialize, Serialize};

use super::Subject;
use crate::config::address::optional_network;

/// A connection or a tunnel passes the filter if it meets every condition that is set.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Filter {
    #[serde(default, deserialize_with = "optional_network")]
    pub destination: Option<Ipv4Net>,
    #[serde(default, deserialize_with = "optional_network")]
    pub sender: Option<Ipv4Net>,
    /// The name of the incoming or the outgoing link.
    pub link: Option<String>,
    pub state: Option<String>,
    /// A text that the item's name must contain.
    pub name: Option<String>,
}

impl Filter {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub fn check(&self, subject: Subject) -> Result<(), String> {
        let states: &[&str] = match subject {
            Subject::Connections => &["waiting", "reserved", "established"],
            Subject::Tunnels if self.sender.is_some() => return Err("a tunnel's sender is always this switch".into()),
            Subject::Tunnels => &["signaling", "up", "waiting", "failed"],
            _ if self.is_empty() => return Ok(()),
            _ => return Err("only connections and tunnels can be filtered".into()),
        };
        let unknown = self.state.as_deref().filter(|state| !states.contains(state));
        unknown.map_or(Ok(()), |state| Err(format!("{state:?} is not a state; write one of {}", states.join(", "))))
    }

    pub(super) fn passes_connection(&self, it: &Connection) -> bool {
        self.sender.is_none_or(|net| net.contains(&it.sender))
            && self.passes(it.destination, &[Some(&it.in_link), it.out_link.as_ref()], it.state, it.name.as_deref())
    }

    pub(super) fn passes_tunnel(&self, it: &Tunnel) -> bool {
        self.passes(it.destination, &[it.out_link.as_ref()], it.state, it.name.as_deref())
    }

    fn passes(
        &self,
        destination: Ipv4Addr,
        links: &[Option<&String>],
        state: impl ToString,
        name: Option<&str>,
    ) -> bool {
        self.destination.is_none_or(|net| net.contains(&destination))
            && self.link.as_ref().is_none_or(|link| links.contains(&Some(link)))
            && self.state.as_ref().is_none_or(|wanted| *wanted == state.to_string())
            && self.name.as_ref().is_none_or(|part| name.is_some_and(|name| name.contains(part)))
    }
}
