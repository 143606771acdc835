//! The Paths that wait to preempt. One survey and its eviction are under way at a time.

use rsvpx_admission::Share;
use rsvpx_datapath::process::{Parts, ReservationRequest, Role, StateMachine};
use rsvpx_datapath::services::terms::priorities_of;
use rsvpx_datapath::tables::connection::Connection;
use rsvpx_datapath::time::Time;
use rsvpx_wire::{ErrorCode, Message};

use super::eviction::Eviction;
use super::grace::{GraceExpiry, GraceTimers};
use super::parties::{Preemptor, Resource};
use super::survey::VictimSurvey;

const MAX_WAITING: usize = 1024;

#[derive(Default)]
pub(crate) struct Preemption {
    waiting: Vec<Preemptor>,
    is_walking: bool,
    grace: GraceTimers,
}

impl Preemption {
    /// An eviction cannot carry time slots, so another call may take them first, and the Path must try again.
    pub(crate) const MAX_TRIES: u8 = 3;

    /// Has a Path that has met `error` wait for a survey. Returns false if the Path may not preempt.
    pub(crate) fn enqueue(
        &mut self,
        machine: &mut StateMachine<impl Role>,
        fresh: Connection,
        path: &Message<'_>,
        error: ErrorCode,
        tries_left: u8,
    ) -> bool {
        if tries_left == 0 || !machine.may_preempt(path, error) || self.waiting.len() >= MAX_WAITING {
            return false;
        }
        let Some(plan) = machine.plan(&fresh, path) else { return false };
        let resource = match (plan.request, plan.next()) {
            (ReservationRequest::Circuit { port, width }, next) => {
                Resource::Ports { towards: next.map(|next| next.node), inlet: port, width }
            }
            // A scheduler might still refuse a delay bound after the victims are gone, and a window is not for now.
            (ReservationRequest::DelayBound | ReservationRequest::Window, _) => return false,
            (ReservationRequest::Bandwidth, None) => return false,
            (ReservationRequest::Bandwidth, Some(next)) => Resource::Link(next.neighbor.link()),
        };
        let Some(id) = machine.keep_waiting(fresh, path) else { return false };
        let setup_priority = priorities_of(path).setup;
        self.waiting.push(Preemptor {
            id,
            name: fresh.name(),
            tries_left,
            resource,
            claim: plan.claim(),
            setup_priority,
            earmark: Share::default(),
        });
        true
    }

    /// When a survey or an expiry is to start.
    pub(crate) fn next_deadline(&self) -> Time {
        if !self.is_walking && !self.waiting.is_empty() { Time::default() } else { self.grace.next_deadline() }
    }

    /// The walk for the softly preempted connections whose time is up.
    pub(crate) fn next_expiry(&mut self, now: Time) -> Option<GraceExpiry> {
        self.grace.next_expiry(now)
    }

    pub(crate) fn conclude_expiry(&mut self, _: GraceExpiry) {
        self.grace.note_walk_ended();
    }

    /// A survey for the oldest Path, and for all others that want bandwidth on the same link.
    pub(crate) fn next_survey(&mut self) -> Option<VictimSurvey> {
        let resource = self.waiting.first().filter(|_| !self.is_walking)?.resource;
        let among = if let Resource::Link(_) = resource { self.waiting.len() } else { 1 };
        self.is_walking = true;
        let preemptors = self.waiting.extract_if(..among, |it| it.resource == resource).collect();
        Some(VictimSurvey::new(resource, preemptors, self.grace.room()))
    }

    /// Gives this thread the bandwidth that the eviction has carried, and returns the Paths that are to try again.
    /// Each still has its earmark.
    pub(crate) fn conclude_eviction(&mut self, eviction: Eviction, parts: Parts<'_, impl Role>) -> Vec<Preemptor> {
        let Parts { shared, now, admission, .. } = parts;
        self.is_walking = false;
        for name in eviction.softly_preempted {
            self.grace.start(name, now + shared.settings.soft_preemption_timer);
        }
        if let Resource::Link(link) = eviction.resource {
            admission.release_bandwidth(link, eviction.carried);
            admission.note_freed();
        }
        eviction.preemptors
    }
}

