//! Timed reservations, in the control thread. A Path books a window on its outgoing link, and the Resv commits it.
//! The fabric and the policer open and close with the window, and then the connection ends by itself.

mod agenda;

use std::collections::BTreeSet;
use std::time::Duration;

use foldhash::HashMap;
use rsvpx_admission::{Bandwidth, Calendar, Extent, Size, TimedDemand, Window};
use rsvpx_wire::{Adspec, Class, ErrorCode, Grant, Message, MessageType, Objects, Timing};

use self::agenda::Due;
use super::next_hop::Onward;
use crate::LinkId;
use crate::engine::Engine;
use crate::shared::Shared;
use crate::tables::connection::Pace;
use crate::tables::state::EntryId;
use crate::time::Time;

const COMMIT_PATIENCE: Duration = Duration::from_secs(2);

struct Call {
    /// As the Path came.
    asked: Timing,
    /// When it would start with no offset.
    base: Duration,
    /// Until it is committed, this is all that it may come to need.
    window: Window,
    booked: Option<(LinkId, Window)>,
    is_committed: bool,
    /// By how much the gate opens early and closes late. Signaling is slower than traffic, so each hop's window lags.
    margin: Duration,
    due: Time,
}

pub(crate) struct TimedCalls {
    /// By link.
    pub(crate) calendars: Vec<Calendar>,
    calls: HashMap<EntryId, Call>,
    agenda: BTreeSet<(Time, Due)>,
    relearns_until: Time,
}

impl TimedCalls {
    pub(crate) fn new(shared: &Shared) -> Self {
        let settings = &shared.settings;
        let lifetime = Time::default().after_lifetime(settings.refresh_period.as_millis() as u32);
        Self {
            calendars: settings.links.iter().map(|_| Calendar::default()).collect(),
            calls: HashMap::default(),
            agenda: BTreeSet::new(),
            relearns_until: if settings.relearns_timed_calls { lifetime } else { Time::default() },
        }
    }

    pub(crate) fn window(&self, id: EntryId) -> Option<Window> {
        self.calls.get(&id).map(|call| call.window)
    }

    /// Whether a restart now would lose promises.
    pub(crate) fn has_promises(&self, now: Time) -> bool {
        !self.calls.is_empty() || now < self.relearns_until
    }
}

fn extent(timing: &Timing) -> Extent {
    if timing.bytes == 0 { Extent::Duration(timing.duration) } else { Extent::Size(Size(timing.bytes)) }
}

impl Engine {
    /// For a new connection.
    #[cold]
    pub(super) fn book_window(
        &mut self,
        id: EntryId,
        onward: Option<Onward<'_>>,
        path: &Message<'_>,
    ) -> Result<(), ErrorCode> {
        let is_sound = |it: &Timing| {
            (1..=it.rate).contains(&it.least_rate)
                && extent(it)
                    .at(it.least_rate.into())
                    .is_some_and(|longest| !longest.is_zero() && longest <= Timing::LONGEST)
        };
        let asked = Timing::of(path, self.shared.settings.enterprise).filter(is_sound).ok_or(ErrorCode::BAD_TSPEC)?;
        if !asked.is_committed && self.now < self.timed.relearns_until {
            return Err(ErrorCode::RELEARNING);
        }
        let connection = &mut self.state[id].connection;
        connection.is_shut = true;
        // The head end has this switch's clock, and gives the start by that.
        let is_own = connection.upstream.is_head_end();
        if !is_own && asked.start > Timing::LONGEST {
            return Err(ErrorCode::BAD_TSPEC);
        }
        let start = if is_own { asked.start } else { self.now.elapsed() + asked.start };
        let hops = path
            .object(Class::Adspec)
            .and_then(Adspec::parse)
            .and_then(Adspec::hops)
            .unwrap_or(1)
            .clamp(1, u8::MAX.into());
        let margin = if is_own { Duration::ZERO } else { self.shared.settings.processing_delay * hops };
        let is_last_link = onward
            .is_none_or(|onward| self.shared.settings.is_at_the_far_end(onward.next, connection.session.destination()));
        let (base, latest_start, start) =
            (start.saturating_sub(asked.offset), start + asked.wait, start.max(self.now.elapsed()));
        if start > latest_start {
            return Err(ErrorCode::START_HAS_PASSED);
        }
        let demand = TimedDemand {
            start,
            latest_start,
            rate: asked.rate.into(),
            least_rate: asked.least_rate.into(),
            extent: extent(&asked),
            is_last_link,
        };
        let mut window =
            Window { start, end: start + demand.extent.at(demand.rate).unwrap_or_default(), rate: demand.rate };
        let mut booked = None;
        if let Some(link) = onward.map(|onward| onward.next.peer.link()) {
            self.booking.settle();
            let (calendar, capacity) = (&mut self.timed.calendars[link.index()], &self.shared.bandwidth[link.index()]);
            if !asked.is_committed {
                window = calendar.offer(capacity, &demand).ok_or(ErrorCode::BANDWIDTH_UNAVAILABLE)?;
            }
            // Windows that met exactly may overlap a little once they are relearnt.
            let narrower = Window { start: window.start + margin, end: window.end.saturating_sub(margin), ..window };
            let mut tries =
                [window].into_iter().chain(Some(narrower).filter(|it| asked.is_committed && it.start < it.end));
            booked =
                Some((link, tries.find(|&it| calendar.book(capacity, it)).ok_or(ErrorCode::BANDWIDTH_UNAVAILABLE)?));
        }
        let is_committed = asked.is_committed || onward.is_none();
        self.timed.calls.insert(id, Call { asked, base, window, booked, is_committed, margin, due: Time::NEVER });
        self.tend_window(id);
        Ok(())
    }

