//! A thread's part in table walks.

use std::cell::Cell;

use super::core::Core;
use crate::counters::Event;
use crate::process::Role;
use crate::services::admission::Admission;
use crate::services::rings::Handoff;
use crate::services::shared::Shared;
use crate::services::walk::{ConnectionAction, Connections, TableWalk, Visitor, Walker};
use crate::tables::connection::Connection;
use crate::tables::state::{EntryId, StateTable};
use crate::time::Time;

const STEPS_PER_TURN: usize = 64;

impl<R: Role> Core<R> {
    /// Starts a walk over the tables of all threads. Only the control thread starts walks.
    pub fn start_walk(&mut self, visitor: Box<dyn Visitor>) {
        let thread = if self.shared.settings.fast_path { 0 } else { self.thread };
        self.walks.push_back(Box::new(TableWalk { visitor, thread, walker: Walker::default() }));
    }

    /// Takes a walk from the thread before this one.
    pub fn join_walk(&mut self, walk: &Cell<Option<Box<TableWalk>>>) {
        self.walks.extend(walk.take());
    }

    /// Gives one walk a few steps. Returns whether the walk has got on, and its visitor if the walk has ended.
    #[cold]
    pub(super) fn run_walk(&mut self) -> (bool, Option<Box<dyn Visitor>>) {
        let Some(mut walk) = self.walks.pop_front() else { return (false, None) };
        let is_here = walk.thread == self.thread;
        if is_here && (0..STEPS_PER_TURN).any(|_| !walk.visitor.step(&mut walk.walker, self)) {
            if R::IS_CONTROL_THREAD {
                return (true, Some(walk.visitor));
            }
            (walk.thread, walk.walker) = (self.thread + 1, Walker::default());
        }
        if walk.thread != self.thread && self.rings.has_room(walk.thread) {
            return (self.hand_off(walk.thread, Handoff::Walk(Cell::new(Some(walk))), &[]).is_some(), None);
        }
        self.walks.push_back(walk);
        (is_here, None)
    }
}

impl<R: Role> Connections for Core<R> {
    fn thread(&self) -> usize {
        self.thread
    }

    fn now(&self) -> Time {
        self.machine.now()
    }

    fn shared(&self) -> &Shared {
        &self.shared
    }

    fn state(&self) -> &StateTable {
        self.machine.state()
    }

    fn connection_mut(&mut self, id: EntryId) -> &mut Connection {
        self.machine.connection_mut(id)
    }

    fn admission(&mut self) -> &mut Admission {
        self.machine.parts().admission
    }

    fn count(&mut self, event: Event) {
        self.machine.parts().counters.note(event);
    }

    fn has_another_next_hop(&mut self, id: EntryId) -> bool {
        self.machine.has_another_next_hop(id)
    }

    fn paced_moment(&mut self, due: Time) -> Time {
        self.machine.paced_moment(due)
    }

    fn act(&mut self, id: EntryId, action: ConnectionAction) {
        self.with_machine(None, |machine| machine.act(id, action));
    }
}
