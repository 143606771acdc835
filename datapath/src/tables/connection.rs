//! What the state table holds for one sender of one session.

use std::net::Ipv4Addr;

use rsvpx_admission::Bandwidth;
use rsvpx_wire::{Label, MessageId, Sender, Session, Style};

use super::connectivity::Channel;
use super::fabric::{LabelHop, Patch};
use super::message_ids::OwnId;
use super::neighbors::PeerKey;
use crate::Segment;
use crate::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    /// The entry is free.
    Null,
    /// The Path waits in the control thread for room. It holds nothing, and has no `downstream` yet.
    Waiting,
    /// The Path has passed, and what it asked for is held.
    Reserved,
    /// The Resv has passed, and the fabric is programmed.
    Established,
    /// The entry only marks a session whose connections the control thread has.
    SoftwareCtrl,
}

/// The Path or the Resv half of a connection. Each is heard from one neighbour and sent to the other.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SoftState {
    pub(crate) expires_at: Time,
    pub(crate) refresh_at: Time,
    pub(crate) heard_id: Option<MessageId>,
    pub(crate) sent_id: Option<OwnId>,
}

impl SoftState {
    pub(crate) const ABSENT: Self =
        Self { expires_at: Time::NEVER, refresh_at: Time::NEVER, heard_id: None, sent_id: None };

    /// Whether a message with `id` was overtaken by the one that this state comes from.
    #[inline]
    pub(crate) fn has_overtaken(&self, id: Option<MessageId>) -> bool {
        matches!((id, self.heard_id), (Some(id), Some(heard)) if id.is_older_than(heard))
    }
}

/// Which refresh period a neighbour has been told (RFC 8370, section 3).
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Pace {
    Short,
    /// The long one, but until that is acknowledged the short one goes on.
    Unconfirmed,
    Long,
}

/// Bandwidth on the outgoing link. The shared claims of a session cost only as much as the largest.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
// Without padding, so that a connection keeps to three cache lines.
#[repr(C, packed)]
pub(crate) struct Claim {
    pub(crate) bandwidth: Bandwidth,
    pub(crate) shared: bool,
}

/// What a Path asks of the reservation.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Wishes {
    pub(crate) label: bool,
    pub(crate) shared: bool,
    pub(crate) recorded_route: bool,
    pub(crate) recorded_labels: bool,
    /// A delay bound. Unless it ends here, such a connection always has a hold.
    pub(crate) bounded: bool,
    /// A circuit that the control thread has a way back for.
    pub(crate) bidirectional: bool,
    /// A window in the calendar of its link, in place of a claim.
    pub(crate) timed: bool,
    /// Each switch chooses its next hop.
    pub(crate) steered: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Connection {
    pub(crate) session: Session,
    pub(crate) sender: Sender,
    pub(crate) phase: Phase,
    pub(crate) wishes: Wishes,
    pub(crate) style: Style,
    /// Of the Paths sent downstream.
    pub(crate) ttl: u8,
    pub(crate) upstream: PeerKey,
    /// `None` at the egress.
    pub(crate) downstream: Option<PeerKey>,
    /// The downstream neighbour as its last Resv named it.
    pub(crate) reserver: Option<PeerKey>,
    pub(crate) path: SoftState,
    pub(crate) resv: SoftState,
    pub(crate) path_pace: Pace,
    pub(crate) resv_pace: Pace,
    /// Downstream's refresh period, by which an Srefresh renews the reservation.
    pub(crate) resv_milliseconds: u32,
    /// What the Path alone holds.
    pub(crate) requested: Bandwidth,
    pub(crate) claim: Claim,
    pub(crate) in_label: Option<Label>,
    pub(crate) out_label: Option<Label>,
    pub(crate) inlet: Option<Channel>,
    pub(crate) outlet: Option<Channel>,
    /// The reservation has changed, and upstream has yet to be told.
    pub(crate) resv_unsent: bool,
    /// Its window has yet to open.
    pub(crate) is_shut: bool,
    /// For room, at this switch.
    pub(crate) waited_microseconds: u32,
}

