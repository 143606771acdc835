//! When a failed next hop counts as working again.

use std::collections::BTreeMap;
use std::time::Duration;

use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::tables::neighbors::NeighborKey;
use rsvpx_datapath::tables::protection::{NextHopIndex, SharedNextHops};
use rsvpx_datapath::time::Time;

/// A next hop counts as failed for at least this long, so that a link that flaps moves its LSPs at most once a second.
const HOLD_DOWN: Duration = Duration::from_secs(1);

struct Failure {
    neighbor: NeighborKey,
    held_until: Time,
    /// Whether a table walk has marked all the next hop's connections as repaired.
    is_repaired: bool,
}

pub(super) struct FailedNextHops {
    failures: BTreeMap<NextHopIndex, Failure>,
    look_at: Time,
}

impl Default for FailedNextHops {
    fn default() -> Self {
        Self { failures: BTreeMap::new(), look_at: Time::NEVER }
    }
}

impl FailedNextHops {
    pub(super) fn next_deadline(&self) -> Time {
        self.look_at
    }

    pub(super) fn look_again(&mut self) {
        if !self.failures.is_empty() {
            self.look_at = Time::default();
        }
    }

    /// The next hops that have failed since the last call.
    pub(super) fn take_new(&mut self, shared: &Shared, now: Time) -> Vec<NextHopIndex> {
        let is_known = |index, neighbor| self.failures.get(&index).is_some_and(|it: &Failure| it.neighbor == neighbor);
        let new: Vec<_> =
            shared.shared_next_hops.iter().filter(|it| it.has_failed && !is_known(it.index, it.neighbor)).collect();
        for next_hop in &new {
            let (neighbor, link) = (next_hop.neighbor, shared.settings.interface(next_hop.neighbor.link()));
            log::warn!(
                "the next hop {} on {link} has failed, and its protected LSPs take their bypasses",
                neighbor.address()
            );
            self.failures.insert(next_hop.index, Failure { neighbor, held_until: now + HOLD_DOWN, is_repaired: false });
        }
        new.into_iter().map(|next_hop| next_hop.index).collect()
    }

    pub(super) fn note_repaired(&mut self, next_hops: &[NextHopIndex]) {
        for index in next_hops {
            self.failures.entry(*index).and_modify(|failure| failure.is_repaired = true);
            self.look_at = Time::default();
        }
    }

    /// Marks the next hops that work again as working, and returns them.
    pub(super) fn take_recovered(
        &mut self,
        table: &SharedNextHops,
        now: Time,
        works: impl Fn(NeighborKey) -> bool,
    ) -> Vec<NeighborKey> {
        // A next hop that has lost its last bypass has left the table.
        self.failures
            .retain(|&index, it| table.get(index).is_some_and(|now| now.has_failed && now.neighbor == it.neighbor));
        let is_over = |_: &_, it: &mut Failure| it.is_repaired && it.held_until <= now && works(it.neighbor);
        let recovered = self.failures.extract_if(.., is_over).map(|(index, Failure { neighbor, .. })| {
            log::info!("the next hop {} works again, and its protected LSPs return to it", neighbor.address());
            table.mark_as_working(index);
            neighbor
        });
        let recovered = recovered.collect();
        let holds = self.failures.values().map(|failure| failure.held_until).filter(|&until| until > now);
        self.look_at = holds.min().unwrap_or(Time::NEVER);
        recovered
    }
}
