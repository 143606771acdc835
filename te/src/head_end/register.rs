//! Links and nodes that every tunnel's search prefers to avoid for a time.

use std::collections::VecDeque;
use std::time::Duration;

use rsvpx_datapath::time::Time;

use crate::selection::Obstacle;

/// With more obstacles than this, the one that was noted longest ago is forgotten.
const MAX_OBSTACLES: usize = 64;

pub(super) struct ObstacleRegister {
    lifetime: Duration,
    /// Each obstacle with the time at which it lapses, the soonest first.
    obstacles: VecDeque<(Obstacle, Time)>,
}

impl ObstacleRegister {
    pub(super) fn new(lifetime: Duration) -> Self {
        Self { lifetime, obstacles: VecDeque::new() }
    }

    pub(super) fn note(&mut self, new: &Obstacle, now: Time) {
        if !new.can_be_found() {
            return;
        }
        self.obstacles.retain(|(known, until)| *until > now && !known.is_like(new));
        if self.obstacles.len() == MAX_OBSTACLES {
            self.obstacles.pop_front();
        }
        self.obstacles.push_back((new.clone(), now + self.lifetime));
    }

    pub(super) fn retain(&mut self, now: Time, mut stays: impl FnMut(&Obstacle) -> bool) {
        self.obstacles.retain(|(obstacle, until)| *until > now && stays(obstacle));
    }

    pub(super) fn obstacles(&self, now: Time) -> impl Iterator<Item = &Obstacle> {
        self.obstacles.iter().filter(move |(_, until)| *until > now).map(|(obstacle, _)| obstacle)
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    #[test]
    fn the_latest_obstacles_are_kept_once_each_until_they_lapse() {
        let (lifetime, start) = (Duration::from_mins(1), Time::default());
        let mut register = ObstacleRegister::new(lifetime);
        for node in (0..100).chain([99; 100]).map(Ipv4Addr::from_bits) {
            register.note(&Obstacle::Node(node), start);
        }
        let latest: Vec<_> = (36..100).map(Ipv4Addr::from_bits).map(Obstacle::Node).collect();
        assert!(register.obstacles(start).eq(&latest));
        assert_eq!(register.obstacles(start + lifetime).count(), 0);
    }
}
