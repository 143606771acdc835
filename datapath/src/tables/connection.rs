//! What the state table holds for one sender of one session: its path state and its reservation state.

use std::net::Ipv4Addr;
use std::time::Duration;

use rsvpx_admission::{Bandwidth, ClassType, Holding};
use rsvpx_wire::{Label, MessageId, ProtectionFlags, Sender, Session, Style};

use super::backup::Backup;
use super::connectivity::FabricChannel;
use super::entry_id::EntryId;
use super::fabric::{CrossConnect, LabelHop};
use super::message_ids::OwnId;
use super::neighbors::NeighborKey;
use crate::link::Segment;
use crate::time::Time;

/// What tells one connection from every other.
pub type ConnectionName = (Session, Sender);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// The entry is free.
    Null,
    /// The Path waits in the control thread for room. The connection holds nothing, and has no NHOP yet.
    Waiting,
    /// The Path has passed, and what it asked for is held.
    Reserved,
    /// The Resv has passed, and the fabric is programmed.
    Established,
    /// The entry only marks a session whose connections the control thread has (SOFTWARE_CTRL in docs/protocol.md).
    ControlThread,
}

/// The timers and identifiers of path state or of reservation state. Each is heard from one neighbour and sent to the
/// other.
#[derive(Clone, Copy, Debug)]
pub struct SoftState {
    pub expires_at: Time,
    pub refresh_at: Time,
    pub heard_id: Option<MessageId>,
    pub sent_id: Option<OwnId>,
}

impl SoftState {
    pub const ABSENT: Self = Self { expires_at: Time::NEVER, refresh_at: Time::NEVER, heard_id: None, sent_id: None };

    /// Whether a message with `id` was overtaken by the one that this state comes from.
    #[inline(always)]
    pub(crate) fn has_overtaken(&self, id: Option<MessageId>) -> bool {
        matches!((id, self.heard_id), (Some(id), Some(heard)) if id.is_older_than(heard))
    }
}

/// Which refresh period a neighbour has been told (RFC 8370, section 3).
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RefreshPeriod {
    Short,
    /// The neighbour has been told the long period. Until it acknowledges that, refreshes keep to the short one.
    Unconfirmed,
    Long,
    /// The PHOP may have restarted, and gets no Resv at all until it has repeated its Path (RFC 3473, 9.5.3).
    Withheld,
}

impl RefreshPeriod {
    /// The period after a whole message has been sent. Only a trigger may change the period.
    #[inline(always)]
    pub(crate) fn after_sending(self, is_trigger: bool, neighbor_takes_long: bool) -> Self {
        match (is_trigger, neighbor_takes_long) {
            (true, true) => Self::Unconfirmed,
            (false, true) => self,
            (_, false) => Self::Short,
        }
    }
}

/// Whether a connection's PHOP still stands behind its Path.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PhopStatus {
    Present,
    /// The PHOP or its link is back. The PHOP may have the LSP on a bypass, so its next Path gets a Resv at once.
    Returned,
    /// The PHOP or its link has failed. The protected LSP waits for a backup until its path state expires.
    Lost,
    /// The PHOP's Path has ended, and the PHOP is sent nothing more. The connection stays for those merged into it.
    Gone,
}

