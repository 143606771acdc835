//! Each link's status, which the keeper thread writes, and the control thread and the control socket read.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Mutex, PoisonError};

use nix::sys::eventfd::{EfdFlags, EventFd};
use rsvpx_ports::LinkStatus;

/// It polls readable after a change.
pub(crate) struct Statuses {
    all: Mutex<Vec<LinkStatus>>,
    news: EventFd,
}

impl Statuses {
    pub(crate) fn new(all: Vec<LinkStatus>) -> io::Result<Self> {
        // The control thread has yet to see the first ones.
        Ok(Self {
            all: all.into(),
            news: EventFd::from_value_and_flags(1, EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?,
        })
    }

    pub(crate) fn get(&self) -> Vec<LinkStatus> {
        self.all.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(crate) fn set(&self, link: usize, status: LinkStatus) {
        let before = std::mem::replace(&mut self.all.lock().unwrap_or_else(PoisonError::into_inner)[link], status);
        if before != status {
            _ = self.news.write(1);
        }
    }

    /// Whether a status has changed since the last call.
    pub(crate) fn changed(&self) -> bool {
        self.news.read().is_ok()
    }
}

impl AsFd for Statuses {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.news.as_fd()
    }
}
