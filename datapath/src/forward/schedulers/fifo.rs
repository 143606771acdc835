//! Frames that wait in order.

use std::collections::VecDeque;

use rsvpx_ports::Receipt;

use crate::time::Time;

#[derive(Clone, Copy, Debug)]
pub(super) struct Waiting {
    /// What it costs of the link and the buffer: the length of the IP packet.
    pub(super) size: u32,
    /// Its delay counts from here.
    pub(super) since: Time,
    /// It is late after this.
    pub(super) promised: Time,
    pub(super) receipt: Receipt,
}

/// It takes memory as it fills, and keeps it. Its owner limits [`Self::size`].
#[derive(Default)]
pub(super) struct Fifo {
    waiting: VecDeque<(Waiting, u32)>,
    frames: Vec<u8>,
    /// Where the first frame starts.
    start: usize,
    size: u64,
}

impl Fifo {
    #[inline]
    pub(super) fn size(&self) -> u64 {
        self.size
    }

    #[inline]
    pub(super) fn front(&self) -> Option<Waiting> {
        self.waiting.front().map(|&(first, _)| first)
    }

    pub(super) fn second(&self) -> Option<Waiting> {
        self.waiting.get(1).map(|&(second, _)| second)
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    #[inline]
    pub(super) fn push(&mut self, waiting: Waiting, frame: &[u8]) {
        // So each byte is moved once at most, on average.
        if self.start >= self.frames.len() - self.start {
            self.frames.drain(..std::mem::take(&mut self.start));
        }
        self.waiting.push_back((waiting, frame.len() as u32));
        self.frames.extend_from_slice(frame);
        self.size += u64::from(waiting.size);
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<(Waiting, &[u8])> {
        let (first, length) = self.waiting.pop_front()?;
        let frame = &self.frames[self.start..][..length as usize];
        self.start += frame.len();
        self.size -= u64::from(first.size);
        Some((first, frame))
    }
}
