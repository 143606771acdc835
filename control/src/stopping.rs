//! A switch that stops tears its LSPs down on both sides, a slice at a time.
//!
//! Circuits and other nodes' timed calls stay. A circuit's cross-connect does not depend on this process (RFC 3473,
//! section 9), and the next run relearns the timed calls from their refreshes.

use std::time::Duration;

use rsvpx_datapath::services::walk::{ConnectionAction, Connections, Visitor, Walker};
use rsvpx_datapath::tables::connection::Reservation;
use rsvpx_datapath::tables::state::EntryId;
use rsvpx_wire::{ErrorCode, Label};

/// One slice ends so many connections. Their messages, at most three for each, fit any transmit ring.
const SLICE: usize = 128;
/// The slices start at least this far apart, which spares the neighbours' receive rings.
pub const STOP_SLICE_PERIOD: Duration = Duration::from_millis(2);

/// The table walk of one slice. It carries each thread's position on to the next slice.
#[derive(Default)]
pub(crate) struct Teardown {
    /// The thread whose table is being emptied. The control thread's comes last, since sessions may still move there.
    thread: usize,
    walker: Walker,
    left_in_slice: usize,
    /// Whether this pass over the tables has ended anything. A Path that was under way may have come in behind it.
    has_ended_any: bool,
    kept_in_pass: u64,
    progress: StopProgress,
    /// The incoming labels that the last slice has freed.
    freed: Vec<Label>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct StopProgress {
    pub torn_down: u64,
    /// The circuits and timed calls that the last whole pass has left in place.
    pub kept: u64,
    pub is_complete: bool,
}

impl Teardown {
    pub(crate) fn progress(&self) -> StopProgress {
        self.progress
    }

    pub(crate) fn next_slice(self) -> Self {
        Self { left_in_slice: SLICE, ..self }
    }

    pub(crate) fn take_freed_labels(&mut self) -> Vec<Label> {
        std::mem::take(&mut self.freed)
    }

    fn end(&mut self, connections: &mut dyn Connections, id: EntryId) {
        let connection = connections.state()[id].connection;
        if matches!(connection.reservation, Reservation::Circuit(_) | Reservation::Window { .. }) {
            self.kept_in_pass += 1;
            return;
        }
        // The ResvTear is for routers that do not know Path_State_Removed.
        connections.act(id, ConnectionAction::TearReservation);
        connections.act(id, ConnectionAction::AbandonPath(ErrorCode::NO_ROUTE));
        connections.act(id, ConnectionAction::TearPath);
        self.freed.extend(connection.in_label);
        self.progress.torn_down += 1;
        (self.left_in_slice, self.has_ended_any) = (self.left_in_slice - 1, true);
    }
}

impl Visitor for Teardown {
    fn step(&mut self, _: &mut Walker, connections: &mut dyn Connections) -> bool {
        // Without the fast path, a walk visits only the control thread.
        if !connections.shared().settings.fast_path {
            self.thread = connections.thread();
        }
        if self.left_in_slice == 0 || self.thread != connections.thread() {
            return false;
        }
        match self.walker.step(connections.state()) {
            Some(Some(id)) => self.end(connections, id),
            Some(None) => {}
            None if self.thread == connections.shared().control_thread() => {
                let progress =
                    StopProgress { kept: self.kept_in_pass, is_complete: !self.has_ended_any, ..self.progress };
                *self = Self { progress, freed: self.take_freed_labels(), ..Self::default() };
            }
            None => (self.thread, self.walker) = (self.thread + 1, Walker::default()),
        }
        true
    }
}
