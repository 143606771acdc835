//! What a switch keeps about one flood.

use std::time::Duration;

use rsvpx_datapath::LinkId;
use rsvpx_datapath::services::peers::LinkSet;
use rsvpx_datapath::tables::connection::ConnectionName;
use rsvpx_wire::{Echo, Search, Steps};

use super::holds::TentativeHolds;
use crate::selection::node::LocalNode;

/// The most copies of one search that a switch sends on, however good they are.
pub(super) const MAX_COPIES: usize = 255;

/// The link on which a copy came, with the sender's ticket for that copy.
pub(super) type Parent = (LinkId, u8);

pub(super) struct SearchCopy {
    /// `None` at the source.
    pub(super) parent: Option<Parent>,
    /// The delay so far if the call has a bound, and otherwise the length so far.
    pub(super) cost: u32,
    /// How far the hops so far may have bunched the call's packets up, which makes its burst grow.
    pub(super) jitter: Duration,
    pub(super) hops: usize,
    /// The links on which the copy has gone and is not done.
    pub(super) pending: LinkSet,
    /// The links on which the copy has led to the destination.
    pub(super) found: LinkSet,
}

/// A path that the choosing end has heard of.
pub(super) struct Offer {
    /// `None` at the source.
    pub(super) parent: Option<Parent>,
    pub(super) cost: u32,
    pub(super) steps: Steps,
}

pub(super) struct Flood {
    pub(super) name: ConnectionName,
    pub(super) copies: Vec<SearchCopy>,
    pub(super) holds: TentativeHolds,
    pub(super) is_bounded: bool,
    pub(super) is_lenient: bool,
    pub(super) source_chooses: bool,
    /// Only the end that chooses has offers.
    pub(super) offers: Vec<Offer>,
    /// Whether an offer has come for which the time to gather more has yet to be started.
    pub(super) starts_gathering: bool,
    /// `Some` once a path has been chosen or the Path has come. At the source, this is the chosen path.
    pub(super) outcome: Option<Steps>,
}

impl Flood {
    pub(super) fn new(name: ConnectionName, search: &Search, is_bounded: bool) -> Self {
        Self {
            name,
            copies: Vec::new(),
            holds: TentativeHolds::default(),
            is_bounded,
            is_lenient: search.is_lenient,
            source_chooses: search.source_chooses,
            offers: Vec::new(),
            starts_gathering: false,
            outcome: None,
        }
    }

    pub(super) fn send_echo(&self, node: &mut LocalNode<'_>, link: LinkId, echo: &Echo) {
        let own = node.shared().settings.enterprise;
        node.tell_peer(link, Some(self.name), |out| echo.emit(own, out));
    }
}
