//! Timed reservations. A Path books a window on its outgoing link, and the Resv commits that window.
//!
//! The fabric and the policer open and close with the window, and then the connection ends by itself. The timer wheel
//! is too coarse for that, so this feature keeps its own agenda.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use rsvpx_admission::{Bandwidth, Calendar, Extent, Size, TimedDemand, Window};
use rsvpx_datapath::LinkId;
use rsvpx_datapath::process::{OpenWindow, TimedPath, Windows};
use rsvpx_datapath::services::admission::Admission;
use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::services::walk::ConnectionAction;
use rsvpx_datapath::tables::routing::Adjacency;
use rsvpx_datapath::tables::state::EntryId;
use rsvpx_datapath::time::Time;
use rsvpx_wire::{Adspec, Class, ErrorCode, Grant, Objects, Timing};

/// Two neighbours may last have heard each other one and a half refresh periods apart.
const LINGERING_PERIODS: u32 = 2;

struct TimedCall {
    /// The TIMING object as the Path brought it.
    asked: Timing,
    /// When the call would start with no offset.
    base: Duration,
    /// Until the window is committed, it covers all that the call may come to need.
    window: Window,
    booked: Option<(LinkId, Window)>,
    is_committed: bool,
    is_open: bool,
    /// The window opens this much early and closes this much late, because signaling is slower than traffic and so each
    /// hop's window lags.
    margin: Duration,
    /// The call's time in the agenda.
    due: Time,
}

