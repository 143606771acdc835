//! Deferred reservations (Norden and Turner): a Path that finds no room waits in the queue of its outgoing link.

use std::time::Duration;

use rsvpx_admission::{Bandwidth, ClassType};
use rsvpx_datapath::LinkId;
use rsvpx_datapath::counters::Event;
use rsvpx_datapath::pipeline::Core;
use rsvpx_datapath::process::{Parts, ReservationRequest, Role, StateMachine};
use rsvpx_datapath::tables::connection::{Connection, ConnectionName};
use rsvpx_datapath::tables::state::EntryId;
use rsvpx_datapath::time::Time;
use rsvpx_wire::{Deferral, ErrorCode, Message};

/// A scheduler frees a place once its flow can delay no other, and tells nobody. So a Path that waits for a place in a
/// scheduler is tried this often.
const SCHEDULER_POLL: Duration = Duration::from_millis(5);

#[derive(Clone, Copy)]
struct DeferredPath {
    id: EntryId,
    name: ConnectionName,
    link: LinkId,
    class_type: ClassType,
    /// With less than this free on the link, or for the class type, a try is in vain.
    needs: Bandwidth,
    wants_a_scheduler: bool,
    since: Time,
    until: Time,
}

pub(crate) struct DeferredPaths {
    /// The queues of all links together, in the order of arrival.
    waiting: Vec<DeferredPath>,
    /// The length of each link's queue.
    lengths: [usize; LinkId::COUNT],
    due: Time,
}

impl Default for DeferredPaths {
    fn default() -> Self {
        Self { waiting: Vec::new(), lengths: [0; _], due: Time::NEVER }
    }
}

impl DeferredPaths {
    /// When a Path must be tried even though nothing has been freed.
    pub(crate) fn next_deadline(&self) -> Time {
        self.due
    }

    /// Has a new Path wait that has met `error`. Returns false if the Path may not wait.
    pub(crate) fn defer(
        &mut self,
        machine: &mut StateMachine<impl Role>,
        fresh: Connection,
        path: &Message<'_>,
        error: ErrorCode,
    ) -> bool {
        if self.enqueue(machine, fresh, path, error).is_none() {
            return false;
        }
        let Parts { shared, now, counters, .. } = machine.parts();
        counters.note(Event::Deferred);
        // A worker may have freed something since the Path's try, and seen no waiter.
        if shared.waiters.note_waiter() {
            self.due = now;
        }
        true
    }

    /// Gives each Path a try, the oldest first. A Path whose time is up is refused if its try fails.
    pub(crate) fn serve(&mut self, core: &mut Core<impl Role>) {
        let (now, offered) = (core.now(), core.shared().waiters.begin_offer());
        for waiter in std::mem::take(self).waiting {
            if !core.machine().still_waits(waiter.id, waiter.name) {
                continue;
            }
            let class_room = core.shared().class_accounts[waiter.link.index()].room(waiter.class_type);
            let room = core.machine().admission().free_bandwidth(waiter.link).min(class_room);
            if now < waiter.until && room < waiter.needs {
                self.push(waiter, now);
                continue;
            }
            core.with_machine(None, |machine| {
                machine.try_again(
                    waiter.id,
                    now.since(waiter.since).unwrap_or_default(),
                    |machine, fresh, path, error| self.enqueue(machine, fresh, path, error).is_some(),
                );
            });
        }
        core.parts().admission.note_offered();
        core.shared().waiters.end_offer(offered, !self.waiting.is_empty());
    }

    fn enqueue(
        &mut self,
        machine: &mut StateMachine<impl Role>,
        fresh: Connection,
        path: &Message<'_>,
        error: ErrorCode,
    ) -> Option<()> {
        let plan = machine.plan(&fresh, path).filter(|_| machine.may_defer(fresh.waited(), path, error))?;
        let (link, wants_a_scheduler) = (plan.nhop()?.link(), plan.request == ReservationRequest::DelayBound);
        let Parts { shared, now, .. } = machine.parts();
        let class_type = plan.claim().class_type;
        let mut constraints = shared.class_accounts[link.index()].constraints().of(class_type);
        let is_hopeless = plan.bandwidth > shared.bandwidth[link.index()].total()
            || constraints.any(|constraint| plan.bandwidth > constraint.limit)
            || wants_a_scheduler && shared.scheduled(link).is_none();
        if is_hopeless || self.lengths[link.index()] >= shared.settings.deferral.queue_length {
            return None;
        }
        let (Deferral { bound, waited }, id) =
            (machine.deferral(fresh.waited(), path), machine.keep_waiting(fresh, path)?);
        // A steered Path may go on by any link.
        let needs = if plan.options.steered {
            Bandwidth::ZERO
        } else {
            machine.state().cost_beside_siblings(id, link, plan.claim())
        };
        let until = now + (bound - waited);
        let name = fresh.name();
        self.push(DeferredPath { id, name, link, class_type, needs, wants_a_scheduler, since: now, until }, now);
        Some(())
    }

    fn push(&mut self, waiter: DeferredPath, now: Time) {
        let poll_at = if waiter.wants_a_scheduler { now + SCHEDULER_POLL } else { Time::NEVER };
        self.due = self.due.min(waiter.until).min(poll_at);
        self.lengths[waiter.link.index()] += 1;
        self.waiting.push(waiter);
    }
}

#[cfg(test)]
mod tests {
    use rsvpx_datapath::Settings;
    use rsvpx_datapath::process::Unhandled;
    use rsvpx_wire::MessageType::{Path, PathErr, PathTear};

    use super::*;
    use crate::test_kit::*;

    #[test]
    fn the_oldest_path_gets_the_room_and_a_full_queue_refuses() {
        let mut settings: Settings = settings();
        (settings.deferral.default, settings.deferral.queue_length) = (Duration::from_secs(1), 2);
        let (mut core, mut deferred) = (control_core(settings), DeferredPaths::default());
        establish(&mut core, &Sample::path(1, 60), 60);
        for path in [2, 3, 4].map(|tunnel| Sample::path(tunnel, 60)) {
            let Err(Unhandled::LacksRoom(lack)) = path.process(&mut core) else { panic!("the link has no room") };
            let (inbound, message) = (path.inbound(core.shared()), path.message());
            core.with_machine(Some(&message), |machine| {
                machine.let_wait(&inbound, &message, lack, |machine, fresh| {
                    deferred.defer(machine, fresh, &message, lack.error)
                });
            });
        }
        assert_eq!((sent(&mut core), entry(&core, 4)), (vec![(WEST, PathErr)], None));

        Sample::path_tear(1).process(&mut core).unwrap();
        deferred.serve(&mut core);
        assert_eq!(sent(&mut core), [(EAST, PathTear), (EAST, Path)]);
        let waits = |tunnel| core.machine().still_waits(entry(&core, tunnel).unwrap(), (session(tunnel), sender()));
        assert_eq!(([2, 3].map(waits), deferred.next_deadline()), ([false, true], at(1000)));
    }
}