impl Connection {
    /// A connection that holds nothing.
    #[inline]
    pub(crate) fn new(session: Session, sender: Sender, upstream: PeerKey) -> Self {
        Self {
            session,
            sender,
            phase: Phase::Reserved,
            wishes: Wishes::default(),
            style: Style::default(),
            ttl: 0,
            upstream,
            downstream: None,
            reserver: None,
            path: SoftState::ABSENT,
            resv: SoftState::ABSENT,
            path_pace: Pace::Short,
            resv_pace: Pace::Short,
            resv_milliseconds: 0,
            requested: Bandwidth::ZERO,
            claim: Claim::default(),
            in_label: None,
            out_label: None,
            inlet: None,
            outlet: None,
            resv_unsent: false,
            is_shut: false,
            waited_microseconds: 0,
        }
    }

    pub(crate) fn marker(session: Session, phase: Phase) -> Self {
        let nobody = PeerKey::new(Segment::default(), Ipv4Addr::UNSPECIFIED);
        Self { phase, ..Self::new(session, Sender::default(), nobody) }
    }

    /// Neither free nor a marker.
    #[inline]
    pub(crate) fn is_live(&self) -> bool {
        !matches!(self.phase, Phase::Null | Phase::SoftwareCtrl)
    }

    /// A connection for the same Path that holds nothing yet.
    pub(crate) fn afresh(&self) -> Self {
        let path = SoftState { expires_at: self.path.expires_at, heard_id: self.path.heard_id, ..SoftState::ABSENT };
        Self {
            ttl: self.ttl,
            path,
            waited_microseconds: self.waited_microseconds,
            ..Self::new(self.session, self.sender, self.upstream)
        }
    }

    /// Whether its Path has objects that each hop writes anew.
    #[inline]
    pub(crate) fn has_extensions(&self) -> bool {
        self.wishes.bidirectional | self.wishes.timed | self.wishes.steered | (self.waited_microseconds > 0)
    }

    #[inline]
    pub(crate) fn is_circuit(&self) -> bool {
        self.inlet.is_some()
    }

    /// A circuit's neighbour stays the same whichever control link its messages take.
    #[inline]
    pub(crate) fn is_same_neighbor(&self, known: Option<PeerKey>, peer: PeerKey) -> bool {
        known.is_some_and(|known| known == peer || self.is_circuit() && known.address() == peer.address())
    }

    #[inline]
    pub(crate) fn comes_from(&self, peer: PeerKey) -> bool {
        self.is_same_neighbor(Some(self.upstream), peer)
    }

    #[inline]
    pub(crate) fn is_reserved_by(&self, peer: PeerKey) -> bool {
        self.is_same_neighbor(self.reserver, peer)
    }

    #[inline]
    pub(crate) fn next_deadline(&self) -> Time {
        self.path.expires_at.min(self.path.refresh_at).min(self.resv.expires_at).min(self.resv.refresh_at)
    }

    /// Whether one Shared Explicit Resv speaks for both.
    #[inline]
    pub(crate) fn shares_resv_with(&self, other: &Self) -> bool {
        let shares = |one: &Self| one.phase == Phase::Established && one.style == Style::SharedExplicit;
        shares(self) && shares(other) && self.upstream == other.upstream && !self.is_circuit()
    }

    /// The cross-connect of an established connection. A plain flow has none, nor has a null label.
    #[inline(always)]
    pub(crate) fn patch(&self) -> Option<Patch> {
        if let Some(incoming) = self.inlet {
            return Some(Patch::Circuit { incoming, outgoing: self.outlet });
        }
        let incoming = self.in_label.filter(|&label| label >= Label::FIRST_UNRESERVED && !self.is_shut)?;
        let outgoing = self.downstream.zip(self.out_label);
        let outgoing = outgoing.map(|(peer, label)| LabelHop { link: peer.link(), next_hop: peer.address(), label });
        Some(Patch::Label { incoming, outgoing, ingress: self.upstream.is_head_end() })
    }
}
