//! The program's hold on an interface.

use std::os::fd::BorrowedFd;
use std::sync::Arc;

use aya::programs::xdp::XdpLink;

use crate::interfaces::Slot;
use crate::{Program, Steering, XdpError};

/// The program on an interface's hook. Dropping this detaches it.
pub struct Attachment {
    pub(crate) _link: XdpLink,
}

/// An interface in the program's table. Dropping this frees the interface's share of the maps.
pub struct Registration {
    pub(crate) slot: Slot,
    pub(crate) program: Arc<Program>,
}

impl Registration {
    /// Steers the frames of a receive queue to an AF_XDP socket, for as long as that is open.
    pub fn steer(&self, queue: u32, socket: BorrowedFd<'_>) -> Result<(), XdpError> {
        self.program.interfaces().steer(self.slot, queue, socket)
    }

    pub fn set_steering(&self, steering: Steering) -> Result<(), XdpError> {
        self.program.interfaces().set_steering(self.slot, steering)
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.program.interfaces().remove(self.slot);
    }
}
