//! What a flood holds on the links until its Path comes. All copies of the flood share one hold on each link.

use rsvpx_admission::Bandwidth;
use rsvpx_datapath::LinkId;
use rsvpx_datapath::services::peers::{LinkSet, link_bit};
use rsvpx_datapath::services::places;
use rsvpx_datapath::services::terms::Terms;
use rsvpx_datapath::tables::holds::Hold;
use rsvpx_wire::DelayTerms;

use crate::selection::node::LinkResources;

struct TentativeHold {
    link: LinkId,
    bandwidth: Bandwidth,
    /// Only a call with a delay bound has a place in the link's scheduler.
    place: Option<Hold>,
}

#[derive(Default)]
pub(super) struct TentativeHolds(Vec<TentativeHold>);

impl TentativeHolds {
    pub(super) fn count(&self) -> usize {
        self.0.len()
    }

    /// `None` if the link cannot take the call. For a call with `terms`, the result has the delay that the link adds.
    pub(super) fn hold(
        &mut self,
        resources: &mut LinkResources<'_>,
        link: LinkId,
        bandwidth: Bandwidth,
        terms: Option<&Terms>,
    ) -> Option<Option<DelayTerms>> {
        let LinkResources { shared, admission, deadline_tables } = resources;
        if self.0.iter().all(|hold| hold.link != link) {
            if !admission.change_bandwidth(link, Bandwidth::ZERO, bandwidth) {
                return None;
            }
            let place = terms.map(|terms| places::book(shared, Some(*deadline_tables), link, terms)).transpose();
            let place = place.inspect_err(|_| admission.release_bandwidth(link, bandwidth)).ok()?;
            self.0.push(TentativeHold { link, bandwidth, place });
        }
        let place = self.0.iter_mut().find(|hold| hold.link == link)?.place.as_mut();
        let Some((place, terms)) = place.zip(terms) else { return Some(None) };
        if terms.budget < Some(place.contract.promise) {
            // A queue may shrink for a copy that has less time left.
            let quicker = places::book(shared, Some(*deadline_tables), link, terms).ok()?;
            places::release(shared, Some(*deadline_tables), link, std::mem::replace(place, quicker));
        }
        Some(Some(place.advertised))
    }

    pub(super) fn free(&mut self, resources: &mut LinkResources<'_>, links: LinkSet) {
        for TentativeHold { link, bandwidth, place } in self.0.extract_if(.., |hold| links & link_bit(hold.link) != 0) {
            resources.admission.release_bandwidth(link, bandwidth);
            if let Some(place) = place {
                places::release(resources.shared, Some(resources.deadline_tables), link, place);
            }
            resources.admission.note_freed();
        }
    }
}
