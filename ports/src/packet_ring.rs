//! The receive ring of a packet socket, which the kernel fills and a port reads without a system call.
//!
//! The ring is a TPACKET_V2 one, where each frame has a slot and can be read at once. TPACKET_V3 would hold a frame
//! back until its block is full or a timer ends.

use std::os::fd::{AsFd, AsRawFd};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::{io, iter, slice};

use libc::{TP_STATUS_COPY, TP_STATUS_KERNEL, TP_STATUS_USER, TP_STATUS_VLAN_VALID, tpacket_req, tpacket2_hdr};
use memmap2::{MmapOptions, MmapRaw};
use nix::sys::socket::setsockopt;
use nix::{setsockopt_impl, sockopt_impl};

sockopt_impl!(Version, SetOnly, libc::SOL_PACKET, libc::PACKET_VERSION, libc::c_int);
sockopt_impl!(QueueLongFrames, SetOnly, libc::SOL_PACKET, libc::PACKET_COPY_THRESH, bool);
sockopt_impl!(ReceiveRing, SetOnly, libc::SOL_PACKET, libc::PACKET_RX_RING, tpacket_req);

/// The length of an 802.1Q tag.
pub(super) const TAG: usize = 4;

/// A ring holds a longer burst than the receive ring of an AF_XDP port does.
const SLOTS: usize = 8192;
/// The kernel allocates a ring in blocks. This size is a multiple of the page size and of each slot size, so the slots
/// follow one another without gaps.
const BLOCK_BYTES: usize = 64 << 10;

/// The bytes of a slot, of which the kernel's header takes 66.
#[derive(Clone, Copy)]
pub(super) enum SlotSize {
    /// A slot fits any frame that AF_XDP would take. The ring has 16 MiB.
    Frame = 2048,
    /// A slot fits little more than the header, so frames wait in the socket's queue. The ring has 1 MiB.
    Header = 128,
}

/// What a slot says about its frame.
pub(super) struct FilledSlot<'a> {
    pub(super) location: FrameLocation<'a>,
    /// The control field of the 802.1Q tag, which Linux has taken out of the frame.
    pub(super) tag: Option<u16>,
}

/// Where a frame is.
pub(super) enum FrameLocation<'a> {
    /// The slice has [`TAG`] spare bytes, and then the whole frame.
    Slot(&'a mut [u8]),
    /// The frame is too long for its slot. It waits in the socket's queue, which has the order of the slots.
    Queue,
    /// The frame is too long for its slot, and the socket's queue was full. The kernel does not count this loss.
    Lost,
}

pub(super) struct PacketRing {
    memory: MmapRaw,
    slot_bytes: usize,
    /// The first slot that has not been given back to the kernel.
    oldest: usize,
    /// How many slots, from `oldest` on, [`Self::take`] has handed out.
    taken: usize,
}

impl PacketRing {
    /// Gives a ring to a packet socket. The socket must not be bound yet, or frames would be lost uncounted.
    pub(super) fn attach(socket: &impl AsFd, slot_size: SlotSize) -> io::Result<Self> {
        let slot_bytes = slot_size as usize;
        let request = tpacket_req {
            tp_block_size: BLOCK_BYTES as _,
            tp_block_nr: (SLOTS * slot_bytes / BLOCK_BYTES) as _,
            tp_frame_size: slot_bytes as _,
            tp_frame_nr: SLOTS as _,
        };
        setsockopt(socket, Version, &(libc::tpacket_versions::TPACKET_V2 as _))?;
        setsockopt(socket, QueueLongFrames, &true)?;
        setsockopt(socket, ReceiveRing, &request)?;
        let memory = MmapOptions::new().len(SLOTS * slot_bytes).map_raw(socket.as_fd().as_raw_fd())?;
        Ok(Self { memory, slot_bytes, oldest: 0, taken: 0 })
    }

    /// Hands out the waiting frames in their order. The slots that the caller draws are its own until [`Self::release`].
    pub(super) fn take(&mut self) -> impl Iterator<Item = FilledSlot<'_>> {
        iter::from_fn(move || {
            if self.taken == SLOTS || !self.is_filled(self.taken) {
                return None;
            }
            let slot = self.slot(self.taken);
            self.taken += 1;
            // SAFETY: a slot starts with an aligned header, and the kernel writes to no slot that is marked as filled.
            let header = unsafe { slot.cast::<tpacket2_hdr>().read() };
            let location = if header.tp_status & TP_STATUS_COPY != 0 {
                FrameLocation::Queue
            } else if header.tp_snaplen < header.tp_len {
                FrameLocation::Lost
            } else {
                // The room for the tag is padding, or the end of a `sockaddr_ll` that nothing reads.
                let (start, length) = (usize::from(header.tp_mac) - TAG, TAG + header.tp_snaplen as usize);
                assert!(start >= size_of::<tpacket2_hdr>() && start + length <= self.slot_bytes);
                // SAFETY: the bytes lie in the slot, behind its status. Each slot is handed out once, and `release`
                // cannot give it back to the kernel while the slice borrows the ring.
                FrameLocation::Slot(unsafe { slice::from_raw_parts_mut(slot.add(start), length) })
            };
            Some(FilledSlot {
                location,
                tag: (header.tp_status & TP_STATUS_VLAN_VALID != 0).then_some(header.tp_vlan_tci),
            })
        })
    }

    /// Gives the slots that were taken back to the kernel.
    pub(super) fn release(&mut self) {
        for ahead in 0..self.taken {
            self.status(ahead).store(TP_STATUS_KERNEL, Release);
        }
        self.oldest = (self.oldest + self.taken) % SLOTS;
        self.taken = 0;
    }

    /// The share of the slots that are filled. The kernel does not publish its position, so a binary search finds it.
    pub(super) fn fill(&self) -> f32 {
        let (mut least, mut most) = (0, SLOTS);
        while least < most {
            let middle = least.midpoint(most);
            if self.is_filled(middle) {
                least = middle + 1;
            } else {
                most = middle;
            }
        }
        least as f32 / SLOTS as f32
    }

    fn is_filled(&self, ahead: usize) -> bool {
        self.status(ahead).load(Acquire) & TP_STATUS_USER != 0
    }

    fn status(&self, ahead: usize) -> &AtomicU32 {
        // SAFETY: a slot starts with its aligned status word, which lives as long as the mapping. The kernel reads and
        // writes that word whole.
        unsafe { AtomicU32::from_ptr(self.slot(ahead).cast()) }
    }

    /// The start of the slot that is `ahead` places after the oldest.
    fn slot(&self, ahead: usize) -> *mut u8 {
        self.memory.as_mut_ptr().wrapping_add((self.oldest + ahead) % SLOTS * self.slot_bytes)
    }
}
