//! What is measured: the real engine, or the least that any switch must do.

use std::time::Instant;

use foldhash::HashMap;
use rsvpx_datapath::port::{BATCH, MAX_FRAME};
use rsvpx_datapath::{Engine, LinkId};
use rsvpx_wire::checksum;

use super::frames::{EAST, WEST};

pub(super) trait Subject {
    /// One turn, with at most a batch of frames. Returns whether more work waits.
    fn turn(&mut self, link: LinkId, frames: &[&[u8]], sent: impl FnMut(LinkId, &[u8])) -> bool;

    fn is_congested(&self) -> bool {
        false
    }
}

/// Driven as a worker drives it, the reading of the clock included.
pub(super) struct Pipeline {
    pub(super) engine: Engine,
    pub(super) started: Instant,
}

impl Subject for Pipeline {
    #[inline]
    fn turn(&mut self, link: LinkId, frames: &[&[u8]], mut sent: impl FnMut(LinkId, &[u8])) -> bool {
        self.engine.begin(self.started.elapsed());
        self.engine.receive(link, frames);
        let worked = self.engine.finish();
        self.engine.drain(|link, frame| {
            sent(link, frame);
            true
        });
        worked
    }

    fn is_congested(&self) -> bool {
        self.engine.is_congested()
    }
}

/// Checks, copies and sums each frame, with the engine's own checksum code, and inserts, finds or
/// removes one table entry. It parses nothing: it knows where the session lies.
pub(super) struct Floor {
    calls: HashMap<[u32; 3], u32>,
    outbox: Vec<u8>,
    /// Path, Resv and PathTear each have their session at one place in the message.
    sessions_at: [usize; 3],
}

impl Floor {
    pub(super) fn new(held: usize, sonet: bool) -> Self {
        let mut calls = HashMap::default();
        // Room enough that tombstones seldom force a rehash.
        calls.reserve((held + BATCH) * 2);
        Self { calls, outbox: vec![0; BATCH * MAX_FRAME], sessions_at: if sonet { [36, 48, 24] } else { [12; 3] } }
    }

    #[inline]
    fn record(&mut self, message: &[u8]) -> bool {
        let key = |at: usize| std::array::from_fn(|word| u32::from_ne_bytes(message[at..][..12].as_chunks().0[word]));
        match message[1] {
            1 => self.calls.insert(key(self.sessions_at[0]), 0).is_none(),
            2 => self.calls.get_mut(&key(self.sessions_at[1])).map(|label| *label = 1).is_some(),
            _ => self.calls.remove(&key(self.sessions_at[2])).is_some(),
        }
    }
}

impl Subject for Floor {
    #[inline]
    fn turn(&mut self, link: LinkId, frames: &[&[u8]], mut sent: impl FnMut(LinkId, &[u8])) -> bool {
        let mut end = 0;
        for frame in frames {
            let start = 14 + usize::from(frame[14] & 0xf) * 4;
            if checksum::verifies_ip_header(&frame[14..start])
                && checksum::verifies(&frame[start..])
                && self.record(&frame[start..])
            {
                let copy = &mut self.outbox[end..][..frame.len()];
                copy.copy_from_slice(frame);
                // The old checksum is in the sum, which costs the same and spares a store before the loads.
                let sum = checksum::compute(&copy[start..]);
                copy[start + 2..start + 4].copy_from_slice(&sum);
                sent(if link == WEST { EAST } else { WEST }, copy);
                end += frame.len().next_multiple_of(64);
            }
        }
        false
    }
}
