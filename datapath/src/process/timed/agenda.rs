//! What happens to timed calls as time passes. The timer wheel is too coarse for it.

use rsvpx_admission::Window;

use super::TimedCalls;
use crate::LinkId;
use crate::engine::Engine;
use crate::tables::connection::Phase;
use crate::tables::state::EntryId;
use crate::time::Time;

const ITEMS_PER_TURN: usize = 64;
/// Neighbours may last have heard each other one and a half refresh periods apart.
const LINGERING_PERIODS: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Due {
    Call(EntryId),
    /// The window of a call that has expired. The number keeps equal ones apart.
    Leftover(LinkId, Window, usize),
}

impl TimedCalls {
    pub(crate) fn next_deadline(&self) -> Time {
        self.agenda.first().map_or(Time::NEVER, |&(due, _)| due)
    }
}

impl Engine {
    /// Returns whether anything was due.
    pub(crate) fn run_agenda(&mut self) -> bool {
        let is_due = self.timed.next_deadline() <= self.now;
        for _ in 0..ITEMS_PER_TURN {
            let Some(&(_, due)) = self.timed.agenda.first().filter(|first| first.0 <= self.now) else { break };
            self.timed.agenda.pop_first();
            match due {
                Due::Leftover(link, window, _) => self.trim_window(link, window, None),
                Due::Call(id) if self.closes_at(id) > self.now => self.tend_window(id),
                // Its Resv may still come, and tell the head end to ask for a later start.
                Due::Call(id) if !self.timed.calls[&id].is_committed => {
                    let booked = self.timed.calls.get_mut(&id).and_then(|call| call.booked.take());
                    booked.into_iter().for_each(|(link, window)| self.trim_window(link, window, None));
                }
                Due::Call(id) => {
                    let session = self.state[id].connection.session;
                    self.remove(id);
                    self.release_if_empty(session);
                }
            }
        }
        is_due
    }

    fn closes_at(&self, id: EntryId) -> Time {
        let call = &self.timed.calls[&id];
        Time::after_start(call.window.end + call.margin)
    }

    /// Opens the gate if its time has come, and notes when the call is due next.
    pub(super) fn tend_window(&mut self, id: EntryId) {
        let (closes_at, connection) = (self.closes_at(id), &mut self.state[id].connection);
        let call = self.timed.calls.get_mut(&id).expect("it has just been looked at");
        let opens_at = if call.is_committed {
            Time::after_start(call.window.start.saturating_sub(call.margin))
        } else {
            Time::NEVER
        };
        let opens = connection.is_shut && (opens_at..closes_at).contains(&self.now);
        connection.is_shut &= !opens;
        let before = std::mem::replace(
            &mut call.due,
            if connection.is_shut && opens_at > self.now { opens_at.min(closes_at) } else { closes_at },
        );
        if before != call.due {
            self.timed.agenda.remove(&(before, Due::Call(id)));
        }
        self.timed.agenda.insert((call.due, Due::Call(id)));
        if opens && connection.phase == Phase::Established {
            connection.patch().into_iter().for_each(|patch| self.shared.fabric.connect(patch));
            self.admit_traffic(id);
        }
    }

    /// For an established connection, once its gate is open.
    #[cold]
    pub(in crate::process) fn admit_traffic(&mut self, id: EntryId) {
        let connection = &self.state[id].connection;
        if let Some(call) = self.timed.calls.get(&id).filter(|_| !connection.is_shut) {
            if connection.upstream.is_head_end() {
                self.head.gate_opened(connection.session.id());
            }
            self.police(id, call.window.rate, call.margin);
        }
    }

    /// For a call that is no longer refreshed. Its ends are told at once, but its window is given to no other call until
    /// both must have given up.
    #[cold]
    pub(in crate::process) fn keep_window_a_while(&mut self, id: EntryId) {
        if let Some((link, window)) = self.timed.calls.get_mut(&id).and_then(|call| call.booked.take()) {
            let due =
                Time::after_start(window.end).min(self.now + self.shared.settings.refresh_period * LINGERING_PERIODS);
            (0..).find(|&number| self.timed.agenda.insert((due, Due::Leftover(link, window, number))));
        }
    }
}
