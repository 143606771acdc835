//! What a flood holds on a link until its Path comes. All its copies share one hold.

use rsvpx_admission::Bandwidth;
use rsvpx_wire::{Class, DelayTerms, Message, Traffic};

use super::Flood;
use crate::LinkId;
use crate::engine::Engine;
use crate::selection::peers::{Links, bit};
use crate::tables::holds::Hold;

pub(super) struct Tentative {
    link: LinkId,
    bandwidth: Bandwidth,
    place: Option<Hold>,
}

impl Engine {
    /// `None` if the link cannot take the call. For one with a bound, it gives the delay that the link adds.
    pub(super) fn hold_for_copy(
        &mut self,
        flood: &mut Flood,
        link: LinkId,
        is_quickest: bool,
        message: &Message<'_>,
    ) -> Option<Option<DelayTerms>> {
        let Traffic::Packets(bucket) = Traffic::parse(message.object(Class::SenderTspec)?)? else { return None };
        let bandwidth = Bandwidth::from_bytes_per_second(bucket.reserved_rate());
        if flood.is_lenient {
            let delay = if flood.is_bounded { Some(self.least_delay(link, message)?) } else { None };
            return (bandwidth <= self.shared.bandwidth[link.index()].total()).then_some(delay);
        }
        // With less delay behind it, a copy has a smaller burst, and may fit a quicker queue.
        if is_quickest && flood.is_bounded {
            self.free_holds(flood, bit(link));
        }
        if flood.holds.iter().all(|hold| hold.link != link) {
            let (credit, capacity) = (&mut self.booking.bandwidth[link.index()], &self.shared.bandwidth[link.index()]);
            if !credit.reserve(capacity, bandwidth) {
                return None;
            }
            let place = flood.is_bounded.then(|| self.place_for(link, message));
            if let Some(None) = place {
                self.booking.bandwidth[link.index()].release(bandwidth);
                return None;
            }
            flood.holds.push(Tentative { link, bandwidth, place: place.flatten() });
            self.selection.floods.holding += 1;
        }
        let Some(place) = &mut flood.holds.iter_mut().find(|hold| hold.link == link)?.place else { return Some(None) };
        if !self.has_time_for(message, place) {
            // A queue may shrink for a copy that has less time left.
            let quicker = self.place_for(link, message)?;
            self.unbook(link, std::mem::replace(place, quicker));
        }
        Some(Some(place.advertised))
    }

    pub(super) fn free_holds(&mut self, flood: &mut Flood, links: Links) {
        for Tentative { link, bandwidth, place } in flood.holds.extract_if(.., |hold| links & bit(hold.link) != 0) {
            self.booking.bandwidth[link.index()].release(bandwidth);
            place.into_iter().for_each(|place| self.unbook(link, place));
            self.booking.has_freed = true;
            self.selection.floods.holding -= 1;
        }
    }
}
