//! A port on an AF_PACKET socket: one system call for each batch.

use std::os::fd::{AsFd, BorrowedFd};
use std::{array, iter};

use arrayvec::ArrayVec;
use nix::errno::Errno;

use super::claim::Claim;
use super::error::Cause;
use super::packet_socket::{Arrival, Intake, PacketSocket};
use super::{BATCH, MAX_FRAME, Port, vlan};

const MACS: usize = 12;
const TAG: usize = 4;
/// Fits a frame of any MTU, and its tag. Pages that no frame reaches cost nothing, and since this is no power of two
/// the frames of a batch do not compete for the same cache sets.
const SLOT: usize = (1 << 16) + 320;

pub(super) struct PacketPort {
    socket: PacketSocket,
    _claims: Vec<Claim>,
    /// A slot for each frame of a batch.
    incoming: Vec<u8>,
    outgoing: Vec<ArrayVec<u8, MAX_FRAME>>,
    /// How many of `outgoing` hold a frame, and how many of those have left.
    queued: usize,
    sent: usize,
    dropped: u64,
}

impl PacketPort {
    pub(super) fn open(name: &str, interface_index: u32, intake: Intake) -> Result<Self, Cause> {
        let socket = PacketSocket::open(interface_index, intake).map_err(Cause::failed_to("open a packet socket"))?;
        let claims = iter::once(name.to_owned()).chain(vlan::interfaces_on(name)).map(|name| Claim::on(&name));
        Ok(Self {
            socket,
            _claims: claims.collect::<Result<_, _>>().map_err(Cause::failed_to("open a raw RSVP socket"))?,
            incoming: vec![0; BATCH * SLOT],
            outgoing: vec![ArrayVec::new(); BATCH],
            queued: 0,
            sent: 0,
            dropped: 0,
        })
    }
}

/// The frame as it was on the wire. It was received [`TAG`] bytes into its slot.
fn restore(slot: &mut [u8], arrival: Arrival) -> &[u8] {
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
        let frames: ArrayVec<_, BATCH> =
            self.incoming.chunks_exact_mut(SLOT).zip(arrivals).map(|(slot, arrival)| restore(slot, arrival)).collect();
        if !frames.is_empty() {
            handle(&frames);
        }
        frames.len()
    }

    fn send(&mut self, frame: &[u8]) -> bool {
        if self.queued == BATCH && !self.flush() {
            return false;
        }
        let slot = &mut self.outgoing[self.queued];
        slot.clear();
        let fits = slot.try_extend_from_slice(frame).is_ok();
        self.queued += usize::from(fits);
        fits
    }

    fn flush(&mut self) -> bool {
        while self.sent < self.queued {
            self.sent += match self.socket.send(self.outgoing[self.sent..self.queued].iter().map(ArrayVec::as_slice)) {
                Ok(count) => count,
                Err(Errno::EAGAIN | Errno::EINTR) => return false,
                // The link is down or the frame is over its MTU, so trying again would only hold up the others.
                Err(_) => 1,
            };
        }
        (self.queued, self.sent) = (0, 0);
        true
    }

    fn fill(&mut self) -> f32 {
        self.socket.fill()
    }

    fn frames_out(&mut self) -> usize {
        self.queued - self.sent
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