/// What a connection reserves. `process/reservation` admits, confirms, modifies and releases each kind.
#[derive(Clone, Copy, Debug, PartialEq)]
// A tag of its own is quicker to read than one that hides in `Circuit`.
#[repr(u8)]
pub enum Reservation {
    /// The connection's [`Claim`] on its outgoing link. A standard IntServ reservation may also have a hold there.
    Bandwidth,
    /// A claim, and a hold in the scheduler of the outgoing link. The egress has neither.
    DelayBound,
    /// A claim, as for `Bandwidth`, of an LSP for which this switch is a point of local repair.
    Protected(Backup),
    /// A window in the calendar of the outgoing link. The fabric carries the traffic only while the window is open.
    Window { is_open: bool },
    /// Time slots or a wavelength.
    Circuit(Circuit),
    /// Nothing. The connection has no NHOP, and its traffic goes on as that of another (`process/merge.rs`).
    /// Its Resv records that leader's `protection`.
    Merged { protection: ProtectionFlags, leader: EntryId },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Circuit {
    pub inlet: FabricChannel,
    /// `None` at the egress.
    pub outlet: Option<FabricChannel>,
    /// Whether the control thread holds channels for the reverse direction too.
    pub is_bidirectional: bool,
}

/// Bandwidth on the outgoing link. The shared claims of a session cost only as much as the largest of them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
// A claim has no padding, so that a connection keeps to three cache lines.
#[repr(C, packed)]
pub struct Claim {
    pub bandwidth: Bandwidth,
    pub shared: bool,
    pub class_type: ClassType,
    pub holding_priority: u8,
    /// The connection has been softly preempted, and claims nothing for the rest of its life.
    pub is_preempted: bool,
}

impl Claim {
    #[inline(always)]
    pub fn holding(self) -> Holding {
        Holding { priority: self.holding_priority, bandwidth: self.bandwidth }
    }
}

/// What a Path asks for, besides its reservation.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PathOptions {
    /// The Path has a LABEL_REQUEST.
    pub label: bool,
    /// The sender wishes for the Shared Explicit style.
    pub shared: bool,
    /// The Resv gets an RRO.
    pub recorded_route: bool,
    /// That RRO has the label, and on an MPLS switch the node ID.
    pub recorded_labels: bool,
    /// Each switch chooses the NHOP by its distance vectors.
    pub steered: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Connection {
    pub session: Session,
    pub sender: Sender,
    pub phase: Phase,
    pub reservation: Reservation,
    pub options: PathOptions,
    pub style: Style,
    /// The TTL of the Paths to the NHOP.
    pub ttl: u8,
    /// The previous hop, from which the Path comes.
    pub phop: NeighborKey,
    pub phop_status: PhopStatus,
    /// The next hop, to which the Path goes. `None` at the egress.
    pub nhop: Option<NeighborKey>,
    /// The NHOP as the RSVP_HOP of its last Resv named it, which may be another of its addresses. `None` again once
    /// the NHOP has restarted gracefully.
    pub resv_hop: Option<NeighborKey>,
    /// The path state.
    pub path: SoftState,
    /// The reservation state.
    pub resv: SoftState,
    pub path_period: RefreshPeriod,
    pub resv_period: RefreshPeriod,
    /// The NHOP's refresh period, by which an Srefresh renews the reservation state.
    pub resv_milliseconds: u32,
    /// The bandwidth that the Path alone holds.
    pub requested: Bandwidth,
    pub claim: Claim,
    pub in_label: Option<Label>,
    pub out_label: Option<Label>,
    /// The reservation state has changed, and the PHOP has yet to be told.
    pub resv_unsent: bool,
    /// How long the Path has waited for room at this switch.
    pub waited_microseconds: u32,
    /// In [`Phase::ControlThread`], the number of the session's last handoff to the control thread.
    pub last_handoff: u32,
}

impl Connection {
    /// A connection that holds nothing.
    #[inline(always)]
    pub fn new(session: Session, sender: Sender, phop: NeighborKey) -> Self {
        Self {
            session,
            sender,
            phase: Phase::Reserved,
            reservation: Reservation::Bandwidth,
            options: PathOptions::default(),
            style: Style::default(),
            ttl: 0,
            phop,
            phop_status: PhopStatus::Present,
            nhop: None,
            resv_hop: None,
            path: SoftState::ABSENT,
            resv: SoftState::ABSENT,
            path_period: RefreshPeriod::Short,
            resv_period: RefreshPeriod::Short,
            resv_milliseconds: 0,
            requested: Bandwidth::ZERO,
            claim: Claim::default(),
            in_label: None,
            out_label: None,
            resv_unsent: false,
            waited_microseconds: 0,
            last_handoff: 0,
        }
    }

    /// The contents of an entry that is free, or that only marks a session.
    pub(crate) fn marker(session: Session, phase: Phase) -> Self {
        let nobody = NeighborKey::new(Segment::default(), Ipv4Addr::UNSPECIFIED);
        Self { phase, ..Self::new(session, Sender::default(), nobody) }
    }

    /// A connection for the same Path that holds nothing yet.
    pub(crate) fn afresh(&self) -> Self {
        let path = SoftState { expires_at: self.path.expires_at, heard_id: self.path.heard_id, ..SoftState::ABSENT };
        Self {
            ttl: self.ttl,
            phop_status: self.phop_status,
            path,
            waited_microseconds: self.waited_microseconds,
            ..Self::new(self.session, self.sender, self.phop)
        }
    }

    pub fn name(&self) -> ConnectionName {
        (self.session, self.sender)
    }

    pub fn waited(&self) -> Duration {
        Duration::from_micros(self.waited_microseconds.into())
    }

    /// Whether the entry is neither free nor a marker.
    #[inline(always)]
    pub fn is_live(&self) -> bool {
        !matches!(self.phase, Phase::Null | Phase::ControlThread)
    }

    #[inline(always)]
    pub fn has_phop(&self) -> bool {
        matches!(self.phop_status, PhopStatus::Present | PhopStatus::Returned)
    }

    /// The connection into which this one is merged.
    #[inline(always)]
    pub fn leader(&self) -> Option<EntryId> {
        if let Reservation::Merged { leader, .. } = self.reservation { Some(leader) } else { None }
    }

    #[inline(always)]
    pub fn circuit(&self) -> Option<Circuit> {
        if let Reservation::Circuit(circuit) = self.reservation { Some(circuit) } else { None }
    }

    #[inline(always)]
    pub fn outlet(&self) -> Option<FabricChannel> {
        let Reservation::Circuit(circuit) = &self.reservation else { return None };
        // This hint keeps the compiler from reading the circuit of every connection.
        std::hint::cold_path();
        circuit.outlet
    }

