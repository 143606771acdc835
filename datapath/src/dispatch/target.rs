//! What dispatch needs of the thread that runs it.

use rsvpx_wire::Header;

use super::inbound::Inbound;
use crate::counters::Counters;
use crate::link::LinkId;
use crate::services::arrival::{Arrival, FragmentPosition};
use crate::services::shared::Shared;
use crate::tables::routing::Routing;
use crate::tables::state::StateTable;
use crate::time::Time;

pub(crate) struct DispatchContext<'a> {
    pub(crate) shared: &'a Shared,
    pub(crate) thread: usize,
    pub(crate) now: Time,
    pub(crate) routing: &'a Routing,
    pub(crate) state: &'a StateTable,
    /// Whether the frames come from a receive queue that is too long.
    pub(crate) is_overloaded: bool,
}

/// The steps in which a connection's state is loaded. Each step reads what the one before has loaded.
#[derive(Clone, Copy)]
pub(crate) enum Lookahead {
    /// The first line of its entry, and its timer. This also has the processor translate the addresses.
    Start,
    Entry,
    /// What its entry leads to.
    Beyond,
}

pub(crate) trait DispatchTarget {
    fn context(&self) -> DispatchContext<'_>;

    fn counters(&mut self) -> &mut Counters;

    /// Starts to load some of the state that a message will need.
    fn prefetch(&self, inbound: &Inbound<'_>, lookahead: Lookahead);

    /// Runs the second and third stages for a message that this thread owns.
    fn process_owned(&mut self, inbound: &Inbound<'_>);

    fn hand_to_owner(&mut self, owner: usize, inbound: &Inbound<'_>);

    /// Routes a Bundle that is addressed to another node.
    fn route_unprocessed(&mut self, arrival: &Arrival, bundle: Header<'_>);

    fn on_fragment(&mut self, arrival: Arrival, position: FragmentPosition, bytes: &[u8]);

    /// Takes a frame that is not RSVP.
    fn on_traffic(&mut self, link: LinkId, frame: &[u8]);
}
