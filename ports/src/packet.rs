//! A port on an AF_PACKET socket. It receives through a mapped ring, and sends a batch with one system call.

use std::mem;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use arrayvec::ArrayVec;
use rsvpx_wire::Mac;

use super::claim::Claims;
use super::error::Cause;
use super::packet_filter::Intake;
use super::packet_ring::{FilledSlot, FrameLocation, PacketRing, SlotSize, TAG};
use super::packet_sender::PacketSender;
use super::packet_socket::PacketSocket;
use super::prefetch::prefetch_frame;
use super::self_pings::SelfPingSources;
use super::{BATCH, Interface, Losses, Port, Receipt};

const MACS: usize = 12;
/// A buffer fits a frame of any MTU with its tag. Pages that no frame reaches cost no memory. The size is not a power of
/// two, so that the frames of a batch do not compete for the same cache sets.
const BUFFER: usize = (1 << 16) + 320;

/// What a packet socket does for its link.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum SocketRole {
    Everything,
    /// The socket only receives, and gets the frames that the XDP program passed because AF_XDP could not take them.
    Leftovers,
    SendingAndLeftovers,
}

pub(super) struct PacketPort {
    socket: PacketSocket,
    ring: PacketRing,
    sender: PacketSender,
    duty: SocketRole,
    mac: Mac,
    _claims: Arc<Claims>,
    /// A buffer for each frame of a batch that comes from the socket's queue.
    long_frames: Vec<u8>,
    dropped: u64,
    losses: Losses,
}

impl PacketPort {
    pub(super) fn open(
        interface: Interface,
        intake: (Intake, &SelfPingSources),
        duty: SocketRole,
        claims: Arc<Claims>,
    ) -> Result<Self, Cause> {
        let slot_size = if duty == SocketRole::Everything { SlotSize::Frame } else { SlotSize::Header };
        let (socket, ring) =
            PacketSocket::open(interface.index, intake, slot_size).map_err(Cause::failed_to("open a packet socket"))?;
        Ok(Self {
            socket,
            ring,
            sender: PacketSender::open(interface.index)?,
            duty,
            mac: interface.mac,
            _claims: claims,
            long_frames: vec![0; BATCH * BUFFER],
            dropped: 0,
            losses: Losses::default(),
        })
    }

    /// Takes up to a batch of whole frames, and counts the frames that cannot be had whole.
    fn take_batch(&mut self) -> ArrayVec<&[u8], BATCH> {
        let mut slots = ArrayVec::<FilledSlot<'_>, BATCH>::new();
        let mut queued = 0;
        for slot in self.ring.take() {
            match &slot.location {
                // Another core wrote the frame, so without a prefetch every cache line would be a miss.
                FrameLocation::Slot(buffer) => prefetch_frame(buffer),
                FrameLocation::Queue => queued += 1,
                // A lost frame has no place in the batch, because callers take a short batch for an empty queue.
                FrameLocation::Lost => {
                    self.dropped += 1;
                    continue;
                }
            }
            slots.push(slot);
            if slots.is_full() {
                break;
            }
        }
        let buffers = self.long_frames.chunks_exact_mut(BUFFER).take(queued).map(|buffer| &mut buffer[TAG..]);
        let lengths = self.socket.receive_queued(buffers);
        let mut long_frames = self.long_frames.chunks_exact_mut(BUFFER).zip(lengths);
        let mut frames = ArrayVec::new();
        for FilledSlot { location, tag } in slots {
            let buffer = match location {
                FrameLocation::Slot(buffer) => Some(buffer),
                _ => long_frames.next().and_then(|(buffer, length)| buffer.get_mut(..TAG + length)),
            };
            match buffer {
                Some(buffer) => frames.push(restore(buffer, tag, self.mac)),
                None => self.dropped += 1,
            }
        }
        frames
    }
}

/// Rebuilds a frame as it was on the wire. The frame starts [`TAG`] bytes into `buffer`, to leave room for its tag.
fn restore(buffer: &mut [u8], tag: Option<u16>, Mac(own): Mac) -> &[u8] {
    // The XDP program clears the destination of RSVP that it passes, so that Linux does not forward it.
    let destination = &mut buffer[TAG..TAG + own.len()];
    if destination.iter().all(|&byte| byte == 0) {
        destination.copy_from_slice(&own);
    }
    let Some(control) = tag else { return &buffer[TAG..] };
    let [high, low] = control.to_be_bytes();
    buffer.copy_within(TAG..TAG + MACS, 0);
    buffer[MACS..MACS + TAG].copy_from_slice(&[0x81, 0x00, high, low]);
    buffer
}

impl Port for PacketPort {
    fn receive(&mut self, handle: &mut dyn FnMut(&[&[u8]])) -> usize {
        let frames = self.take_batch();
        let count = frames.len();
        if count > 0 {
            handle(&frames);
        }
        drop(frames);
        self.ring.release();
        if count == 0 {
            self.socket.clear_error();
        }
        count
    }

    fn send(&mut self, frame: &[u8]) -> bool {
        self.sender.send(frame, None, &mut self.losses)
    }

    fn send_traffic(&mut self, frame: &[u8], receipt: Receipt) -> bool {
        self.sender.send(frame, Some(receipt), &mut self.losses)
    }

    fn flush(&mut self) -> bool {
        self.sender.flush(&mut self.losses)
    }

    fn sends(&self) -> bool {
        self.duty != SocketRole::Leftovers
    }

    fn take_losses(&mut self) -> Losses {
        mem::take(&mut self.losses)
    }

    fn is_seldom_used(&self) -> bool {
        self.duty != SocketRole::Everything
    }

    fn fill(&mut self) -> f32 {
        self.ring.fill().max(self.socket.fill())
    }

    fn frames_out(&mut self) -> usize {
        self.sender.frames_out()
    }

    fn dropped(&mut self) -> u64 {
        self.dropped += self.socket.take_dropped();
        self.dropped
    }
}

impl AsFd for PacketPort {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
