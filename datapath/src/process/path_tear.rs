//! PathTear.

use super::decision::Decision;
use super::machine::StateMachine;
use super::received::{Handled, Received};
use super::role::Role;
use crate::counters::{DropCause, Event};
use crate::tables::state::EntryId;

impl<R: Role> StateMachine<R> {
    /// RFC 2205, 3.1.5: only the PHOP can tear path state down.
    #[inline(always)]
    pub(super) fn on_path_tear(&mut self, received: &mut Received<'_>) -> Handled {
        let Some(sender) = received.message.sender() else { return self.on_path_tear_for_all(received) };
        let found = self.state.find_sender(received.any, sender);
        let Some(id) = found.filter(|&id| self.state[id].connection.comes_from(received.neighbor)) else {
            received.accept();
            return Err(DropCause::NoMatchingState.into());
        };
        self.tear_if_in_order(id, received)
    }

    /// A PathTear that names no sender ends all the connections of its session that come from its neighbour.
    #[cold]
    fn on_path_tear_for_all(&mut self, received: &mut Received<'_>) -> Handled {
        let session = received.any.into_iter().flat_map(|any| self.state.ring(any));
        let ids: Vec<_> = session.filter(|&id| self.state[id].connection.comes_from(received.neighbor)).collect();
        if ids.is_empty() {
            received.accept();
            return Err(DropCause::NoMatchingState.into());
        }
        ids.into_iter().map(|id| self.tear_if_in_order(id, received)).fold(Ok(()), Result::and)
    }

    #[inline(always)]
    fn tear_if_in_order(&mut self, id: EntryId, received: &mut Received<'_>) -> Handled {
        if self.state[id].connection.path.has_overtaken(received.message.message_id()) {
            return Err(DropCause::OutOfOrder.into());
        }
        received.accept();
        self.counters.note(Event::TornDown);
        self.tear_path(id);
        Ok(())
    }

    /// Takes a connection to NULL, and tells its NHOP.
    #[inline]
    pub(super) fn tear_path(&mut self, id: EntryId) {
        if self.state[id].connection.nhop.is_some() {
            self.decide(Decision::PathTear { id });
        }
        self.remove(id);
    }
}