#[cfg(test)]
mod tests {
    use rsvpx_admission::{BandwidthConstraints, ClassType};
    use rsvpx_wire::MessageType::{PathErr, PathTear, ResvErr, ResvTear};
    use rsvpx_wire::{SessionAttribute, emit_class_type};

    use super::*;
    use crate::test_kit::*;

    fn path(tunnel: u16, rate: u64, priority: u8) -> Sample {
        let attribute = SessionAttribute { setup_priority: priority, holding_priority: priority, flags: 0, name: b"" };
        Sample::path_with(tunnel, rate, |out| attribute.emit(out))
    }

    #[test]
    fn only_the_weakest_holder_goes_and_its_bandwidth_is_kept_for_the_preemptor() {
        let (mut core, mut preemption) = (control_core(settings()), Preemption::default());
        establish(&mut core, &path(1, 50, 5), 50);
        establish(&mut core, &path(2, 50, 7), 50);
        let (urgent, fresh) = (path(3, 40, 1), Connection::new(session(3), sender(), phop()));
        assert!(core.with_machine(None, |machine| preemption.enqueue(
            machine,
            fresh,
            &urgent.message(),
            ErrorCode::BANDWIDTH_UNAVAILABLE,
            1
        )));

        let mut survey = preemption.next_survey().unwrap();
        walk(&mut survey, &mut core);
        let mut eviction = core.with_machine(None, |machine| survey.choose_victims(machine));
        walk(&mut eviction, &mut core);
        assert_eq!(sent(&mut core), [(EAST, ResvErr), (WEST, ResvTear), (WEST, PathErr), (EAST, PathTear)]);
        assert!(entry(&core, 1).is_some() && entry(&core, 2).is_none());

        assert_eq!(core.parts().admission.free_bandwidth(EAST), megabits(0));
        assert_eq!(preemption.conclude_eviction(eviction, core.parts()).len(), 1);
        assert_eq!(core.parts().admission.free_bandwidth(EAST), megabits(50));
    }

    #[test]
    fn the_room_in_a_class_type_is_kept_for_each_preemptor_until_its_own_try() {
        let voice = |tunnel, rate, priority| {
            Sample::path_with(tunnel, rate, |out| {
                SessionAttribute { setup_priority: priority, holding_priority: priority, flags: 0, name: b"" }
                    .emit(out);
                emit_class_type(1, out);
            })
        };
        let (mut core, mut preemption) = (control_core(settings()), Preemption::default());
        let (shared, mut constraints) = (core.shared().clone(), BandwidthConstraints::default());
        let accounts = &shared.class_accounts[EAST.index()];
        constraints.limits[1] = Some(megabits(30));
        accounts.constrain(constraints);
        establish(&mut core, &voice(1, 30, 7), 30);
        for (tunnel, rate) in [(2, 10), (3, 20)] {
            let (urgent, fresh) = (voice(tunnel, rate, 0), Connection::new(session(tunnel), sender(), phop()));
            assert!(core.with_machine(None, |machine| {
                preemption.enqueue(machine, fresh, &urgent.message(), ErrorCode::BANDWIDTH_UNAVAILABLE, 1)
            }));
        }
        let mut survey = preemption.next_survey().unwrap();
        walk(&mut survey, &mut core);
        let mut eviction = core.with_machine(None, |machine| survey.choose_victims(machine));
        walk(&mut eviction, &mut core);

        let room = || accounts.room(ClassType::try_from(1).unwrap());
        let mut rooms = Vec::new();
        for preemptor in preemption.conclude_eviction(eviction, core.parts()) {
            rooms.push(room());
            preemptor.release_earmark(&shared);
        }
        assert_eq!((rooms, room()), (vec![megabits(0), megabits(10)], megabits(30)));
    }
}
