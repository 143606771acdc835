//! The frames that an engine has assembled in this turn.

use crate::LinkId;
use crate::port::MAX_FRAME;

const USUAL_BYTES: usize = 256 << 10;
const MAX_BYTES: usize = 16 << 20;

pub(crate) struct Outbox {
    bytes: Vec<u8>,
    /// Where the next frame starts.
    end: usize,
    /// Each with its start and length.
    frames: Vec<(LinkId, u32, u16)>,
}

impl Outbox {
    pub(super) fn new() -> Self {
        Self { bytes: vec![0; USUAL_BYTES], end: 0, frames: Vec::with_capacity(USUAL_BYTES / 64) }
    }

    /// Where to assemble the next frame. It counts only once it is committed.
    #[inline]
    pub(super) fn room(&mut self) -> &mut [u8] {
        &mut self.bytes[self.end..][..MAX_FRAME]
    }

    /// Returns false if the outbox is full.
    #[inline]
    pub(super) fn commit(&mut self, link: LinkId, length: usize) -> bool {
        let end = self.end + length.next_multiple_of(64);
        if end + MAX_FRAME > self.bytes.len() && !self.grow() {
            return false;
        }
        self.frames.push((link, self.end as u32, length as u16));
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
    pub(crate) fn drain(&mut self, mut each: impl FnMut(LinkId, &[u8])) {
        for &(link, start, length) in &self.frames {
            each(link, &self.bytes[start as usize..][..length.into()]);
        }
        self.frames.clear();
        self.end = 0;
    }
}