impl TimedCall {
    fn closes_at(&self) -> Time {
        Time::after_start(self.window.end + self.margin)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum AgendaItem {
    Call(EntryId),
    /// The window of a call that has timed out. The number keeps equal windows apart.
    Leftover(LinkId, Window, usize),
}

pub(crate) struct TimedCalls {
    shared: Arc<Shared>,
    /// By link.
    calendars: Vec<Calendar>,
    calls: HashMap<EntryId, TimedCall>,
    agenda: BTreeSet<(Time, AgendaItem)>,
    /// After a restart, new calls are refused until the refreshes of the old ones must have come.
    relearns_until: Time,
}

impl TimedCalls {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        let settings = &shared.settings;
        let lifetime = Time::default().after_lifetime(settings.refresh_period.as_millis() as u32);
        Self {
            calendars: settings.links.iter().map(|_| Calendar::default()).collect(),
            calls: HashMap::default(),
            agenda: BTreeSet::new(),
            relearns_until: if settings.relearns_timed_calls { lifetime } else { Time::default() },
            shared,
        }
    }

    pub(crate) fn calendars(&self) -> &[Calendar] {
        &self.calendars
    }

    pub(crate) fn window(&self, id: EntryId) -> Option<Window> {
        self.calls.get(&id).map(|call| call.window)
    }

    /// Whether a restart now would lose promises.
    pub(crate) fn has_promises(&self, now: Time) -> bool {
        !self.calls.is_empty() || now < self.relearns_until
    }

    pub(crate) fn next_deadline(&self) -> Time {
        self.agenda.first().map_or(Time::NEVER, |&(due, _)| due)
    }

    /// Does the first item of the agenda, or returns `None` if that is not due. The item may ask the state machine to
    /// open a connection's window or to remove the connection.
    pub(crate) fn pop_due(
        &mut self,
        now: Time,
        admission: &mut Admission,
    ) -> Option<Option<(EntryId, ConnectionAction)>> {
        self.agenda.first().filter(|&&(due, _)| due <= now)?;
        Some(match self.agenda.pop_first()?.1 {
            AgendaItem::Leftover(link, window, _) => {
                self.trim(link, window, None, admission);
                None
            }
            AgendaItem::Call(id) if self.calls[&id].closes_at() > now => {
                self.schedule(id, now).then_some((id, ConnectionAction::OpenWindow))
            }
            AgendaItem::Call(id) if self.calls[&id].is_committed => Some((id, ConnectionAction::Remove)),
            // The connection stays, because its Resv may still come and tell the head end to ask for a later start.
            AgendaItem::Call(id) => {
                if let Some((link, window)) = self.calls.get_mut(&id).and_then(|call| call.booked.take()) {
                    self.trim(link, window, None, admission);
                }
                None
            }
        })
    }

    /// Puts a call's next time into the agenda. Returns whether the call's window opens now.
    fn schedule(&mut self, id: EntryId, now: Time) -> bool {
        let call = self.calls.get_mut(&id).expect("only a call that is kept is scheduled");
        let start = Time::after_start(call.window.start.saturating_sub(call.margin));
        let (opens_at, closes_at) = (if call.is_committed { start } else { Time::NEVER }, call.closes_at());
        let opens = !call.is_open && (opens_at..closes_at).contains(&now);
        call.is_open |= opens;
        self.agenda.remove(&(call.due, AgendaItem::Call(id)));
        call.due = if !call.is_open && opens_at > now { opens_at.min(closes_at) } else { closes_at };
        self.agenda.insert((call.due, AgendaItem::Call(id)));
        opens
    }

    /// Shrinks a booked window to `kept`, and gives the link back the bandwidth that no other window needs.
    fn trim(&mut self, link: LinkId, booked: Window, kept: Option<Window>, admission: &mut Admission) {
        admission.release_bandwidth(link, self.calendars[link.index()].trim(booked, kept));
        admission.note_freed();
    }

    /// Books `window` on a link. The window of a committed call is given, and that of any other is the calendar's
    /// offer.
    fn book_on(&mut self, link: LinkId, call: &mut TimedCall, demand: &TimedDemand) -> Option<()> {
        let (calendar, capacity) = (&mut self.calendars[link.index()], &self.shared.bandwidth[link.index()]);
        if !call.asked.is_committed {
            call.window = calendar.offer(capacity, demand)?;
        }
        // Windows that met exactly may overlap a little once they are relearned.
        let (window, margin) = (call.window, call.margin);
        let narrower = Window { start: window.start + margin, end: window.end.saturating_sub(margin), ..window };
        let narrower = Some(narrower).filter(|it| call.asked.is_committed && it.start < it.end);
        call.booked = Some((link, [window].into_iter().chain(narrower).find(|&it| calendar.book(capacity, it))?));
        Some(())
    }

    /// Whether the NHOP is known to be `destination`.
    fn is_at_the_far_end(&self, next: Adjacency, destination: Ipv4Addr) -> bool {
        let peer = self.shared.settings.links[next.neighbor.link().index()].peer;
        next.node == destination
            || peer.is_some_and(|peer| (peer.address, peer.router_id) == (next.neighbor.address(), destination))
    }
}

impl Windows for TimedCalls {
    fn book(
        &mut self,
        id: EntryId,
        TimedPath { path, destination, is_own, next }: TimedPath<'_>,
        admission: &mut Admission,
        now: Time,
    ) -> Result<(), ErrorCode> {
        let settings = &self.shared.settings;
        let asked = Timing::of(path, settings.enterprise).filter(is_sound).ok_or(ErrorCode::BAD_TSPEC)?;
        if !asked.is_committed && now < self.relearns_until {
            return Err(ErrorCode::RELEARNING);
        }
        if !is_own && asked.start > Timing::LONGEST {
            return Err(ErrorCode::BAD_TSPEC);
        }
        // The head end has this switch's clock, and gives the start by that clock.
        let start = if is_own { asked.start } else { now.elapsed() + asked.start };
        let hops = path.object(Class::Adspec).and_then(Adspec::parse).and_then(Adspec::hops).unwrap_or(1);
        let margin = if is_own { Duration::ZERO } else { settings.processing_delay * hops.clamp(1, u8::MAX.into()) };
        let (base, latest_start, start) =
            (start.saturating_sub(asked.offset), start + asked.wait, start.max(now.elapsed()));
        if start > latest_start {
            return Err(ErrorCode::START_HAS_PASSED);
        }
        let demand = TimedDemand {
            start,
            latest_start,
            rate: asked.rate.into(),
            least_rate: asked.least_rate.into(),
            extent: extent(&asked),
            is_last_link: next.is_none_or(|next| self.is_at_the_far_end(next, destination)),
        };
        let window =
            Window { start, end: start + demand.extent.at(demand.rate).unwrap_or_default(), rate: demand.rate };
        let is_committed = asked.is_committed || next.is_none();
        let mut call =
            TimedCall { asked, base, window, booked: None, is_committed, is_open: false, margin, due: Time::NEVER };
        if let Some(next) = next {
            admission.settle();
            self.book_on(next.neighbor.link(), &mut call, &demand).ok_or(ErrorCode::BANDWIDTH_UNAVAILABLE)?;
        }
        self.calls.insert(id, call);
        self.schedule(id, now);
        Ok(())
    }

    fn commit(&mut self, id: EntryId, objects: &[u8], admission: &mut Admission, now: Time) -> Result<bool, ErrorCode> {
        let Some(call) = self.calls.get_mut(&id).filter(|call| !call.is_committed) else { return Ok(false) };
        let grant = Objects::new(objects).find_map(|object| Grant::parse(object, self.shared.settings.enterprise));
        let granted = grant.map(|Grant { offset, rate, duration }| Window {
            start: call.base + offset,
            end: call.base + offset + duration,
            rate: Bandwidth::from(rate),
        });
        // The offset is rounded up, which may carry the end less than a microsecond beyond what is held.
        let held = Window { end: call.window.end + Duration::from_micros(1), ..call.window };
        let granted = granted.filter(|&it| held.covers(it)).ok_or(ErrorCode::BAD_FLOWSPEC)?;
        let kept = Window { end: granted.end.min(call.window.end).max(granted.start), ..granted };
        (call.window, call.is_committed) = (kept, true);
        if let Some((link, booked)) = call.booked.as_mut().filter(|(_, booked)| *booked != kept) {
            let (link, held) = (*link, std::mem::replace(booked, kept));
            self.trim(link, held, Some(kept), admission);
        }
        self.schedule(id, now);
        Ok(true)
    }

