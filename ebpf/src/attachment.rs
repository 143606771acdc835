//! The program's hold on an interface.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use crate::{Hook, XdpError, syscall};

/// The program on an interface's hook. Dropping this detaches it.
///
/// If the process ends without that, the program stays for as long as another process has the [link](Self::link).
pub struct Attachment {
    link: Arc<OwnedFd>,
}

impl Attachment {
    /// Never replaces another program.
    pub(crate) fn new(program: BorrowedFd<'_>, interface_index: u32, hook: Hook) -> Result<Self, XdpError> {
        let link = syscall::create_link(program, interface_index, hook).map_err(XdpError::attaching)?;
        Ok(Self { link: link.into() })
    }

    /// The attachment whose link another process has passed on.
    pub fn of_link(link: Arc<OwnedFd>) -> Self {
        Self { link }
    }

    /// The kernel's BPF link.
    pub fn link(&self) -> &Arc<OwnedFd> {
        &self.link
    }
}

impl Drop for Attachment {
    fn drop(&mut self) {
        // Should this fail, the program leaves when the link's last descriptor is closed.
        _ = syscall::detach_link(self.link.as_fd());
    }
}
