//! What is given up when more comes than the switch can do: new calls, and the excess of whoever floods the control
//! thread.

use std::time::Duration;

use rsvpx_wire::MessageType;

use super::inbound::Inbound;
use crate::link::LinkId;
use crate::tables::state::StateTable;
use crate::time::Time;

/// A burst may fill a port's receive queue this far before new calls are shed.
const BURST_FILL: f32 = 0.75;
/// For [`STRAIN_TIME`] after that, the queue is kept this short, so that it has room for a pause of the worker.
const STANDING_FILL: f32 = 0.125;
const STRAIN_TIME: Duration = Duration::from_millis(100);

/// The bytes that one neighbour, and one link, may send to a control thread that lags.
const NEIGHBOR_SHARE: u32 = 32 << 10;
const LINK_SHARE: u32 = 4 * NEIGHBOR_SHARE;
/// A shorter message counts as this many bytes.
const LEAST_COST: u32 = 128;
const NEIGHBOR_BUCKETS: usize = 512;

/// Watches the length of one receive queue.
#[derive(Default)]
pub struct Backlog {
    strained_until: Time,
}

impl Backlog {
    /// `fill` is the share of the receive queue that is in use.
    pub fn is_too_long(&mut self, fill: f32, now: Time) -> bool {
        let is_too_long = fill > if now < self.strained_until { STANDING_FILL } else { BURST_FILL };
        if is_too_long {
            self.strained_until = now + STRAIN_TIME;
        }
        is_too_long
    }
}

/// Whether the session's owner drops a message for overload. Refreshes, answers and teardowns are never shed.
#[inline(always)]
pub(crate) fn sheds(state: &StateTable, inbound: &Inbound<'_>) -> bool {
    inbound.arrival.is_backlogged && is_a_new_call(state, inbound)
}

#[cold]
fn is_a_new_call(state: &StateTable, inbound: &Inbound<'_>) -> bool {
    inbound.header.kind() == MessageType::Path
        && inbound.session.is_none_or(|session| state.find_session(session, inbound.hash).is_none())
}

/// Shares out the last quarter of a worker's ring to the control thread among the links and the neighbours.
pub(crate) struct Shares {
    is_counting: bool,
    /// The bytes sent since the control thread began to lag. Hellos have the second count of each pair, so that a busy
    /// neighbour does not pass for a dead one.
    by_link: [[u32; 2]; LinkId::COUNT],
    by_neighbor: [[u32; 2]; NEIGHBOR_BUCKETS],
}

impl Shares {
    pub(crate) const UNUSED: Self = Self { is_counting: false, by_link: [[0; 2]; _], by_neighbor: [[0; 2]; _] };

    /// The control thread has caught up.
    pub(crate) fn stop_counting(&mut self) {
        self.is_counting = false;
    }

    /// Charges a message to its link and to the neighbour with this hash. Returns false if either's share is used up.
    pub(crate) fn charge(&mut self, link: LinkId, neighbor_hash: u64, length: usize, is_hello: bool) -> bool {
        if !self.is_counting {
            *self = Self { is_counting: true, ..Self::UNUSED };
        }
        let of_link = &mut self.by_link[link.index()][usize::from(is_hello)];
        let of_neighbor = &mut self.by_neighbor[neighbor_hash as usize % NEIGHBOR_BUCKETS][usize::from(is_hello)];
        let is_within = *of_link < LINK_SHARE && *of_neighbor < NEIGHBOR_SHARE;
        if is_within {
            let cost = LEAST_COST.max(length as u32);
            (*of_link, *of_neighbor) = (*of_link + cost, *of_neighbor + cost);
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

    #[test]
    fn a_flooding_neighbour_leaves_room_for_its_hellos_and_for_others() {
        let (mut shares, link) = (Shares::UNUSED, LinkId(0));
        assert_eq!((0..100).filter(|_| shares.charge(link, 1, 1024, false)).count(), 32);
        assert!(shares.charge(link, 1, 32, true) && shares.charge(link, 2, 1024, false));
        shares.stop_counting();
        assert!(shares.charge(link, 1, 1024, false));
    }
}
