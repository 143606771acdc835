//! The features' table walks. At most one walk of each kind is under way.

use std::any::Any;

use rsvpx_datapath::assemble::{Numbering, Outgoing};
use rsvpx_datapath::process::Parts;
use rsvpx_datapath::services::walk::Visitor;
use rsvpx_datapath::time::Time;
use rsvpx_wire::MessageType;

use super::state::Controller;
use crate::neighbor_events::NeighborEvents;
use crate::preemption::{GraceExpiry, VictimSurvey};
use crate::summary_refresh::IdentifierSearch;

impl Controller {
    pub(super) fn next_walk_due(&self) -> Time {
        self.hellos
            .next_walk_due()
            .min(self.protection.next_walk_due())
            .min(self.role().summaries.next_deadline())
            .min(self.preemption.next_deadline())
    }

    pub(super) fn start_walks(&mut self) -> bool {
        fn boxed(visitor: impl Visitor) -> Box<dyn Visitor> {
            Box::new(visitor)
        }
        let Parts { now, role, .. } = self.core.parts();
        let visitors = [
            self.protection.next_review(now).map(boxed),
            self.hellos.next_walk(now),
            self.preemption.next_survey().map(boxed),
            self.preemption.next_expiry(now).map(boxed),
            role.summaries.next_renewal().map(boxed),
            role.summaries.next_search(now).map(boxed),
        ];
        visitors.into_iter().flatten().for_each(|visitor| self.core.start_walk(visitor));
        false
    }

    /// Gives a walk that has been through every thread back to the feature that started it.
    pub(super) fn take_walk_result(&mut self, visitor: Box<dyn Visitor>) {
        let unclaimed = self
            .conclude(visitor, |it, _: NeighborEvents| it.hellos.conclude_events())
            .or_else(|visitor| self.conclude(visitor, |it, survey| it.hellos.conclude_survey(survey, it.core.now())))
            .or_else(|visitor| {
                self.conclude(visitor, |it, review| it.protection.conclude_review(review, it.core.now()))
            })
            .or_else(|visitor| self.conclude(visitor, Self::conclude_slice))
            .or_else(|visitor| self.conclude(visitor, Self::start_eviction))
            .or_else(|visitor| self.conclude(visitor, Self::admit_preemptors))
            .or_else(|visitor| self.conclude(visitor, |it, expiry: GraceExpiry| it.preemption.conclude_expiry(expiry)))
            .or_else(|visitor| self.conclude(visitor, Self::conclude_search))
            .or_else(|visitor| {
                self.conclude(visitor, |it, renewal| it.core.parts().role.summaries.conclude_renewal(renewal))
            });
        assert!(unclaimed.is_ok(), "every kind of walk that is started is concluded");
    }

    /// Returns the visitor if it is not a `V`.
    fn conclude<V: Any>(
        &mut self,
        visitor: Box<dyn Any>,
        conclude: impl FnOnce(&mut Self, V),
    ) -> Result<(), Box<dyn Any>> {
        visitor.downcast().map(|visitor| conclude(self, *visitor))
    }

    fn start_eviction(&mut self, survey: VictimSurvey) {
        let eviction = self.core.with_machine(None, |machine| survey.choose_victims(machine));
        self.core.start_walk(Box::new(eviction));
    }

    /// Answers the identifiers that no connection has with NACKs (RFC 2961, 5.4).
    fn conclude_search(&mut self, search: IdentifierSearch) {
        let (Parts { now, role, .. }, assembler) = self.core.parts_and_assembler();
        for (neighbor, ids) in role.summaries.conclude_search(search, now) {
            assembler.send(Outgoing::to_neighbor(MessageType::Ack, neighbor), Numbering::None, |out, _| {
                ids.iter().for_each(|id| id.emit_nack(out));
            });
        }
    }
}
