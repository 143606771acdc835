use std::os::fd::BorrowedFd;
use std::sync::Arc;

use aya::programs::xdp::XdpLink;

use crate::interfaces::Slot;
use crate::{Program, XdpError};

/// The program on one interface. Dropping this detaches it, and frees the interface's share of the maps.
pub struct Attachment {
    pub(crate) _link: XdpLink,
    pub(crate) slot: Slot,
    pub(crate) program: Arc<Program>,
}

impl Attachment {
    /// Steers the frames of a receive queue to an AF_XDP socket, for as long as that is open.
    pub fn steer(&self, queue: u32, socket: BorrowedFd<'_>) -> Result<(), XdpError> {
        self.program.interfaces().steer(self.slot, queue, socket)
    }
}

impl Drop for Attachment {
    fn drop(&mut self) {
        self.program.interfaces().remove(self.slot);
    }
}
