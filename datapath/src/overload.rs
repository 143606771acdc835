//! What is given up when more comes than the switch can do: new calls, and the excess of whoever floods the control thread.

use std::time::Duration;

use rsvpx_wire::MessageType;

use crate::LinkId;
use crate::engine::{Arrival, Engine, Inbound};
use crate::time::Time;

/// A port's receive queue may fill this far with a burst. Once it has, it is kept short, so that it outlasts a pause.
const BURST_FILL: f32 = 0.75;
const STANDING_FILL: f32 = 0.125;
const MEMORY: Duration = Duration::from_millis(100);

/// In bytes. No message counts for less than the last.
const NEIGHBOR_SHARE: u32 = 32 << 10;
const LINK_SHARE: u32 = 4 * NEIGHBOR_SHARE;
const LEAST_COST: u32 = 128;

const NEIGHBOR_BUCKETS: usize = 512;

#[derive(Default)]
pub(crate) struct Backlog {
    strained_until: Time,
}

impl Backlog {
    /// `fill` is the share of the receive queue that is in use.
    pub(crate) fn is_too_long(&mut self, fill: f32, now: Time) -> bool {
        let is_too_long = fill > if now < self.strained_until { STANDING_FILL } else { BURST_FILL };
        if is_too_long {
            self.strained_until = now + MEMORY;
        }
        is_too_long
    }
}

/// What each has sent to the control thread since that began to lag. Neighbours go by a hash of their MAC.
pub(crate) struct Shares {
    is_counting: bool,
    /// Hellos are counted apart, so that a busy neighbour does not pass for a dead one.
    by_link: [[u32; 2]; LinkId::COUNT],
    by_neighbor: [[u32; 2]; NEIGHBOR_BUCKETS],
}

impl Shares {
    pub(crate) const NONE: Self = Self { is_counting: false, by_link: [[0; 2]; _], by_neighbor: [[0; 2]; _] };
}

impl Engine {
    /// Says whether the frames that it is given from now on come from a queue that is too long.
    #[inline]
    pub fn set_overloaded(&mut self, is_overloaded: bool) {
        self.is_overloaded = is_overloaded;
    }

    /// For the session's owner. Refreshes, answers and teardowns are never given up.
    #[inline(always)]
    pub(crate) fn sheds(&self, inbound: &Inbound<'_>) -> bool {
        inbound.arrival.is_backlogged
            && inbound.header.kind() == MessageType::Path
            && inbound.session.is_none_or(|session| self.state.find_session(session, inbound.hash).is_none())
    }

    /// The last quarter of the ring to the control thread is shared out.
    pub(crate) fn is_within_its_share(&mut self, arrival: &Arrival, length: usize, is_hello: bool) -> bool {
        if !self.mail.is_congested(self.shared.software()) {
            self.shares.is_counting = false;
            return true;
        }
        if !self.shares.is_counting {
            self.shares = Shares { is_counting: true, ..Shares::NONE };
        }
        let link = arrival.segment.link;
        let neighbor = self.shared.keyed_hash((link.0, arrival.source_mac.0)) as usize % NEIGHBOR_BUCKETS;
        let [of_link, of_neighbor] = [&mut self.shares.by_link[link.index()], &mut self.shares.by_neighbor[neighbor]]
            .map(|used| &mut used[usize::from(is_hello)]);
        let is_within = *of_link < LINK_SHARE && *of_neighbor < NEIGHBOR_SHARE;
        if is_within {
            [of_link, of_neighbor].into_iter().for_each(|used| *used += LEAST_COST.max(length as u32));
        }
        is_within || link == LinkId::HEAD_END
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_is_absorbed_and_a_standing_queue_is_cut_short() {
        let mut backlog = Backlog::default();
        let looks = [(0, 0.7), (1, 0.8), (2, 0.2), (3, 0.1), (90, 0.2), (200, 0.7)];
        let verdicts = looks.map(|(ms, fill)| backlog.is_too_long(fill, Time::after_start(Duration::from_millis(ms))));
        assert_eq!(verdicts, [false, true, true, false, true, false]);
    }
}
