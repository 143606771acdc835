//! Sending through a packet socket, a batch at a time. A packet socket also takes frames too long for AF_XDP.

use std::ops::Range;

use nix::errno::Errno;

use super::error::Cause;
use super::packet_socket::PacketSocket;
use super::{BATCH, LONGEST_FRAME, Losses, Receipt};

pub(super) struct PacketSender {
    socket: PacketSocket,
    bytes: Vec<u8>,
    /// Where each queued frame is in `bytes`.
    frames: Vec<(Range<usize>, Option<Receipt>)>,
    /// How many of `frames` have been sent or lost.
    sent: usize,
}

impl PacketSender {
    pub(super) fn open(interface_index: u32) -> Result<Self, Cause> {
        let socket = PacketSocket::for_sending(interface_index).map_err(Cause::failed_to("open a packet socket"))?;
        Ok(Self { socket, bytes: Vec::new(), frames: Vec::with_capacity(BATCH), sent: 0 })
    }

    pub(super) fn send(&mut self, frame: &[u8], receipt: Option<Receipt>, losses: &mut Losses) -> bool {
        if frame.len() > LONGEST_FRAME || self.frames.len() == BATCH && !self.flush(losses) {
            return false;
        }
        self.frames.push((self.bytes.len()..self.bytes.len() + frame.len(), receipt));
        self.bytes.extend_from_slice(frame);
        true
    }

    pub(super) fn flush(&mut self, losses: &mut Losses) -> bool {
        while let unsent @ [(_, first_receipt), ..] = &self.frames[self.sent..] {
            self.sent += match self.socket.send(unsent.iter().map(|(span, _)| &self.bytes[span.clone()])) {
                Ok(count) => count,
                Err(Errno::EAGAIN | Errno::EINTR) => return false,
                // The link is down or full, or the frame is over its MTU. A retry would only delay later frames.
                Err(_) => {
                    losses.add(*first_receipt);
                    1
                }
            };
        }
        self.bytes.clear();
        self.frames.clear();
        self.sent = 0;
        true
    }

    pub(super) fn frames_out(&self) -> usize {
        self.frames.len() - self.sent
    }
}
