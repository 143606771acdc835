//! An interface's entry in the program's table.

use std::os::fd::BorrowedFd;
use std::sync::Arc;

use crate::interfaces::InterfaceSlot;
use crate::{LinkSteering, Program, XdpError};

/// An interface in the program's table. Dropping this frees the interface's share of the maps.
pub struct Registration {
    slot: InterfaceSlot,
    program: Arc<Program>,
}

impl Program {
    /// Tells the program what to do with an interface's frames. A program that is attached to a bond runs on the
    /// bond's members, so those are the interfaces to register.
    pub fn register(self: &Arc<Self>, interface_index: u32, steering: LinkSteering) -> Result<Registration, XdpError> {
        Ok(Registration { slot: self.interfaces().add(interface_index, steering)?, program: self.clone() })
    }

    /// Forgets the interfaces that only an earlier process has registered. Until this call, all of that process's
    /// interfaces keep their entries, even if a [`Registration`] is dropped.
    pub fn release_inherited(&self) {
        self.interfaces().release_inherited();
    }
}

impl Registration {
    /// Steers the frames of a receive queue to an AF_XDP socket, for as long as that is open.
    pub fn steer(&self, queue: u32, socket: BorrowedFd<'_>) -> Result<(), XdpError> {
        self.program.interfaces().steer(self.slot, queue, socket)
    }

    pub fn set_steering(&self, steering: LinkSteering) -> Result<(), XdpError> {
        self.program.interfaces().set_steering(self.slot, steering)
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.program.interfaces().remove(self.slot);
    }
}
