//! The settings that a running switch can take anew.

use crate::engine::Engine;
use crate::tables::routing::Routing;
use crate::{LinkSettings, Rejection, Request, Scheduling, Security, Settings};

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ReloadError {
    #[error("only a restart can change {}", .0.join(", "))]
    NeedsRestart(Vec<&'static str>),
    #[error("cannot have a tunnel to {0}: {1}")]
    Tunnel(std::net::Ipv4Addr, Rejection),
}

impl Settings {
    /// In the words of the configuration file.
    fn fixed_parts_that_differ(&self, new: &Self) -> Vec<&'static str> {
        // Without `..`, so that a new setting cannot be overlooked here.
        let Self {
            router_id,
            switching,
            links,
            neighbors,
            ports,
            refresh_period,
            refresh_reduction,
            summary_refresh,
            long_refresh_period,
            hello_interval,
            egress_label,
            label_range,
            max_connections,
            processing_delay,
            resizing,
            enterprise,
            deferral,
            selection,
            security:
                Security { max_connections: per_neighbor, keys: _, replay_window: _, allowed_neighbors: _, max_rate: _ },
            started_at: _,
            interruptible_packets: _,
            relearns_timed_calls: _,
            fast_path: _,
            workers: _,
            seed: _,
        } = new;
        let is_same_link = |(old, new): (&LinkSettings, &LinkSettings)| {
            let bandwidth = if new.scheduling == Scheduling::None { old.bandwidth } else { new.bandwidth };
            *old == LinkSettings { bandwidth, largest_packet: old.largest_packet, ..new.clone() }
        };
        let same = [
            ("router_id", self.router_id == *router_id),
            ("switching", self.switching == *switching),
            ("the number of links", self.links.len() == links.len()),
            (
                "a [[link]], beyond its address and a bandwidth without a scheduler",
                self.links.iter().zip(links).all(is_same_link),
            ),
            ("a [[neighbor]]", self.neighbors == *neighbors),
            ("a [[port]]", self.ports == *ports),
            ("refresh_period", self.refresh_period == *refresh_period),
            ("refresh_reduction", self.refresh_reduction == *refresh_reduction),
            ("summary_refresh", self.summary_refresh == *summary_refresh),
            ("long_refresh_period", self.long_refresh_period == *long_refresh_period),
            ("hello_interval", self.hello_interval == *hello_interval),
            ("egress_label", self.egress_label == *egress_label),
            ("label_range", self.label_range == *label_range),
            ("max_connections", self.max_connections == *max_connections),
            ("neighbor_max_connections", self.security.max_connections == *per_neighbor),
            ("processing_delay", self.processing_delay == *processing_delay),
            ("enterprise_number", self.enterprise == *enterprise),
            ("queue resizing", self.resizing == *resizing),
            ("the keys for calls that wait", self.deferral == *deferral),
            ("the keys for route selection", self.selection == *selection),
        ];
        same.into_iter().filter(|&(_, is_same)| !is_same).map(|(name, _)| name).collect()
    }
}

impl Engine {
    /// For the control thread. After an error nothing has changed. Otherwise every engine must follow `routing` next.
    pub(crate) fn reload(
        &mut self,
        settings: &Settings,
        tunnels: Vec<Request>,
        routing: &Routing,
    ) -> Result<(), ReloadError> {
        let fixed = self.shared.settings.fixed_parts_that_differ(settings);
        if !fixed.is_empty() {
            return Err(ReloadError::NeedsRestart(fixed));
        }
        self.head.at(self.now).keep_only(tunnels, routing)?;
        self.shared.guard.follow(settings, self.now);
        self.shared.bandwidth.iter().zip(&settings.links).for_each(|(capacity, link)| capacity.resize(link.bandwidth));
        self.booking.has_freed = true;
        Ok(())
    }
}
