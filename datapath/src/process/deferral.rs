//! Deferred reservations (Norden and Turner): a Path that finds no room waits in its link's queue, in the control thread.
//!
//! Whichever thread frees something while Paths wait says so. Until the control thread has offered it to the waiters, new
//! Paths go there too, and so come second.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::Duration;

use rsvpx_admission::Bandwidth;
use rsvpx_wire::{Deferral, ErrorCode, Message, Sender, Session};

use super::asks_for_a_bound;
use crate::LinkId;
use crate::counters::Event;
use crate::engine::Engine;
use crate::tables::connection::{Claim, Connection};
use crate::tables::state::EntryId;
use crate::time::{Time, whole_microseconds};

/// A scheduler frees a place once its flow can delay no other, and tells nobody. So waiters look often, and before any
/// new Path with a delay bound.
const SCHEDULER_POLL: Duration = Duration::from_millis(5);

#[derive(Default)]
#[repr(align(64))]
pub(crate) struct Signals {
    has_waiters: AtomicBool,
    /// Turns that have freed something which the waiters have yet to be offered, and how many of them have settled.
    unoffered: AtomicU32,
    settled: AtomicU32,
}

#[derive(Clone, Copy)]
struct Waiter {
    id: EntryId,
    name: (Session, Sender),
    link: LinkId,
    /// With less free on the link, a try is in vain.
    needs: Bandwidth,
    polls: bool,
    since: Time,
    until: Time,
}

pub(crate) struct Deferred {
    /// The queues of all links, in the order of arrival.
    waiters: Vec<Waiter>,
    lengths: [usize; LinkId::COUNT],
    due: Time,
}

impl Deferred {
    pub(crate) const NONE: Self = Self { waiters: Vec::new(), lengths: [0; _], due: Time::NEVER };

    fn push(&mut self, waiter: Waiter, now: Time) {
        self.due = self.due.min(waiter.until).min(if waiter.polls { now + SCHEDULER_POLL } else { Time::NEVER });
        self.lengths[waiter.link.index()] += 1;
        self.waiters.push(waiter);
    }
}

impl Engine {
    /// The bound in force here, and the wait so far.
    pub(super) fn deferral(&self, connection: &Connection, path: &Message<'_>) -> Deferral {
        let settings = &self.shared.settings;
        let asked = Deferral::of(path, settings.enterprise)
            .unwrap_or(Deferral { bound: settings.deferral.default, waited: Duration::ZERO });
        Deferral {
            bound: asked.bound.min(settings.deferral.cap),
            waited: asked.waited + Duration::from_micros(connection.waited_microseconds.into()),
        }
    }

    /// Whether a new Path that has met this error may wait.
    #[cold]
    pub(crate) fn may_defer(&self, fresh: &Connection, path: &Message<'_>, error: ErrorCode) -> bool {
        let Deferral { bound, waited } = self.deferral(fresh, path);
        let lacks_room = [ErrorCode::BANDWIDTH_UNAVAILABLE, ErrorCode::BURST_TOO_LARGE, ErrorCode::DELAY_UNAVAILABLE]
            .contains(&error);
        lacks_room && waited < bound && !self.is_timed(path)
    }

    /// For the control thread. Returns whether the Path waits now.
    pub(crate) fn defer(&mut self, fresh: Connection, path: &Message<'_>, error: ErrorCode) -> bool {
        let waits = self.enqueue_waiter(fresh, path, error).is_some();
        if waits {
            self.counters.note(Event::Deferred);
        }
        // A worker may have freed something since the try, and seen no waiter.
        if waits && !self.shared.waiting.has_waiters.swap(true, SeqCst) {
            self.deferred.due = self.now;
        }
        waits
    }

    fn enqueue_waiter(&mut self, fresh: Connection, path: &Message<'_>, error: ErrorCode) -> Option<()> {
        let plan =
            self.plan(fresh.session, fresh.upstream, path).ok().filter(|_| self.may_defer(&fresh, path, error))?;
        let link = plan.onward?.next.peer.link();
        let is_hopeless = plan.bandwidth > self.shared.bandwidth[link.index()].total()
            || plan.wishes.bounded && self.shared.scheduled(link).is_none();
        if is_hopeless || self.deferred.lengths[link.index()] >= self.shared.settings.deferral.queue_length {
            return None;
        }
        let (Deferral { bound, waited }, id) = (self.deferral(&fresh, path), self.keep_waiting(fresh, path)?);
        // A steered Path may go on by any link.
        let needs = if plan.wishes.steered {
            Bandwidth::ZERO
        } else {
            self.cost_beside_siblings(id, link, Claim { bandwidth: plan.bandwidth, shared: plan.wishes.shared })
        };
        let waiter = Waiter {
            id,
            name: (fresh.session, fresh.sender),
            link,
            needs,
            polls: plan.wishes.bounded,
            since: self.now,
            until: self.now + (bound - waited),
        };
        self.deferred.push(waiter, self.now);
        Some(())
    }

    #[inline(always)]
    pub(crate) fn waiters_come_first(&self, new: Option<&Message<'_>>) -> bool {
        let signals = &self.shared.waiting;
        signals.has_waiters.load(SeqCst)
            && (self.booking.has_freed || signals.unoffered.load(SeqCst) > 0 || new.is_some_and(asks_for_a_bound))
    }

    /// Makes what was freed in this turn available to the other threads, and to waiters first.
    #[inline]
    pub(crate) fn settle(&mut self) {
        let signals = &self.shared.waiting;
        let has_freed = std::mem::take(&mut self.booking.has_freed);
        let announce = || {
            has_freed && signals.has_waiters.load(SeqCst) && {
                signals.unoffered.fetch_add(1, SeqCst);
                true
            }
        };
        let is_announced = announce();
        self.booking.settle();
        if is_announced || announce() {
            signals.settled.fetch_add(1, SeqCst);
            self.shared.post.inboxes[self.shared.software()].wake();
        }
    }

    /// For the control thread.
    pub(crate) fn deferral_deadline(&self) -> Time {
        if self.shared.waiting.settled.load(SeqCst) > 0 { self.now } else { self.deferred.due }
    }

    /// Gives each waiter a try, the oldest first. One whose time is up is refused if that fails.
    pub(crate) fn serve_waiters(&mut self) {
        let offered = self.shared.waiting.settled.swap(0, SeqCst);
        for waiter in std::mem::replace(&mut self.deferred, Deferred::NONE).waiters {
            if !self.still_waits(waiter.id, waiter.name) {
                continue;
            }

            if self.now < waiter.until && self.free_bandwidth(waiter.link) < waiter.needs {
                self.deferred.push(waiter, self.now);
                continue;
            }
            let waited = &mut self.state[waiter.id].connection.waited_microseconds;
            *waited = waited.saturating_add(whole_microseconds(self.now.since(waiter.since).unwrap_or_default()));
            self.try_again(waiter.id, |engine, fresh, path, error| engine.enqueue_waiter(fresh, path, error).is_some());
        }
        self.booking.has_freed = false;
        self.shared.waiting.has_waiters.store(!self.deferred.waiters.is_empty(), SeqCst);
        self.shared.waiting.unoffered.fetch_sub(offered, SeqCst);
    }
}
