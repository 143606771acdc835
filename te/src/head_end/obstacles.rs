//! Which obstacles a search for a route avoids, and in which order it gives them up.

use rsvpx_datapath::Method;

use super::leniency::{Leniency, Passed};
use super::state::HeadEnd;
use super::tunnel::{LspOrder, LspRole, Purpose};
use crate::selection::Obstacle;

impl HeadEnd {
    pub(super) fn obstacles(&self, id: u16, leniency: Leniency) -> Vec<Obstacle> {
        let binding = self.tunnels[&id].reroute.requests().filter(|request| match request.is_maintenance() {
            true => leniency.maintenance < Passed::All,
            false => !leniency.passes_lost_links,
        });
        let registered = self.maintenance.obstacles(self.now).filter(|_| leniency.maintenance == Passed::Nothing);
        let lost = self.tunnels[&id].search.suspects.iter().chain(self.failed_links.obstacles(self.now));
        let lost = lost.filter(|_| !leniency.passes_lost_links);
        let mut obstacles = Vec::new();
        for obstacle in binding.filter_map(|request| request.obstacle.as_ref()).chain(registered).chain(lost) {
            if !obstacles.contains(obstacle) {
                obstacles.push(obstacle.clone());
            }
        }
        obstacles
    }

    /// The next leniency that the LSP may have, and that makes a difference to its search.
    pub(super) fn next_leniency(&self, id: u16, role: LspRole) -> Option<Leniency> {
        let tunnel = &self.tunnels[&id];
        let LspOrder { request, search, .. } = tunnel.order(role);
        if search.obstacles.is_empty() || matches!(request.method(), Method::Ip | Method::Bdp | Method::Flood) {
            return None;
        }
        if tunnel.purpose(role) == Some(Purpose::Reoptimization) {
            return None;
        }
        let most = if role == LspRole::Present || tunnel.reroute.is_urgent() {
            Passed::All
        } else if tunnel.reroute.is_for_maintenance() {
            // A move from one node under maintenance to another would only be followed by the move back.
            Passed::Nothing
        } else {
            Passed::Registered
        };
        let mut allowed = Leniency::all().filter(|&it| it > search.leniency && it.maintenance <= most);
        // Several leniencies may come to the same obstacles, and a preempted LSP has no time to try those twice.
        let stricter = Leniency::all().filter(|&it| role == LspRole::Successor && it < search.leniency);
        let tried: Vec<_> = stricter.map(|it| self.obstacles(id, it)).chain([search.obstacles.clone()]).collect();
        allowed.find(|&it| !tried.contains(&self.obstacles(id, it)))
    }
}
