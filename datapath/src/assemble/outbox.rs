//! The frames that a thread has assembled in this turn.

use std::ops::Range;

use rsvpx_ports::{LONGEST_FRAME, Receipt};
use rsvpx_wire::{MessageId, checksum};

use super::neighbor_cache::MAX_OWED_ACKS;
use crate::link::LinkId;

/// The room in front of a message's objects for its headers and its MESSAGE_ID. Acknowledgements move the objects on.
pub(super) const HEADROOM: usize = 64;
/// The objects of the longest message fit, with all that this switch may add to them.
pub(super) const OBJECTS_ROOM: usize = (1 << 16) + 2048;
pub(super) const SLOT: usize = HEADROOM + MAX_OWED_ACKS * MessageId::LENGTH + OBJECTS_ROOM;
const _: () = assert!(SLOT >= LONGEST_FRAME);

const USUAL_BYTES: usize = 256 << 10;
const MAX_BYTES: usize = 16 << 20;

/// Where a frame lies in the outbox.
struct Frame {
    start: u32,
    /// Where the frame's message starts if that still lacks a checksum, or else the frame's end.
    unsealed: u32,
    end: u32,
    link: LinkId,
}

pub(crate) struct Outbox {
    bytes: Vec<u8>,
    /// Where the next frame starts.
    end: u32,
    frames: Vec<Frame>,
    /// The receipt of each frame of traffic, with the frame's position in `frames`.
    receipts: Vec<(usize, Receipt)>,
}

impl Outbox {
    pub(super) fn new() -> Self {
        Self {
            bytes: vec![0; USUAL_BYTES + SLOT],
            end: 0,
            frames: Vec::with_capacity(USUAL_BYTES / 64),
            receipts: Vec::with_capacity(USUAL_BYTES / 64),
        }
    }

    /// Where to assemble the next frame. It counts only once it is committed.
    #[inline(always)]
    pub(crate) fn slot(&mut self) -> &mut [u8; SLOT] {
        (&mut self.bytes[self.end as usize..self.end as usize + SLOT])
            .try_into()
            .expect("a commit leaves room for a slot")
    }

    #[inline]
    pub(crate) fn commit_traffic(&mut self, link: LinkId, length: usize, receipt: Receipt) -> bool {
        let is_taken = self.commit(link, length);
        if is_taken {
            self.receipts.push((self.frames.len() - 1, receipt));
        }
        is_taken
    }

    /// Takes the first `length` bytes of the slot as a frame. Returns false if the outbox is full.
    #[inline]
    pub(crate) fn commit(&mut self, link: LinkId, length: usize) -> bool {
        self.commit_unsealed(link, 0, length..length)
    }

    /// Takes the part of the slot from `start` to the end of `message` as a frame. The message's checksum waits for the
    /// end of the turn: wide loads of bytes just stored would stall.
    #[inline(always)]
    pub(super) fn commit_unsealed(&mut self, link: LinkId, start: usize, message: Range<usize>) -> bool {
        let at = |offset: usize| self.end + offset as u32;
        let frame = Frame { start: at(start), unsealed: at(message.start), end: at(message.end), link };
        let next = (frame.end + 63) & !63;
        if next as usize + SLOT > self.bytes.len() && !self.grow() {
            return false;
        }
        self.end = next;
        self.frames.push(frame);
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
        self.slot()[..frame.len()].copy_from_slice(frame);
        self.commit(link, frame.len())
    }

    #[inline]
    pub(crate) fn drain(&mut self, mut each: impl FnMut(LinkId, &[u8], Option<Receipt>)) {
        if self.frames.is_empty() {
            return;
        }
        let unsealed = self.frames.iter().map(|frame| frame.unsealed as usize..frame.end as usize);
        checksum::add_to_messages(&mut self.bytes, unsealed);
        let bytes = &self.bytes[..];
        let whole = |frame: &Frame| &bytes[frame.start as usize..frame.end as usize];
        if self.receipts.is_empty() {
            for frame in &self.frames {
                each(frame.link, whole(frame), None);
            }
        } else {
            let mut receipts = self.receipts.drain(..).peekable();
            for (position, frame) in self.frames.iter().enumerate() {
                let receipt = receipts.next_if(|&(of, _)| of == position).map(|(_, receipt)| receipt);
                each(frame.link, whole(frame), receipt);
            }
        }
        self.frames.clear();
        self.end = 0;
    }
}