    #[inline(always)]
    pub fn is_circuit(&self) -> bool {
        matches!(self.reservation, Reservation::Circuit(_))
    }

    /// Whether the connection reserves bandwidth and promises nothing else.
    pub fn reserves_only_bandwidth(&self) -> bool {
        matches!(self.reservation, Reservation::Bandwidth | Reservation::Protected(_))
    }

    /// `None` unless a bypass is ready for the connection, or in use.
    #[inline(always)]
    pub fn backup(&self) -> Option<Backup> {
        match self.reservation {
            Reservation::Protected(backup) if backup.is_available() => Some(backup),
            _ => None,
        }
    }

    /// Whether the connection's traffic and its Paths go through a bypass.
    #[inline(always)]
    pub fn is_repaired(&self) -> bool {
        matches!(self.reservation, Reservation::Protected(backup) if backup.is_in_use())
    }

    #[inline(always)]
    pub(crate) fn is_bounded(&self) -> bool {
        matches!(self.reservation, Reservation::DelayBound)
    }

    #[inline(always)]
    pub(crate) fn is_timed(&self) -> bool {
        matches!(self.reservation, Reservation::Window { .. })
    }

    /// Whether the connection's Path has objects that each hop writes anew.
    #[inline(always)]
    pub(crate) fn has_extensions(&self) -> bool {
        let is_bidirectional = self.circuit().is_some_and(|circuit| circuit.is_bidirectional);
        is_bidirectional
            || self.is_timed()
            || self.options.steered
            || self.waited_microseconds > 0
            || self.awaits_recovery()
    }

    /// A circuit's neighbour stays the same whichever control link its messages take.
    #[inline(always)]
    pub(crate) fn is_same_neighbor(&self, known: Option<NeighborKey>, neighbor: NeighborKey) -> bool {
        matches!(known, Some(known) if known == neighbor || self.is_circuit() && known.address() == neighbor.address())
    }

    #[inline(always)]
    pub(crate) fn comes_from(&self, neighbor: NeighborKey) -> bool {
        self.is_same_neighbor(Some(self.phop), neighbor)
    }

    #[inline(always)]
    pub(crate) fn is_reserved_by(&self, neighbor: NeighborKey) -> bool {
        self.is_same_neighbor(self.resv_hop, neighbor)
    }

    #[inline(always)]
    pub(crate) fn next_deadline(&self) -> Time {
        self.path.expires_at.min(self.path.refresh_at).min(self.resv.expires_at).min(self.resv.refresh_at)
    }

    /// Whether one Shared Explicit Resv speaks for both connections. It leaves out a sender whose Resv is withheld.
    #[inline(always)]
    pub(crate) fn shares_resv_with(&self, other: &Self) -> bool {
        let shares = |one: &Self| {
            one.phase == Phase::Established && one.style == Style::SharedExplicit && one.phop_status != PhopStatus::Gone
        };
        shares(self) && shares(other) && self.phop == other.phop && !self.is_circuit() && !other.withholds_resv()
    }

    /// The cross-connect of an established connection. A plain flow has none, nor has an LSP with a null label.
    #[inline(always)]
    pub fn cross_connect(&self) -> Option<CrossConnect> {
        self.with_cross_connect(|cross_connect| cross_connect)
    }

    /// Gives `work` the [`Self::cross_connect`]. Each kind has its own call, so that an inlined `work` need not ask again.
    #[inline(always)]
    pub(crate) fn with_cross_connect<T>(&self, work: impl FnOnce(CrossConnect) -> T) -> Option<T> {
        match self.reservation {
            Reservation::Circuit(circuit) => {
                Some(work(CrossConnect::Circuit { incoming: circuit.inlet, outgoing: circuit.outlet }))
            }
            Reservation::Window { is_open: false } | Reservation::Merged { .. } => None,
            Reservation::Bandwidth
            | Reservation::DelayBound
            | Reservation::Protected(_)
            | Reservation::Window { is_open: true } => {
                let (incoming, ingress) = (self.own_label()?, self.phop.is_head_end());
                Some(match (self.nhop, self.out_label) {
                    (Some(nhop), Some(label)) => {
                        let outgoing = Some(LabelHop { link: nhop.link(), next_hop: nhop.address(), label });
                        work(CrossConnect::Label { incoming, outgoing, ingress })
                    }
                    _ => work(CrossConnect::Label { incoming, outgoing: None, ingress }),
                })
            }
        }
    }

    /// The incoming label, if the connection has taken it from the switch's space of MPLS labels.
    #[inline(always)]
    pub(crate) fn own_label(&self) -> Option<Label> {
        match self.in_label {
            Some(label) if label >= Label::FIRST_UNRESERVED && !self.is_circuit() && self.leader().is_none() => {
                Some(label)
            }
            _ => None,
        }
    }
}
