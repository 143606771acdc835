//! The tunnels that go on after a graceful restart. No neighbour knows their prefixes or their orders, so the switch
//! saves them itself. A restored tunnel is up at once, on the last run's entry of the fabric.

use std::time::Duration;

use rsvpx_admission::Bandwidth;
use rsvpx_wire::{Label, Step};
use serde::{Deserialize, Serialize};

use super::request::Request;
use super::state::HeadEnd;
use super::tunnel::{Lsp, RouteSearch, TunnelRecord};
use crate::selection::FoundRoute;

/// The restored tunnels send their Paths this far apart, so that they do not fill a neighbour's queues.
const PACE: Duration = Duration::from_micros(50);

#[derive(Serialize, Deserialize)]
pub struct SavedTunnel {
    request: Request,
    /// The bandwidth that was ordered. The request's may have followed the traffic since.
    ordered: Bandwidth,
    lsp: Option<SavedLsp>,
}

#[derive(Serialize, Deserialize)]
struct SavedLsp {
    id: u16,
    entry: Label,
    path_mtu: u32,
    /// The selected route, and the greatest length of a steered one.
    route: Option<(Vec<Step>, u32)>,
}

impl TunnelRecord {
    fn to_saved(&self) -> Option<SavedTunnel> {
        let route = self.search.found.as_ref().map(|found| (found.steps.clone(), found.longest));
        let lsp = self.stage.ingress().map(|(entry, path_mtu)| SavedLsp { id: self.lsp_id, entry, path_mtu, route });
        self.timed.is_none().then(|| SavedTunnel { request: self.request.clone(), ordered: self.meter.ordered, lsp })
    }
}

impl HeadEnd {
    /// One tunnel that has changed since it was last taken, with its ID. `None` in its place says that it is gone.
    pub fn take_unsaved(&mut self) -> Option<(u16, Option<SavedTunnel>)> {
        let id = self.unsaved.pop_first()?;
        Some((id, self.tunnels.get(&id).and_then(TunnelRecord::to_saved)))
    }

    /// Takes a tunnel of the last run, before any other is added.
    pub fn restore(&mut self, id: u16, SavedTunnel { request, ordered, lsp }: SavedTunnel) {
        let mut tunnel = TunnelRecord::new(id, request, Box::new(drop), self.now);
        tunnel.meter.ordered = ordered;
        let due = self.now + PACE * self.tunnels.len() as u32;
        self.insert(tunnel);
        // The last run may have ended between a change of the fabric and the saving of that change.
        let lsp = lsp.filter(|lsp| self.shared.fabric.ingress(lsp.entry).is_some() && self.lsp_ids.insert(lsp.id));
        if let Some(SavedLsp { id: lsp_id, entry, path_mtu, route }) = lsp {
            let found = route.map(|(steps, longest)| FoundRoute { steps, longest, ..FoundRoute::default() });
            let tunnel = self.tunnel(id);
            (tunnel.lsp_id, tunnel.search) = (lsp_id, RouteSearch { found, ..RouteSearch::default() });
            tunnel.refresh_at = due;
            let lsp = Lsp {
                entry,
                path_mtu,
                route: Vec::new(),
                own_delay_us: None,
                granted_delay_us: None,
                setup_time: Duration::ZERO,
                expires_at: self.shared.recovery.ends_at(),
                own_protection: None,
                is_retained: true,
            };
            self.set_up(id, lsp);
        }
        self.set_timer(id, due);
    }
}
