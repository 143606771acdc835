//! The tunnels that go on after a graceful restart. No neighbour knows their prefixes or their orders, so the switch
//! saves them itself. A restored tunnel is up at once, on the last run's entry of the fabric.

use std::time::Duration;

use rsvpx_admission::Bandwidth;
use rsvpx_wire::{Label, Step};
use serde::{Deserialize, Serialize};

use super::request::{Rejection, Request};
use super::state::HeadEnd;
use super::tunnel::{Lsp, RouteSearch, TunnelRecord};
use crate::selection::FoundRoute;

/// The first Path waits for the Hellos, which tell the neighbours of the restart, and show whether they restart too.
const FIRST_PATH: Duration = Duration::from_millis(500);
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
    pub fn restore(&mut self, id: u16, SavedTunnel { request, ordered, lsp }: SavedTunnel) -> Result<(), Rejection> {
        request.check()?;
        let mut tunnel = TunnelRecord::new(id, request, Box::new(drop), self.now);
        tunnel.meter.ordered = ordered;
        let due = self.now + FIRST_PATH + PACE * self.tunnels.len() as u32;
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
        self.has_restored = true;
        Ok(())
    }

    /// The file may have taken over the name or a prefix of a tunnel that a client had asked the last run for. The file
    /// wins, or the switch could not start: the tunnel becomes one of the file's, and goes on if it is like the wanted one.
    pub(super) fn yield_restored_tunnels(&mut self, wanted: &[Request]) {
        for request in wanted.iter().take_while(|_| self.has_restored) {
            let by_name = request.name.iter().filter_map(|name| self.by_name.get(name));
            for id in by_name.chain(request.prefixes.iter().filter_map(|prefix| self.by_prefix.get(prefix))) {
                if let Some(TunnelRecord { request: restored, .. }) = self.tunnels.get_mut(id) {
                    (restored.keep_up, restored.timeout) = (true, request.timeout);
                }
            }
        }
        self.has_restored = false;
    }
}
