//! The links and nodes that have announced maintenance (RFC 4736, 6.3.2). Every tunnel's search prefers to avoid them.

use std::collections::VecDeque;

use rsvpx_datapath::time::Time;

use super::reroute_request::RerouteRequest;
use crate::selection::Obstacle;

/// With more obstacles than this, the one that was announced longest ago is forgotten.
const MAX_OBSTACLES: usize = 64;

#[derive(Default)]
pub(super) struct Maintenance {
    /// Each obstacle with the time at which it lapses, the soonest first.
    obstacles: VecDeque<(Obstacle, Time)>,
}

impl Maintenance {
    /// Takes any request, and registers the obstacle of one for maintenance.
    pub(super) fn register(&mut self, request: &RerouteRequest, now: Time) {
        let Some(new) = request.obstacle.as_ref().filter(|it| request.is_maintenance() && it.can_be_found()) else {
            return;
        };
        self.obstacles.retain(|(known, until)| *until > now && !known.is_like(new));
        if self.obstacles.len() == MAX_OBSTACLES {
            self.obstacles.pop_front();
        }
        self.obstacles.push_back((new.clone(), now + RerouteRequest::LIFETIME));
    }

    pub(super) fn obstacles(&self, now: Time) -> impl Iterator<Item = &Obstacle> {
        self.obstacles.iter().filter(move |(_, until)| *until > now).map(|(obstacle, _)| obstacle)
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use rsvpx_wire::ErrorCode;

    use super::*;

    #[test]
    fn the_latest_obstacles_are_kept_once_each_until_they_lapse() {
        let (mut maintenance, start) = (Maintenance::default(), Time::default());
        for node in (0..100).chain([99; 100]).map(Ipv4Addr::from_bits) {
            let obstacle = Some(Obstacle::Node(node));
            maintenance.register(&RerouteRequest { node, cause: ErrorCode::NODE_MAINTENANCE, obstacle }, start);
        }
        let latest: Vec<_> = (36..100).map(Ipv4Addr::from_bits).map(Obstacle::Node).collect();
        assert!(maintenance.obstacles(start).eq(&latest));
        assert_eq!(maintenance.obstacles(start + RerouteRequest::LIFETIME).count(), 0);
    }
}
