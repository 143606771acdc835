//! What the assembler keeps from one turn to the next, besides the retransmissions.

use std::collections::VecDeque;

use super::outgoing::Outgoing;
use crate::tables::message_ids::OwnId;
use crate::tables::neighbors::NeighborKey;
use crate::time::Time;

pub(super) const MAX_PARKED: usize = 8192;

/// A frame that waits for its neighbour's MAC.
#[derive(Clone, Copy)]
pub(super) struct Parked {
    pub(super) neighbor: NeighborKey,
    pub(super) until: Time,
}

/// IP identifications. Each thread counts in its own residue class, so the fragments of two threads never mix.
pub(super) struct Identifications {
    last: u16,
    step: u16,
}

impl Identifications {
    pub(super) fn new(thread: usize, threads: usize) -> Self {
        Self { last: thread as u16, step: threads.next_power_of_two() as u16 }
    }

    #[inline(always)]
    pub(super) fn next(&mut self) -> u16 {
        self.last = self.last.wrapping_add(self.step);
        self.last
    }
}

/// One neighbour's Paths and Resvs that await an acknowledgement, and those that flow control holds back.
#[derive(Default)]
pub(super) struct Throttle {
    pub(super) under_way: VecDeque<(OwnId, Time)>,
    pub(super) held: VecDeque<(OwnId, Outgoing, Box<[u8]>)>,
    pub(super) held_bytes: usize,
}

/// The identifiers for the next Srefresh to one neighbour.
#[derive(Default)]
pub(super) struct PendingSummary(pub(super) Vec<u32>);
