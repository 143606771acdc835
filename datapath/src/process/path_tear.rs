//! PathTear.

use rsvpx_wire::Message;

use super::decision::Decision;
use super::machine::StateMachine;
use super::received::{Handled, Received};
use super::role::Role;
use crate::counters::{DropCause, Event};
use crate::tables::state::EntryId;

impl<R: Role> StateMachine<R> {
    /// RFC 2205, 3.1.5: only the PHOP can tear path state down.
    #[inline(always)]
    pub(super) fn on_path_tear(&mut self, received: &mut Received<'_>, tear: &Message<'_>) -> Handled {
        let Some(sender) = tear.sender() else {
            return received.aside(tear, |received, tear| self.on_path_tear_for_all(received, tear));
        };
        if let Some(id) = self.find_from_phop(received.any, sender, received.neighbor) {
            return self.tear_if_in_order(id, received, tear);
        }
        received.accept();
        Err(DropCause::NoMatchingState.into())
    }

    /// A PathTear that names no sender ends all the connections of its session that come from its neighbour.
    #[cold]
    fn on_path_tear_for_all(&mut self, received: &mut Received<'_>, tear: &Message<'_>) -> Handled {
        let session = received.any.into_iter().flat_map(|any| self.state.ring(any));
        let ids: Vec<_> = session.filter(|&id| self.state[id].connection.comes_from(received.neighbor)).collect();
        if ids.is_empty() {
            received.accept();
            return Err(DropCause::NoMatchingState.into());
        }
        // Ending one connection may end another that is merged with it, or give that one another PHOP.
        let from = received.neighbor;
        let tear_one = |id: EntryId| match &self.state[id].connection {
            connection if connection.is_live() && connection.comes_from(from) => {
                self.tear_if_in_order(id, received, tear)
            }
            _ => Ok(()),
        };
        ids.into_iter().map(tear_one).fold(Ok(()), Result::and)
    }

    #[inline(always)]
    fn tear_if_in_order(&mut self, id: EntryId, received: &mut Received<'_>, tear: &Message<'_>) -> Handled {
        if self.state[id].connection.path.has_overtaken(tear.message_id()) {
            return Err(DropCause::OutOfOrder.into());
        }
        received.accept();
        self.counters.note(Event::TornDown);
        self.end_path_state(id);
        Ok(())
    }

    /// Takes a connection to NULL, and tells its NHOP.
    #[inline(always)]
    pub(super) fn tear_path(&mut self, id: EntryId) {
        if self.state[id].connection.nhop.is_some() {
            self.decide(Decision::PathTear { id });
        }
        self.remove(id);
    }
}
