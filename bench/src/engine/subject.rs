//! What is measured: the real engine, or the least that any switch must do.

use std::time::Instant;

use arrayvec::ArrayVec;
use foldhash::HashMap;
use rsvpx_datapath::{LinkId, Pipeline, Worker};
use rsvpx_ports::{BATCH, MAX_FRAME};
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
pub(super) struct RealWorker {
    pub(super) engine: Worker,
    pub(super) started: Instant,
    /// How many frames the worker has been given. Each frame has one message.
    pub(super) offered: u64,
}

impl Subject for RealWorker {
    #[inline]
    fn turn(&mut self, link: LinkId, frames: &[&[u8]], mut sent: impl FnMut(LinkId, &[u8])) -> bool {
        self.engine.begin(self.started.elapsed());
        self.offered += frames.len() as u64;
        self.engine.receive(link, frames);
        let worked = self.engine.finish();
        self.engine.drain(
            #[inline(always)]
            |link, frame| {
                sent(link, frame);
                true
            },
        );
        worked
    }

    fn is_congested(&self) -> bool {
        self.engine.core().is_congested()
    }
}

/// Checks, copies and sums each frame, with the engine's own checksum code, and inserts, finds or
/// removes one table entry. It parses nothing: it knows where the session lies.
pub(super) struct Floor {
    calls: HashMap<(u64, u32), u32>,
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

    #[inline(always)]
    fn record(&mut self, message: &[u8]) -> Option<()> {
        let key = |at: usize| {
            let (first, rest) = message.get(at..)?.split_first_chunk()?;
            Some((u64::from_ne_bytes(*first), u32::from_ne_bytes(*rest.first_chunk()?)))
        };
        match message[1] {
            1 => self.calls.insert(key(self.sessions_at[0])?, 0).is_none().then_some(()),
            2 => self.calls.get_mut(&key(self.sessions_at[1])?).map(|label| *label = 1),
            _ => self.calls.remove(&key(self.sessions_at[2])?).map(drop),
        }
    }
}

impl Subject for Floor {
    /// Like the engine, it sums the copies once the whole batch is written.
    #[inline]
    fn turn(&mut self, link: LinkId, frames: &[&[u8]], mut sent: impl FnMut(LinkId, &[u8])) -> bool {
        let (mut end, mut copies) = (0, ArrayVec::<_, BATCH>::new());
        for frame in frames {
            let start = 14 + usize::from(frame[14] & 0xf) * 4;
            let (ip_header, message) = (&frame[14..start], &frame[start..]);
            if checksum::verifies_ip_header(ip_header) && checksum::verifies(message) && self.record(message).is_some()
            {
                self.outbox[end..][..frame.len()].copy_from_slice(frame);
                self.outbox[end + start + 2..][..2].fill(0);
                copies.push((end, end + start, end + frame.len()));
                end += frame.len().next_multiple_of(64);
            }
        }
        checksum::add_to_messages(&mut self.outbox, copies.iter().map(|&(_, message, end)| message..end));
        copies
            .iter()
            .for_each(|&(start, _, end)| sent(if link == WEST { EAST } else { WEST }, &self.outbox[start..end]));
        false
    }
}
