//! The tunnels that are bypasses. The control thread decides which there are, and the head end keeps them up.

use std::net::Ipv4Addr;

use rsvpx_admission::Bandwidth;
use rsvpx_datapath::Method;
use rsvpx_datapath::services::bypasses::{BypassConstraints, Protect};
use rsvpx_datapath::tables::routing::Routing;
use rsvpx_wire::Label;

use super::request::{BypassRole, Rejection, Request};
use super::state::HeadEnd;
use super::tunnel::{TunnelPhase, TunnelRecord};

pub struct BypassTunnel {
    pub id: u16,
    pub name: Option<String>,
    pub role: BypassRole,
    pub merge_point: Ipv4Addr,
    pub constraints: BypassConstraints,
    pub bandwidth: Bandwidth,
    pub state: BypassTunnelState,
    /// Whether a new LSP is about to replace the present one.
    pub is_changing: bool,
}

pub enum BypassTunnelState {
    /// The tunnel has not failed yet.
    Pending,
    Up {
        entry: Label,
        path_mtu: u32,
        /// The addresses that its nodes have recorded.
        route: Vec<Ipv4Addr>,
    },
    Down,
}

impl Request {
    /// For a bypass whose path `cspf` finds around what the bypass protects.
    pub fn for_bypass(role: BypassRole, merge_point: Ipv4Addr) -> Self {
        let mut request =
            Self { bypass: Some(role), routing: Some(Method::Cspf), keep_up: true, ..Self::to(merge_point) };
        match role.protects {
            Protect::Link => request.constraints.excluded_links.push(role.next_hop),
            Protect::Node => request.constraints.excluded_nodes.push(role.next_hop),
        }
        request
    }
}

impl TunnelRecord {
    fn as_bypass(&self) -> Option<BypassTunnel> {
        let (request, constraints) = (&self.request, &self.request.constraints);
        let state = match &self.stage {
            TunnelPhase::Up(lsp) => {
                let route = lsp.route.iter().map(|hop| hop.address).collect();
                BypassTunnelState::Up { entry: lsp.entry, path_mtu: lsp.path_mtu, route }
            }
            _ if self.failure.is_none() => BypassTunnelState::Pending,
            _ => BypassTunnelState::Down,
        };
        Some(BypassTunnel {
            id: self.id,
            name: request.name.clone(),
            role: request.bypass?,
            merge_point: request.destination,
            constraints: BypassConstraints { affinities: constraints.affinities, hop_limit: constraints.hop_limit },
            bandwidth: request.bandwidth,
            state,
            is_changing: self.successor.is_some(),
        })
    }
}

impl HeadEnd {
    /// Returns the tunnel's ID.
    pub fn add_bypass(&mut self, request: Request, routing: &Routing) -> Result<u16, Rejection> {
        self.check_beside(&request, routing, |_| true, (self.tunnels.len() + 1, self.by_prefix.len()))?;
        Ok(self.add(request, Box::new(drop)))
    }

    pub fn bypasses(&self) -> impl Iterator<Item = BypassTunnel> {
        self.bypass_ids.iter().filter_map(|id| self.tunnels[id].as_bypass())
    }

    pub(crate) fn has_bypass_news(&self) -> bool {
        self.has_bypass_news
    }

    /// Whether anything has happened to a bypass, or to the database, since the last call.
    pub fn take_bypass_news(&mut self) -> bool {
        std::mem::take(&mut self.has_bypass_news)
    }
}