    fn release(&mut self, id: EntryId, admission: &mut Admission) {
        let Some(call) = self.calls.remove(&id) else { return };
        self.agenda.remove(&(call.due, AgendaItem::Call(id)));
        if let Some((link, window)) = call.booked {
            self.trim(link, window, None, admission);
        }
    }

    fn linger(&mut self, id: EntryId, now: Time) {
        if let Some((link, window)) = self.calls.get_mut(&id).and_then(|call| call.booked.take()) {
            let due = Time::after_start(window.end).min(now + self.shared.settings.refresh_period * LINGERING_PERIODS);
            (0..).find(|&number| self.agenda.insert((due, AgendaItem::Leftover(link, window, number))));
        }
    }

    fn open_window(&self, id: EntryId) -> Option<OpenWindow> {
        let call = self.calls.get(&id).filter(|call| call.is_open)?;
        Some(OpenWindow { rate: call.window.rate, jitter: call.margin })
    }

    fn awaits_commit(&self, id: EntryId) -> bool {
        self.calls.get(&id).is_some_and(|call| !call.is_committed)
    }

    fn timing_onward(&self, id: EntryId, now: Time) -> Option<Timing> {
        let &TimedCall { asked, base, window, is_committed, .. } = self.calls.get(&id)?;
        let (now, rate) = (now.elapsed(), window.rate.bits_per_second());
        let start = window.start.max(now);
        let offset = start.saturating_sub(base);
        let timing = Timing { is_committed, start: start - now, offset, rate, ..asked };
        if !is_committed {
            return Some(Timing { wait: (asked.offset + asked.wait).saturating_sub(offset), ..timing });
        }
        let duration = window.end.checked_sub(start).filter(|left| !left.is_zero())?;
        Some(Timing { wait: Duration::ZERO, least_rate: rate, bytes: 0, duration, ..timing })
    }

    fn grant(&self, id: EntryId) -> Option<Grant> {
        let TimedCall { asked, window, .. } = self.calls.get(&id)?;
        Some(Grant { offset: asked.offset, rate: window.rate.into(), duration: window.end - window.start })
    }
}

fn extent(timing: &Timing) -> Extent {
    if timing.bytes == 0 { Extent::Duration(timing.duration) } else { Extent::Size(Size(timing.bytes)) }
}

fn is_sound(timing: &Timing) -> bool {
    let longest = || extent(timing).at(timing.least_rate.into());
    (1..=timing.rate).contains(&timing.least_rate) && longest().is_some_and(|it| !it.is_zero() && it <= Timing::LONGEST)
}

#[cfg(test)]
mod tests {
    use rsvpx_wire::Writer;

    use super::*;
    use crate::test_kit::*;

    #[test]
    fn a_window_opens_only_once_it_is_committed_and_then_ends_by_itself() {
        let mut core = control_core(settings());
        let id = establish(&mut core, &Sample::path(1, 0), 0);
        let (own, next) = (core.shared().settings.enterprise, core.machine().routing().adjacency(TAIL));
        let (mut calls, admission) = (TimedCalls::new(core.shared().clone()), core.parts().admission);
        let (rate, start, duration) = (megabits(80).into(), Duration::from_secs(1), Duration::from_secs(2));
        let timing = Timing { start, duration, rate, least_rate: rate, ..Timing::default() };
        let path = Sample::path_with(1, 80, |out| timing.emit(own, out));
        calls
            .book(id, TimedPath { path: &path.message(), destination: TAIL, is_own: true, next }, admission, at(0))
            .unwrap();
        assert_eq!((admission.free_bandwidth(EAST), calls.next_deadline()), (megabits(20), at(3000)));

        let mut grant = [0; Grant::LENGTH];
        Grant { offset: Duration::ZERO, rate, duration }.emit(own, &mut Writer::new(&mut grant));
        assert_eq!(calls.commit(id, &grant, admission, at(5)), Ok(true));
        let steps = [999, 1000, 2999, 3000].map(|time| calls.pop_due(at(time), admission).flatten());
        assert_eq!(steps, [None, Some((id, ConnectionAction::OpenWindow)), None, Some((id, ConnectionAction::Remove))]);
        calls.release(id, admission);
        assert_eq!((admission.free_bandwidth(EAST), calls.has_promises(at(3000))), (megabits(100), false));
    }
}
