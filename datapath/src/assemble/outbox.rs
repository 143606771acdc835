//! The frames that a thread has assembled in this turn.

use rsvpx_ports::{LONGEST_FRAME, MAX_FRAME, Receipt};
use rsvpx_wire::Header;

use crate::link::LinkId;

const USUAL_BYTES: usize = 256 << 10;
const MAX_BYTES: usize = 16 << 20;

struct Frame {
    start: u32,
    length: u16,
    link: LinkId,
    /// Where its message starts if that still lacks a checksum, or else zero.
    unsealed_at: u8,
}

pub(crate) struct Outbox {
    bytes: Vec<u8>,
    /// Where the next frame starts.
    end: usize,
    frames: Vec<Frame>,
    /// The receipt of each frame of traffic, with the frame's position in `frames`.
    receipts: Vec<(usize, Receipt)>,
}

impl Outbox {
    pub(super) fn new() -> Self {
        Self {
            bytes: vec![0; USUAL_BYTES],
            end: 0,
            frames: Vec::with_capacity(USUAL_BYTES / 64),
            receipts: Vec::with_capacity(USUAL_BYTES / 64),
        }
    }

    /// Where to assemble the next frame. It counts only once it is committed.
    #[inline(always)]
    pub(crate) fn room(&mut self) -> &mut [u8; MAX_FRAME] {
        self.bytes[self.end..].first_chunk_mut().expect("a commit leaves room for a frame")
    }

    /// Like [`Self::room`], for a frame of any length. `None` if the outbox is full.
    #[inline]
    pub(crate) fn room_for_traffic(&mut self) -> Option<&mut [u8; LONGEST_FRAME]> {
        if self.end + LONGEST_FRAME > self.bytes.len() {
            self.grow();
        }
        self.bytes[self.end..].first_chunk_mut()
    }

    #[inline]
    pub(crate) fn commit_traffic(&mut self, link: LinkId, length: usize, receipt: Receipt) -> bool {
        let is_taken = self.commit(link, length);
        if is_taken {
            self.receipts.push((self.frames.len() - 1, receipt));
        }
        is_taken
    }

    /// Returns false if the outbox is full.
    #[inline]
    pub(crate) fn commit(&mut self, link: LinkId, length: usize) -> bool {
        self.commit_unsealed(link, 0, length)
    }

    /// The checksum waits for the end of the turn: wide loads of bytes just stored would stall.
    #[inline(always)]
    pub(super) fn commit_unsealed(&mut self, link: LinkId, message_at: usize, length: usize) -> bool {
        let end = self.end + ((length + 63) & !63);
        if end + MAX_FRAME > self.bytes.len() && !self.grow() {
            return false;
        }
        self.frames.push(Frame { start: self.end as u32, length: length as u16, link, unsealed_at: message_at as u8 });
        self.end = end;
        true
    }

    #[cold]
    fn grow(&mut self) -> bool {
        let allowed = self.bytes.len() < MAX_BYTES;
        if allowed {
            self.bytes.resize(self.bytes.len() * 2, 0);
        }
        allowed
    }

    #[inline]
    pub(crate) fn push(&mut self, link: LinkId, frame: &[u8]) -> bool {
        self.room()[..frame.len()].copy_from_slice(frame);
        self.commit(link, frame.len())
    }

    #[inline]
    pub(crate) fn drain(&mut self, mut each: impl FnMut(LinkId, &[u8], Option<Receipt>)) {
        let span = |frame: &Frame, from: u8| {
            frame.start as usize + usize::from(from)..frame.start as usize + usize::from(frame.length)
        };
        for frame in self.frames.iter().filter(|frame| frame.unsealed_at != 0) {
            Header::add_checksum(&mut self.bytes[span(frame, frame.unsealed_at)]);
        }
        if self.receipts.is_empty() {
            self.frames.iter().for_each(|frame| each(frame.link, &self.bytes[span(frame, 0)], None));
        } else {
            let mut receipts = self.receipts.drain(..).peekable();
            for (position, frame) in self.frames.iter().enumerate() {
                let receipt = receipts.next_if(|&(of, _)| of == position).map(|(_, receipt)| receipt);
                each(frame.link, &self.bytes[span(frame, 0)], receipt);
            }
        }
        self.frames.clear();
        self.end = 0;
    }
}
