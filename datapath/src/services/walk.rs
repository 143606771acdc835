//! The table walker, which reaches the connections that no message names, a few in each turn.
//!
//! Local repair and the listing of connections walk one thread's table. A [`TableWalk`] visits each worker in turn and
//! the control thread last, so it misses no session that moves to the control thread meanwhile.

use std::any::Any;

use rsvpx_wire::ErrorCode;

use super::admission::Admission;
use super::shared::Shared;
use crate::counters::Event;
use crate::tables::connection::Connection;
use crate::tables::state::{EntryId, StateTable};
use crate::time::Time;

/// What a walk may have the state machine do to a connection.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ConnectionAction {
    /// Sends the Path as a trigger, to whichever NHOP the routes now give.
    ResendPath,
    ResendResv,
    /// Takes note of deadlines that the walk has brought forward.
    ArmTimer,
    TearPath,
    /// Hellos have shown that the PHOP is gone, or has lost the connection.
    LosePhop,
    /// [`Self::LosePhop`] for a PHOP that is there. If the connection ends, that PHOP gets a ResvTear.
    DisownPhop,
    /// A PHOP that was lost, or the link to it, is back.
    RegainPhop,
    /// One or both of the connection's links have failed.
    LoseLinks {
        to_phop: bool,
        to_nhop: bool,
    },
    /// The NHOP has failed, so the connection moves to its bypass if it has one.
    RepairLocally,
    /// A shared next hop has failed, or the bypasses have changed.
    ReviewProtection,
    TearReservation,
    /// Removes the connection without a message.
    Remove,
    /// Sends the PHOP a PathErr with Path_State_Removed. The removal must follow.
    AbandonPath(ErrorCode),
    SendResvErr(ErrorCode),
    /// Takes the bandwidth away, and asks the head end to reroute.
    PreemptSoftly,
    OpenWindow,
}

/// One thread's connections, as a walk is handed them.
pub trait Connections {
    fn thread(&self) -> usize;

    fn now(&self) -> Time;

    fn shared(&self) -> &Shared;

    fn state(&self) -> &StateTable;

    fn connection_mut(&mut self, id: EntryId) -> &mut Connection;

    fn admission(&mut self) -> &mut Admission;

    fn count(&mut self, event: Event);

    /// Whether the routes now lead the connection to another NHOP, or nowhere.
    fn has_another_next_hop(&mut self, id: EntryId) -> bool;

    /// When the next of many connections may send a message that is otherwise `due` at that time. That may be now.
    fn paced_moment(&mut self, due: Time) -> Time;

    /// Takes the action, and assembles whatever messages follow from it.
    fn act(&mut self, id: EntryId, action: ConnectionAction);
}

/// A position in one thread's state table. The table may change between two steps.
#[derive(Clone, Copy, Debug, Default)]
pub struct Walker {
    position: usize,
}

impl Walker {
    pub fn starting_at(position: usize) -> Self {
        Self { position }
    }

    /// Steps over one entry, and gives its connection if it has one. `None` at the end of the table.
    pub fn step(&mut self, state: &StateTable) -> Option<Option<EntryId>> {
        let id = state.at(self.position)?;
        self.position += 1;
        Some(state[id].connection.is_live().then_some(id))
    }

    /// Steps over one entry, and calls `visit` if it has a connection. Returns false at the end of the table.
    pub fn visit_next(
        &mut self,
        connections: &mut dyn Connections,
        visit: impl FnOnce(&mut dyn Connections, EntryId),
    ) -> bool {
        let Some(entry) = self.step(connections.state()) else { return false };
        if let Some(id) = entry {
            visit(connections, id);
        }
        true
    }
}

/// What a [`TableWalk`] does in each thread, with all that it has gathered so far.
pub trait Visitor: Any + Send {
    /// Does one small step. Returns false if nothing was left to do in this thread.
    fn step(&mut self, walker: &mut Walker, connections: &mut dyn Connections) -> bool;
}

/// A walk over the tables of all threads.
pub struct TableWalk {
    pub(crate) visitor: Box<dyn Visitor>,
    /// The thread whose turn it is.
    pub(crate) thread: usize,
    pub(crate) walker: Walker,
}

/// Where a walk has found a connection. The entry may belong to another connection by now.
#[derive(Clone, Copy, Debug)]
pub struct EntryLocation {
    pub thread: usize,
    pub id: EntryId,
}
