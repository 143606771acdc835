//! The steps by which the caller takes a switch through a clean stop.

use rsvpx_datapath::Switching;
use rsvpx_datapath::process::Parts;
use rsvpx_te::TunnelSelector;

use super::state::Controller;
use crate::stopping::{StopProgress, Teardown};

impl Controller {
    /// Refuses every new connection from now on, and ends the switch's own tunnels.
    pub fn begin_stop(&mut self) {
        self.core.shared().connections.resize(0);
        self.head_end().disconnect(&TunnelSelector::All, Box::new(drop));
        let Parts { now, role, .. } = self.core.parts();
        self.protection.stop(role.te.head_end(now));
        self.teardown = Some(Teardown::default());
    }

    /// `None` while a slice of teardowns is under way.
    pub fn stop_progress(&self) -> Option<StopProgress> {
        self.teardown.as_ref().map(Teardown::progress)
    }

    /// Starts the next slice of teardowns, unless the last slice or those of the head end are still under way.
    pub fn continue_stop(&mut self) {
        if !self.head_end().has_unsent()
            && let Some(teardown) = self.teardown.take()
        {
            self.core.start_walk(Box::new(teardown.next_slice()));
        }
    }

    /// A neighbour that misses a teardown goes on sending its label, which the next run must not give to another LSP.
    pub(super) fn conclude_slice(&mut self, mut teardown: Teardown) {
        self.core.parts().admission.settle();
        teardown.take_freed_labels().into_iter().for_each(|label| self.core.shared().labels.keep_for_next_run(label));
        self.teardown = Some(teardown);
    }

    /// Has the neighbours drop whatever a lost teardown has left, unless they are to keep circuits or timed calls.
    pub fn end_stop(&mut self) {
        if self.core.shared().settings.switching == Switching::Mpls && !self.has_timed_calls() {
            self.hellos.take_leave(self.core.machine().routing(), self.core.now());
            self.carry_out_hellos();
        }
    }
}
