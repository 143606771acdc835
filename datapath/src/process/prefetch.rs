//! What the state machine will read for a message, so that dispatch can have it loaded some messages ahead.

use super::machine::StateMachine;
use super::role::Role;
use crate::dispatch::{Inbound, Lookahead};

/// The cache lines of an entry that a connection with a usual Path and Resv fills.
const USUAL_LINES: usize = 8;

impl<R: Role> StateMachine<R> {
    #[inline(always)]
    pub(crate) fn prefetch(&self, inbound: &Inbound<'_>, lookahead: Lookahead) {
        let Some(id) = self.state.guess(inbound.hash) else { return };
        match lookahead {
            Lookahead::Start => {
                self.state.prefetch_entry(id, 1);
                self.timers.prefetch(id);
            }
            Lookahead::Entry => self.state.prefetch_entry(id, USUAL_LINES),
            Lookahead::Beyond => {
                let entry = &self.state[id];
                if let Some(label) = entry.connection.in_label {
                    self.shared.fabric.prefetch(label);
                }
                entry.stored.prefetch_spill();
            }
        }
    }
}
