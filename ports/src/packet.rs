//! A port on an AF_PACKET socket: one system call for each batch.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::{array, mem};

use arrayvec::ArrayVec;
use rsvpx_wire::Mac;

use super::claim::Claims;
use super::error::Cause;
use super::packet_sender::PacketSender;
use super::packet_socket::{Intake, PacketSocket, Reception};
use super::{BATCH, Interface, Losses, Port, Receipt};

const MACS: usize = 12;
const TAG: usize = 4;
/// A slot fits a frame of any MTU with its tag. Pages that no frame reaches cost no memory. The size is not a power of
/// two, so that the frames of a batch do not compete for the same cache sets.
const SLOT: usize = (1 << 16) + 320;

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
    sender: PacketSender,
    duty: SocketRole,
    mac: Mac,
    _claims: Arc<Claims>,
    /// A slot for each frame of a batch.
    incoming: Vec<u8>,
    dropped: u64,
    losses: Losses,
}

impl PacketPort {
    pub(super) fn open(
        interface: Interface,
        intake: Intake,
        duty: SocketRole,
        claims: Arc<Claims>,
    ) -> Result<Self, Cause> {
        Ok(Self {
            socket: PacketSocket::open(interface.index, intake).map_err(Cause::failed_to("open a packet socket"))?,
            sender: PacketSender::open(interface.index)?,
            duty,
            mac: interface.mac,
            _claims: claims,
            incoming: vec![0; BATCH * SLOT],
            dropped: 0,
            losses: Losses::default(),
        })
    }
}

/// Rebuilds a frame as it was on the wire. The frame was received [`TAG`] bytes into `slot`, to leave room for its tag.
fn restore(slot: &mut [u8], arrival: Reception, Mac(own): Mac) -> &[u8] {
    // The XDP program clears the destination of RSVP that it passes, so that Linux does not forward it.
    let destination = &mut slot[TAG..TAG + own.len()];
    if destination.iter().all(|&byte| byte == 0) {
        destination.copy_from_slice(&own);
    }
    let end = TAG + arrival.length;
    let Some(control) = arrival.tag else { return &slot[TAG..end] };
    let [high, low] = control.to_be_bytes();
    slot.copy_within(TAG..TAG + MACS, 0);
    slot[MACS..MACS + TAG].copy_from_slice(&[0x81, 0x00, high, low]);
    &slot[..end]
}

impl Port for PacketPort {
    fn receive(&mut self, handle: &mut dyn FnMut(&[&[u8]])) -> usize {
        let mut buffers = self.incoming.chunks_exact_mut(SLOT).map(|slot| &mut slot[TAG..]);
        let arrivals = self.socket.receive(array::from_fn(|_| buffers.next().unwrap_or_default()));
        let frames: ArrayVec<_, BATCH> = self
            .incoming
            .chunks_exact_mut(SLOT)
            .zip(arrivals)
            .map(|(slot, arrival)| restore(slot, arrival, self.mac))
            .collect();
        if !frames.is_empty() {
            handle(&frames);
        }
        frames.len()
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
        self.socket.fill()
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
