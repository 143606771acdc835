//! The head's calls, each in the slot that its name spells out.

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};
use std::time::Duration;

use rsvpx_wire::{Label, Message, MessageType, Sender, Session};

use super::Failure;
use super::identity::{CallId, Named, Naming, sender_of};
use super::labels::TimeSlot;
use super::tally::Tally;

/// Slots are reused in turn, so even a small limit leaves time to recognise a late answer.
const MIN_SLOTS: usize = 4096;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Phase {
    #[default]
    Over,
    TimedOut,
    SettingUp,
    Held,
    /// The PathTear has yet to reach our own tail.
    TearingDown,
}

#[derive(Clone, Default)]
pub(super) struct Call {
    /// How many calls have had this slot.
    uses: u32,
    pub(super) phase: Phase,
    pub(super) reached_tail: bool,
    pub(super) suggested: Option<TimeSlot>,
    pub(super) label: Option<Label>,
    pub(super) intended_start: Duration,
    pub(super) reservation_expires: Duration,
}

pub(super) struct CallTable {
    naming: Naming,
    calls: Vec<Call>,
    free: VecDeque<u32>,
    limit: usize,
}

impl CallTable {
    pub(super) fn new(naming: Naming, limit: usize) -> Self {
        let slots = limit.max(MIN_SLOTS);
        Self { naming, calls: vec![Call::default(); slots], free: (0..slots as u32).collect(), limit }
    }

    pub(super) fn slots(&self) -> usize {
        self.calls.len()
    }

    pub(super) fn in_flight(&self) -> usize {
        self.calls.len() - self.free.len()
    }

    pub(super) fn has_room(&self) -> bool {
        self.in_flight() < self.limit
    }

    /// Gives a slot to a new call, for which there must be room.
    pub(super) fn occupy(&mut self, intended_start: Duration, suggested: Option<TimeSlot>) -> usize {
        let slot = self.free.pop_front().expect("there are at least as many slots as the limit") as usize;
        self.calls[slot] = Call {
            uses: self.calls[slot].uses.wrapping_add(1),
            phase: Phase::SettingUp,
            suggested,
            intended_start,
            reservation_expires: Duration::MAX,
            ..Call::default()
        };
        slot
    }

    pub(super) fn vacate(&mut self, slot: usize, last_phase: Phase) {
        self.calls[slot].phase = last_phase;
        self.free.push_back(slot as u32);
    }

    pub(super) fn name(&self, slot: usize) -> (Session, Sender) {
        (self.naming.session(CallId { slot, generation: self.calls[slot].uses as u16 }), self.naming.sender(slot))
    }

    /// The slot of the call that `message` names, if that is in one of `phases`. Counts any other message.
    pub(super) fn find(&self, message: &Message<'_>, phases: &[Phase], tally: &mut Tally) -> Option<usize> {
        match message.session().map_or(Named::Nothing, |session| self.naming.read(session, sender_of(message))) {
            Named::Call(CallId { slot, generation }) if slot < self.calls.len() => {
                let call = &self.calls[slot];
                let age = u32::from((call.uses as u16).wrapping_sub(generation));
                if age >= call.uses {
                    tally.fault(Failure::WrongCall);
                } else if age == 0 && phases.contains(&call.phase) {
                    return Some(slot);
                } else if age == 0 && call.phase == Phase::TimedOut && message.kind() == MessageType::Resv {
                    tally.counts.late_answers += 1;
                } else {
                    tally.counts.duplicates += 1;
                }
            }
            Named::OtherTrial => tally.counts.leftovers += 1,
            Named::Call(_) | Named::Nothing => tally.fault(Failure::WrongCall),
        }
        None
    }
}

impl Index<usize> for CallTable {
    type Output = Call;

    fn index(&self, slot: usize) -> &Call {
        &self.calls[slot]
    }
}

impl IndexMut<usize> for CallTable {
    fn index_mut(&mut self, slot: usize) -> &mut Call {
        &mut self.calls[slot]
    }
}
