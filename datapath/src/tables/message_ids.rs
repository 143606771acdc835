//! This switch's message identifiers (RFC 2961, 4.5), and which of them await an acknowledgement.
//!
//! An Ack message names no session, so it may reach any thread. That thread clears a cell here,
//! and the sender finds it cleared when it comes to retransmit.

use std::num::NonZeroU32;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam::utils::CachePadded;
use rsvpx_wire::MessageId;

const CELLS: usize = 1 << 17;
/// After this many awaited identifiers in a row, one of them is given up.
const TRIES: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OwnId(NonZeroU32);

impl OwnId {
    pub fn number(self) -> u32 {
        self.0.get()
    }
}

pub struct MessageIds {
    pub epoch: u32,
    next: CachePadded<AtomicU32>,
    awaited: Box<[AtomicU32; CELLS]>,
    /// The last identifier that has taken the cell of an awaited one.
    displacer: AtomicU32,
}

impl MessageIds {
    pub fn new(epoch: u32) -> Self {
        let cells: Box<[_]> = (0..CELLS).map(|_| AtomicU32::new(0)).collect();
        let awaited = cells.try_into().expect("there are that many cells");
        Self {
            epoch: MessageId::new(epoch, 0, false).epoch(),
            next: CachePadded::default(),
            awaited,
            displacer: AtomicU32::new(0),
        }
    }

    #[inline(always)]
    fn cell(&self, id: u32) -> &AtomicU32 {
        &self.awaited[id as usize % CELLS]
    }

    /// An identifier greater than all before it, which now awaits its acknowledgement.
    #[inline(always)]
    pub fn issue(&self) -> OwnId {
        let mut tries = 0;
        loop {
            tries += 1;
            if let Some(id) = NonZeroU32::new(self.next.fetch_add(1, Relaxed))
                && (self.cell(id.get()).load(Relaxed) == 0 || tries >= TRIES)
            {
                if tries >= TRIES {
                    self.displacer.store(id.get(), Relaxed);
                }
                self.cell(id.get()).store(id.get(), Relaxed);
                return OwnId(id);
            }
            std::hint::cold_path();
        }
    }

    #[inline(always)]
    pub fn object(&self, id: OwnId, ack_desired: bool) -> MessageId {
        MessageId::new(self.epoch, id.0.get(), ack_desired)
    }

    #[inline(always)]
    pub fn is_awaited(&self, id: OwnId) -> bool {
        self.cell(id.0.get()).load(Relaxed) == id.0.get()
    }

    /// Whether an identifier may have been given up for want of room, and so may never have been acknowledged.
    pub fn may_be_displaced(&self, id: OwnId) -> bool {
        let displacer = self.displacer.load(Relaxed);
        displacer != 0 && (CELLS as i32..).contains(&displacer.wrapping_sub(id.0.get()).cast_signed())
    }

    /// Ends the retransmission of a message.
    #[inline(always)]
    pub fn forget(&self, id: Option<OwnId>) {
        if let Some(id) = id
            && self.is_awaited(id)
        {
            self.cell(id.0.get()).store(0, Relaxed);
        }
    }

    #[inline(always)]
    pub fn acknowledge(&self, ack: MessageId) {
        if ack.epoch() == self.epoch {
            self.forget(NonZeroU32::new(ack.id).map(OwnId));
        }
    }
}
