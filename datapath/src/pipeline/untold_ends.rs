//! Telling a neighbour of the connections that have ended with its link.
//!
//! The LSP may have been set up again since, in another thread. So the thread that now has the session decides.

use super::core::Core;
use crate::process::Role;
use crate::services::rings::Handoff;
use crate::services::untold::UntoldEnd;
use crate::tables::connection::Phase;

const ENDS_PER_TURN: usize = 16;

impl<R: Role> Core<R> {
    #[cold]
    pub(super) fn tell_untold_ends(&mut self) {
        for _ in 0..ENDS_PER_TURN {
            let Some(end) = self.machine.pop_untold_end() else { return };
            let (session, state) = (end.entry.connection.session, self.machine.state());
            let hash = self.shared.hash(session);
            if R::IS_CONTROL_THREAD && self.shared.settings.fast_path && state.find_session(session, hash).is_none() {
                self.hand_off(self.shared.owner(hash), Handoff::Untold(end), &[]);
            } else {
                self.tell_untold_end(&end);
            }
        }
    }

    /// A worker leaves the end to the control thread if that thread has the session.
    #[cold]
    pub fn tell_untold_end(&mut self, end: &UntoldEnd) {
        let (session, state) = (end.entry.connection.session, self.machine.state());
        match state.find_session(session, self.shared.hash(session)) {
            Some(any) if state[any].connection.phase == Phase::ControlThread => {
                self.hand_off(self.shared.control_thread(), Handoff::Untold(Box::new(end.clone())), &[]);
            }
            _ => self.with_machine(None, |machine| machine.tell_of_end(end)),
        }
    }
}
