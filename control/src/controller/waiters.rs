//! A Path that has found no room first tries to preempt, and then to wait. If it can do neither, it is refused.

use std::time::Duration;

use rsvpx_datapath::Inbound;
use rsvpx_datapath::process::LackOfRoom;
use rsvpx_datapath::time::Time;
use rsvpx_wire::Message;

use super::state::Controller;
use crate::preemption::{Eviction, Preemption};

impl Controller {
    pub(super) fn let_wait(&mut self, inbound: &Inbound<'_>, path: &Message<'_>, lack: LackOfRoom) {
        let Self { core, preemption, deferred, .. } = self;
        core.with_machine(Some(path), |machine| {
            machine.let_wait(inbound, path, lack, |machine, fresh| {
                preemption.enqueue(machine, fresh, path, lack.error, Preemption::MAX_TRIES)
                    || deferred.defer(machine, fresh, path, lack.error)
            });
        });
    }

    /// Gives each Path for which victims have been evicted its try.
    pub(super) fn admit_preemptors(&mut self, eviction: Eviction) {
        let Self { core, preemption, deferred, .. } = self;
        for preemptor in preemption.conclude_eviction(eviction, core.parts()) {
            preemptor.release_earmark(core.shared());
            if core.machine().still_waits(preemptor.id, preemptor.name) {
                core.with_machine(None, |machine| {
                    machine.try_again(preemptor.id, Duration::ZERO, |machine, fresh, path, error| {
                        preemption.enqueue(machine, fresh, path, error, preemptor.tries_left)
                            || deferred.defer(machine, fresh, path, error)
                    });
                });
            }
        }
    }

    pub(super) fn waiters_due(&self) -> Time {
        if self.core.shared().waiters.has_offer() { self.core.now() } else { self.deferred.next_deadline() }
    }

    pub(super) fn serve_waiters_if_due(&mut self) -> bool {
        let is_due = self.core.machine().admission().waiters_come_first(None) || self.waiters_due() <= self.core.now();
        if is_due {
            self.serve_waiters();
        }
        is_due
    }

    pub(super) fn serve_waiters(&mut self) {
        self.deferred.serve(&mut self.core);
    }
}
