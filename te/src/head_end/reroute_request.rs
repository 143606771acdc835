//! The ways in which a node asks a head end to move an LSP: RFC 5710, RFC 5712, RFC 4736 and RFC 4090.

use std::fmt;
use std::net::Ipv4Addr;
use std::time::Duration;

use rsvpx_wire::{Class, ErrorCode, ErrorSpec, Message, ProtectionFlags, Route};

use crate::selection::{NamedRoute, Obstacle};

#[derive(Clone, Debug, PartialEq)]
pub(super) struct RerouteRequest {
    pub(super) node: Ipv4Addr,
    pub(super) cause: ErrorCode,
    pub(super) obstacle: Option<Obstacle>,
}

impl RerouteRequest {
    /// No message says that maintenance is over, so a request lapses this long after it was last heard.
    pub(super) const LIFETIME: Duration = Duration::from_mins(10);

    /// `None` for a PathErr that asks for no move.
    pub(super) fn of_path_err(message: &Message<'_>, named: NamedRoute<'_>) -> Option<Self> {
        let ErrorSpec { node, error: cause, .. } = message.error()?;
        let interface = message.object(Class::ErrorSpec).and_then(ErrorSpec::interface_of).map(|it| named.link_at(it));
        let obstacle = match cause {
            ErrorCode::PREFERABLE_PATH => None,
            ErrorCode::SOFT_PREEMPTION | ErrorCode::LOCALLY_REPAIRED => Some(named.link_after(node)),
            ErrorCode::LINK_MAINTENANCE => interface.or_else(|| Some(named.link_at(node))),
            ErrorCode::NODE_MAINTENANCE => Some(Obstacle::Node(node)),
            _ if cause.is_reroute() => interface.or(Some(Obstacle::Node(node))),
            _ => return None,
        };
        Some(Self { node, cause, obstacle })
    }

    /// A Resv's recorded route shows a local repair too, in case the PathErr was lost (RFC 4090, 6.5).
    pub(super) fn of_recorded_route(route: Route<'_>, named: NamedRoute<'_>) -> Option<Self> {
        let node = route.recorded_nodes().find(|node| node.protection.has(ProtectionFlags::IN_USE))?.name();
        Some(Self { node, cause: ErrorCode::LOCALLY_REPAIRED, obstacle: Some(named.link_after(node)) })
    }

    /// Whether the obstacle is about to stop, and so concerns every LSP and not only the one that the request names.
    pub(super) fn is_maintenance(&self) -> bool {
        !matches!(self.cause, ErrorCode::SOFT_PREEMPTION | ErrorCode::LOCALLY_REPAIRED | ErrorCode::PREFERABLE_PATH)
    }

    pub(super) fn is_soft_preemption(&self) -> bool {
        self.cause == ErrorCode::SOFT_PREEMPTION
    }
}

impl fmt::Display for RerouteRequest {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} reports: {}", self.node, self.cause)
    }
}
