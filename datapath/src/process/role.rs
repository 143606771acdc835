//! The one seam between the state machine and the features of the thread that runs it.
//!
//! Each feature owns its state, and is handed only what it needs. A worker has none of the control thread's
//! features, so the compiler removes their branches from the fast path.

use std::net::Ipv4Addr;
use std::time::Duration;

use rsvpx_admission::Bandwidth;
use rsvpx_wire::{ErrorCode, Grant, Label, Message, Session, Steering, Timing};

use crate::link::LinkId;
use crate::services::admission::Admission;
use crate::services::places::DeadlineTables;
use crate::tables::connection::{Circuit, ConnectionName};
use crate::tables::routing::{Adjacency, Routing};
use crate::tables::scheduled_link::FlowTable;
use crate::tables::state::EntryId;
use crate::time::Time;

pub trait Role {
    const IS_CONTROL_THREAD: bool;

    /// The scheduler of a link, if this thread runs it.
    #[inline(always)]
    fn scheduler(&mut self, _: LinkId) -> Option<&mut dyn FlowTable> {
        None
    }

    #[inline(always)]
    fn deadline_tables(&mut self) -> Option<&mut dyn DeadlineTables> {
        None
    }

    #[inline(always)]
    fn windows(&mut self) -> Option<&mut dyn Windows> {
        None
    }

    #[inline(always)]
    fn reverse_channels(&mut self) -> Option<&mut dyn ReverseChannels> {
        None
    }

    #[inline(always)]
    fn route_selection(&mut self) -> Option<&mut dyn RouteSelection> {
        None
    }

    /// The window of one of the switch's own tunnels has opened, so traffic may enter the tunnel.
    fn note_open_tunnel(&mut self, _tunnel_id: u16) {}

    /// A neighbour has no state for this message identifier of the switch's (RFC 2961, 5.4).
    fn note_nack(&mut self, _message_id: u32) {}

    /// A connection of the session has been removed.
    fn note_removal(&mut self, _: Session) {}
}

/// The calendars in which timed calls book their windows.
pub trait Windows {
    /// Books the window that a new Path asks for.
    fn book(&mut self, id: EntryId, call: TimedPath<'_>, admission: &mut Admission, now: Time)
    -> Result<(), ErrorCode>;

    /// Trims the window to the grant among a Resv's `objects`. Returns false if the window was committed before.
    fn commit(&mut self, id: EntryId, objects: &[u8], admission: &mut Admission, now: Time) -> Result<bool, ErrorCode>;

    fn release(&mut self, id: EntryId, admission: &mut Admission);

    /// Keeps the window of a call that has timed out from other calls, until both its ends must have given up.
    fn linger(&mut self, id: EntryId, now: Time);

    /// `None` until the window has opened.
    fn open_window(&self, id: EntryId) -> Option<OpenWindow>;

    fn awaits_commit(&self, id: EntryId) -> bool;

    /// The TIMING object for the NHOP. `None` if the window is over.
    fn timing_onward(&self, id: EntryId, now: Time) -> Option<Timing>;

    /// What the egress answers with.
    fn grant(&self, id: EntryId) -> Option<Grant>;
}

/// The new Path of a timed call.
#[derive(Clone, Copy)]
pub struct TimedPath<'a> {
    pub path: &'a Message<'a>,
    pub destination: Ipv4Addr,
    /// Whether the Path comes from this switch's own head end.
    pub is_own: bool,
    /// `None` at the egress.
    pub next: Option<Adjacency>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct OpenWindow {
    pub rate: Bandwidth,
    /// How far the hops upstream may have bunched the packets up.
    pub jitter: Duration,
}

/// The second direction of bidirectional circuits (RFC 3473, section 3).
pub trait ReverseChannels {
    /// Claims and connects the reverse channels of `forward`. `label` is the PHOP's UPSTREAM_LABEL, if it is sound.
    fn claim(&mut self, id: EntryId, forward: Circuit, label: Option<Label>) -> Result<(), ErrorCode>;

    fn release(&mut self, id: EntryId);

    /// The UPSTREAM_LABEL for the NHOP.
    fn label_for_nhop(&self, id: EntryId) -> Option<Label>;

    /// The UPSTREAM_LABEL that the PHOP has given.
    fn label_from_phop(&self, id: EntryId) -> Option<Label>;
}

/// The routing methods that act on a Path as it passes.
pub trait RouteSelection {
    /// The link on which a steered Path goes on. If no link has the bandwidth, this is the best of them.
    fn steer(&mut self, call: SteeredPath<'_>, routing: &Routing, admission: &Admission) -> Option<LinkId>;

    /// Frees what a flood has held for a connection whose Path has now come.
    fn close_flood(&mut self, name: ConnectionName, admission: &mut Admission);
}

#[derive(Clone, Copy)]
pub struct SteeredPath<'a> {
    pub destination: Ipv4Addr,
    pub steering: &'a Steering,
    pub wanted: Bandwidth,
}
