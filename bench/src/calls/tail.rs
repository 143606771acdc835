//! The end that answers each Path with a Resv, and refreshes that.

use std::ops::RangeInclusive;
use std::time::Duration;

use arrayvec::ArrayVec;
use rsvpx_admission::{SlotMap, Width};
use rsvpx_wire::{
    Class, ErrorCode, ErrorSpec, Hop, Label, LabelRequest, Message, MessageType, Record, Route, Sender, Session,
    SessionAttribute, SonetTraffic, Style, Traffic, emit_time_values,
};

use super::Load;
use super::labels::TimeSlot;
use super::link::{Link, Peer};
use super::timers::{Timers, lifetime};

/// Room for two IF_ID TLVs.
const MAX_TLV_BYTES: usize = 24;
/// A PathErr repeats the ADSPEC, which some routers insist on, unless that would make it too long.
const MAX_ADSPEC_BYTES: usize = 256;

pub(super) type CallKey = (Session, Sender);

/// What a Path asks for, as far as the Resv depends on it.
#[derive(Clone, PartialEq)]
struct Request {
    key: CallKey,
    previous_hop: Peer,
    handle: u32,
    tlvs: ArrayVec<u8, MAX_TLV_BYTES>,
    traffic: Traffic,
    style: Style,
    label_request: Option<LabelRequest>,
    suggested: Option<Label>,
    records_route: bool,
}

#[derive(Clone)]
struct Reservation {
    request: Request,
    label: Label,
    time_slot: Option<TimeSlot>,
    expires: Duration,
}

#[derive(PartialEq, Eq)]
pub(super) enum Answered {
    NewCall,
    /// A refresh, a retransmission or a change.
    KnownCall,
}

pub(super) struct Tail {
    pub(super) link: Link,
    reservations: Vec<Option<Reservation>>,
    time_slots: SlotMap,
    /// Calls that are left standing outlive their slots. Their labels count down, away from those of the slots.
    standing_labels: Option<RangeInclusive<u32>>,
    refresh: Duration,
    pub(super) refreshes: Timers,
}

impl Tail {
    pub(super) fn new(link: Link, slots: usize, &Load { refresh, leave_standing, .. }: &Load) -> Self {
        Self {
            link,
            reservations: vec![None; slots],
            time_slots: SlotMap::new(SlotMap::MAX_SLOTS),
            standing_labels: leave_standing.then_some(Label::FIRST_UNRESERVED.0..=Label::LAST_MPLS.0),
            refresh,
            refreshes: Timers::new(slots, refresh),
        }
    }

    /// Keeps the call in `slot`, in place of any other. Only a new or changed Path is answered at once.
    pub(super) fn answer(
        &mut self,
        slot: usize,
        path: &Message<'_>,
        from: Peer,
        now: Duration,
    ) -> Result<Answered, ErrorCode> {
        let request = Request::read(path, from)?;
        let expires = now + lifetime(path);
        let answered = match &mut self.reservations[slot] {
            Some(held) if held.request == request => {
                held.expires = expires;
                return Ok(Answered::KnownCall);
            }
            Some(held) if held.request.key == request.key => Answered::KnownCall,
            _ => Answered::NewCall,
        };
        self.forget(slot);
        let (label, time_slot) = match (request.suggested, request.traffic) {
            (Some(suggested), _) => (suggested, None),
            (None, Traffic::Packets(_)) => (self.choose_label(slot).ok_or(ErrorCode::LABEL_ALLOCATION_FAILURE)?, None),
            (None, Traffic::Sonet(signal)) => {
                let is_sts_1 = signal.signal_type == SonetTraffic::STS_1.signal_type;
                let chosen = TimeSlot::claim_lowest(&self.time_slots, if is_sts_1 { Width::One } else { Width::Three });
                (chosen.ok_or(ErrorCode::LABEL_ALLOCATION_FAILURE)?.label(), chosen)
            }
        };
        self.reservations[slot] = Some(Reservation { request, label, time_slot, expires });
        self.send_resv(slot, now);
        Ok(answered)
    }

