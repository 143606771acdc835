//! Giving a session back to its worker, once the session has ended in the control thread.
//!
//! The worker keeps a marker for the session until then. A release says how many of that worker's handoffs the control
//! thread had read, so that the worker keeps its marker if another message of the session is still on its way.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use rsvpx_datapath::services::rings::Handoff;
use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::tables::state::StateTable;
use rsvpx_datapath::time::Time;
use rsvpx_wire::Session;

/// This delay lets a session's last frames leave, by way of another worker, before its owner may start it anew.
const RELEASE_DELAY: Duration = Duration::from_millis(5);
/// While more releases than this wait, they go without the delay.
const MAX_DELAYED: usize = 4096;

pub(crate) struct Releases {
    shared: Arc<Shared>,
    /// For each worker, how many of its handoffs have been read.
    handoffs_read: Vec<u32>,
    delayed: VecDeque<DelayedRelease>,
}

#[derive(Clone, Copy)]
struct DelayedRelease {
    due: Time,
    session: Session,
    worker: usize,
    handoffs_read: u32,
}

impl Releases {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        Self { handoffs_read: vec![0; shared.settings.workers], delayed: VecDeque::new(), shared }
    }

    pub(crate) fn count_handoff(&mut self, worker: usize) {
        self.handoffs_read[worker] = self.handoffs_read[worker].wrapping_add(1);
    }

    /// Every handoff that has been counted must have had its effect on `state`.
    pub(crate) fn release_if_empty(&mut self, session: Session, state: &StateTable, now: Time) {
        let hash = self.shared.hash(session);
        if state.find_session(session, hash).is_none() {
            let worker = self.shared.owner(hash);
            let handoffs_read = self.handoffs_read[worker];
            self.delayed.push_back(DelayedRelease { due: now + RELEASE_DELAY, session, worker, handoffs_read });
        }
    }

    pub(crate) fn next_deadline(&self) -> Time {
        self.delayed.front().map_or(Time::NEVER, |release| release.due)
    }

    /// `send` returns false if the worker's ring is full. That release is then tried again in the next turn.
    pub(crate) fn send_due(&mut self, now: Time, mut send: impl FnMut(usize, Handoff) -> bool) {
        while let Some(&DelayedRelease { due, session, worker, handoffs_read }) = self.delayed.front()
            && (due <= now || self.delayed.len() > MAX_DELAYED)
            && send(worker, Handoff::Release(session, handoffs_read))
        {
            self.delayed.pop_front();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::test_kit::*;

    #[test]
    fn only_an_ended_session_is_released_and_a_full_ring_loses_no_release() {
        let (mut core, mut releases) =
            (control_core(settings()), Releases::new(foundation(&settings()).shared().clone()));
        establish(&mut core, &Sample::path(1, 10), 10);
        (0..3).for_each(|_| releases.count_handoff(0));
        [1, 2].into_iter().for_each(|tunnel| releases.release_if_empty(session(tunnel), core.machine().state(), at(0)));
        let mut offered = Vec::new();
        for (time, has_room) in [(4, true), (5, false), (6, true), (7, true)] {
            releases.send_due(at(time), |_, handoff| {
                assert!(matches!(handoff, Handoff::Release(ended, 3) if ended == session(2)));
                offered.push(time);
                has_room
            });
        }
        assert_eq!(offered, [5, 6]);
    }
}
