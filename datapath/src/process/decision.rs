//! What the state machine hands to the assembler: small records that say what to send, and to whom.
//!
//! A decision names its objects by where they lie: in the received message, or in an entry of the state table.
//! An entry stays readable until the decisions are carried out, even if its connection has been removed.

use rsvpx_wire::{Class, Deferral, ErrorSpec, Label, Mac, Message, Object, Route, Steering, Timing};

use crate::tables::message_ids::OwnId;
use crate::tables::neighbors::NeighborKey;
use crate::tables::protection::BypassIndex;
use crate::tables::state::EntryId;
use crate::tables::stored::ResvLengths;

#[derive(Clone, Copy, Debug, PartialEq)]
// A tag of its own is quicker to read than one that hides in `RareDecision`.
#[repr(u8)]
pub(crate) enum Decision {
    /// Send the connection's Path to its NHOP. A trigger has new contents, and a refresh does not (RFC 2961, 1.1).
    Path {
        id: EntryId,
        is_trigger: bool,
        route: OnwardRoute,
    },
    /// Send a Resv to the PHOP, for the connection and for those that share its reservation.
    Resv {
        id: EntryId,
        is_trigger: bool,
        upstream_label: Option<Label>,
    },
    PathTear {
        id: EntryId,
    },
    Rare(RareDecision),
}

impl From<RareDecision> for Decision {
    fn from(rare: RareDecision) -> Self {
        Self::Rare(rare)
    }
}

/// The decisions that a call which succeeds never needs. They are carried out off the fast path.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum RareDecision {
    ResvTear {
        id: EntryId,
        withdrawn: ResvLengths,
    },
    /// Send the connection's backup Path to the merge point, through its bypass.
    BackupPath {
        id: EntryId,
    },
    BackupPathTear {
        id: EntryId,
        bypass: BypassIndex,
    },
    /// Send a PHOP that has restarted the Path that it had sent (RFC 5063).
    RecoveryPath {
        id: EntryId,
    },
    /// Confirm the received ResvTear.
    ResvTearConf {
        to: NeighborKey,
    },
    /// Originate a PathErr or a ResvErr.
    Error {
        to: NeighborKey,
        subject: ErrorSubject,
        error: ErrorSpec,
    },
    /// Report the same error to the node that has asked for a Notify.
    Notify {
        to: NeighborKey,
        subject: ErrorSubject,
        error: ErrorSpec,
    },
    /// Send the received PathErr on.
    PassPathErr {
        to: NeighborKey,
    },
    /// Send on the part of the received ResvErr that concerns one connection.
    PassResvErr {
        to: NeighborKey,
        id: EntryId,
        descriptor: u16,
    },
    /// Refresh a state by listing its identifier in the next Srefresh.
    Summarize {
        to: NeighborKey,
        sent: OwnId,
    },
    /// Send no more MESSAGE_ID objects to a neighbour that has rejected one.
    StopMessageIds {
        to: NeighborKey,
    },
    /// Answer a neighbour at this MAC, although its message was rejected.
    LearnMac {
        of: NeighborKey,
        mac: Mac,
    },
    /// Tell the control thread of the NACKs in the received message.
    ReportNacks,
    /// Give the connection's session to the control thread.
    HandOver {
        id: EntryId,
    },
}

/// What an error is about.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ErrorSubject {
    /// The stored Path of an entry, or else the received Path. `offending` is the part of its ERO that is to blame.
    Path { stored: Option<EntryId>, offending: EroTail },
    /// One flow descriptor of the received Resv, by its position, or else the whole message.
    Resv { descriptor: Option<u16> },
    /// The reservation that a connection had when the error was decided.
    Reservation { id: EntryId, lengths: ResvLengths },
}

/// The last subobjects of a Path's explicit route (ERO), given by their length in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct EroTail(u16);

impl EroTail {
    #[inline(always)]
    pub(super) fn of(rest: Route<'_>) -> Self {
        Self(rest.bytes().len() as u16)
    }

    #[inline(always)]
    pub(crate) fn length(self) -> usize {
        self.0.into()
    }

    pub(crate) fn with_length(length: u16) -> Self {
        Self(length)
    }

    pub(crate) fn within<'a>(self, path: &Message<'a>) -> Route<'a> {
        let tail = |ero: Object<'a>| Route::resume(ero, ero.body().len().wrapping_sub(self.0.into()));
        path.object(Class::ExplicitRoute).map(tail).unwrap_or_default()
    }
}

/// The explicit route for the NHOP.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct OnwardRoute {
    /// The NHOP's own address, as a strict hop in front of a `rest` that starts further on. It is kept as a number,
    /// which the compiler copies in one piece.
    pub(crate) inserted: Option<u32>,
    pub(crate) rest: EroTail,
    /// This switch's number for the link or the port, if the route has named it as unnumbered.
    pub(crate) interface: Option<u32>,
}

/// The objects that few Paths have, and that each hop writes anew.
#[derive(Debug, Default)]
pub(crate) struct PathExtensions {
    /// With whether the label is generalized.
    pub(crate) recovery_label: Option<(Label, bool)>,
    pub(crate) upstream_label: Option<Label>,
    pub(crate) timing: Option<Timing>,
    pub(crate) steering: Option<Steering>,
    pub(crate) deferral: Option<Deferral>,
}

/// What the assembler reports back about a message that it has written.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(8))]
pub struct Sent {
    pub(crate) id: Option<OwnId>,
    /// The message was too long, and left without its recorded route (RRO).
    pub(crate) without_route: bool,
    /// The neighbour takes the long refresh period.
    pub(crate) is_long: bool,
}