    fn choose_label(&mut self, slot: usize) -> Option<Label> {
        match &mut self.standing_labels {
            Some(unused) => unused.next_back().map(Label),
            None => Some(Label(Label::FIRST_UNRESERVED.0 + slot as u32)),
        }
    }

    pub(super) fn label(&self, slot: usize) -> Option<Label> {
        self.reservations[slot].as_ref().map(|held| held.label)
    }

    pub(super) fn has_expired(&self, slot: usize, now: Duration) -> bool {
        self.reservations[slot].as_ref().is_none_or(|held| now > held.expires)
    }

    pub(super) fn forget(&mut self, slot: usize) -> Option<CallKey> {
        let held = self.reservations[slot].take()?;
        self.refreshes.cancel(slot);
        if let Some(time_slot) = held.time_slot {
            time_slot.release(&self.time_slots);
        }
        Some(held.request.key)
    }

    pub(super) fn send_resv(&mut self, slot: usize, now: Duration) {
        let Some(Reservation { request, label, .. }) = &self.reservations[slot] else { return };
        let (address, (session, sender)) = (self.link.station.address, request.key);
        self.link.send(MessageType::Resv, request.previous_hop, None, |out| {
            session.emit(out);
            Hop { address, handle: request.handle, tlvs: &request.tlvs }.emit(out);
            emit_time_values(self.refresh, out);
            request.style.emit(out);
            request.traffic.emit(Class::Flowspec, out);
            sender.emit(Class::FilterSpec, out);
            if request.label_request.is_some() {
                label.emit(Class::Label, is_generalized(request.label_request), out);
            }
            if request.records_route {
                Route::default().emit_recorded(Record::of(address), out);
            }
        });
        self.refreshes.start(slot, now);
    }

    pub(super) fn refuse(&mut self, path: &Message<'_>, from: Peer, error: ErrorCode) {
        let (Some(session), Some(sender)) = (path.session(), path.sender()) else { return };
        let node = self.link.station.address;
        self.link.send(MessageType::PathErr, from, None, |out| {
            session.emit(out);
            ErrorSpec { node, flags: 0, error }.emit(out);
            sender.emit(Class::SenderTemplate, out);
            if let Some(traffic) = path.object(Class::SenderTspec).and_then(Traffic::parse) {
                traffic.emit(Class::SenderTspec, out);
            }
            if path.raw(Class::Adspec).len() <= MAX_ADSPEC_BYTES {
                out.bytes(path.raw(Class::Adspec));
            }
        });
    }
}

impl Request {
    fn read(path: &Message<'_>, previous_hop: Peer) -> Result<Self, ErrorCode> {
        let unsupported = || path.rejection().unwrap_or(ErrorCode::SERVICE_UNSUPPORTED);
        let hop = path.hop().ok_or_else(unsupported)?;
        let label_request = path.label_request();
        let shares = path.attribute().is_some_and(|attribute| attribute.flags & SessionAttribute::SE_STYLE != 0);
        let suggestion = path.object(Class::SuggestedLabel).filter(|_| is_generalized(label_request));
        Ok(Self {
            key: path.session().zip(path.sender()).ok_or_else(unsupported)?,
            previous_hop,
            handle: hop.handle,
            tlvs: hop.tlvs.try_into().map_err(|_| ErrorCode::UNKNOWN_INTERFACE)?,
            traffic: path.object(Class::SenderTspec).and_then(Traffic::parse).ok_or(ErrorCode::BAD_TSPEC)?,
            style: if shares { Style::SharedExplicit } else { Style::FixedFilter },
            label_request,
            suggested: suggestion.and_then(|object| Label::parse(object, true)),
            records_route: path.has(Class::RecordRoute),
        })
    }
}

fn is_generalized(request: Option<LabelRequest>) -> bool {
    matches!(request, Some(LabelRequest::Generalized { .. }))
}