    /// The times are those of now, so no two Paths of a call are alike.
    pub(super) fn timing_onward(&self, id: EntryId) -> Option<Timing> {
        let &Call { asked, base, window, is_committed, .. } = self.timed.calls.get(&id)?;
        let (now, rate) = (self.now.elapsed(), window.rate.bits_per_second());
        let start = window.start.max(now);
        let offset = start.saturating_sub(base);
        let (wait, timing) = (
            (asked.offset + asked.wait).saturating_sub(offset),
            Timing { is_committed, start: start - now, offset, rate, ..asked },
        );
        Some(match is_committed {
            true => Timing {
                wait: Duration::ZERO,
                least_rate: rate,
                bytes: 0,
                duration: window.end.checked_sub(start).filter(|left| !left.is_zero())?,
                ..timing
            },
            false => Timing { wait, ..timing },
        })
    }

    /// When a Path that has just been sent is repeated. One that awaits its Resv cannot wait for the usual refresh.
    pub(super) fn timed_refresh(&self, id: EntryId, usual: Time) -> Time {
        if self.timed.calls.get(&id).is_some_and(|call| !call.is_committed) {
            usual.min(self.now + COMMIT_PATIENCE)
        } else {
            usual
        }
    }

    /// For a refresh. If upstream still awaits the commit, that is owed again.
    #[cold]
    pub(super) fn note_timed_refresh(&mut self, id: EntryId, path: &Message<'_>) {
        self.state[id].connection.resv_unsent |=
            Timing::of(path, self.shared.settings.enterprise).is_some_and(|it| !it.is_committed);
    }

    /// For the egress.
    pub(super) fn grant(&self, id: EntryId) -> Option<Grant> {
        let Call { asked, window, .. } = self.timed.calls.get(&id)?;
        Some(Grant { offset: asked.offset, rate: window.rate.into(), duration: window.end - window.start })
    }

    /// Trims the window to the outcome among a Resv's `objects`.
    #[cold]
    pub(super) fn commit_window(&mut self, id: EntryId, objects: &[u8]) -> Result<(), ErrorCode> {
        let Some(call) = self.timed.calls.get_mut(&id).filter(|call| !call.is_committed) else { return Ok(()) };
        let grant = Objects::new(objects).find_map(|object| Grant::parse(object, self.shared.settings.enterprise));
        let outcome = grant.map(|Grant { offset, rate, duration }| Window {
            start: call.base + offset,
            end: call.base + offset + duration,
            rate: Bandwidth::from(rate),
        });
        // The offset is rounded up, which may carry the end less than a microsecond beyond what is held.
        let held = Window { end: call.window.end + Duration::from_micros(1), ..call.window };
        let outcome = outcome.filter(|&it| held.covers(it)).ok_or(ErrorCode::BAD_FLOWSPEC)?;
        (call.window, call.is_committed) =
            (Window { end: outcome.end.min(call.window.end).max(outcome.start), ..outcome }, true);
        if let Some((link, booked)) = call.booked.as_mut().filter(|(_, booked)| *booked != call.window) {
            let (link, held, kept) = (*link, std::mem::replace(booked, call.window), call.window);
            self.trim_window(link, held, Some(kept));
        }
        self.state[id].connection.path.refresh_at = self.next_refresh(id, MessageType::Path, Pace::Short);
        self.tend_window(id);
        Ok(())
    }

    #[cold]
    pub(super) fn release_window(&mut self, id: EntryId) {
        if let Some(call) = self.timed.calls.remove(&id) {
            self.timed.agenda.remove(&(call.due, Due::Call(id)));
            call.booked.into_iter().for_each(|(link, window)| self.trim_window(link, window, None));
        }
    }

    fn trim_window(&mut self, link: LinkId, booked: Window, kept: Option<Window>) {
        let freed = self.timed.calendars[link.index()].trim(booked, kept);
        self.booking.bandwidth[link.index()].release(freed);
        self.booking.has_freed = true;
    }
}
