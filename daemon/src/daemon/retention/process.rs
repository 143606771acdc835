//! A handle on another process, which unlike its ID can never come to stand for a later process.

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::{io, ptr};

use nix::errno::Errno;
use nix::unistd::Pid;

pub(super) struct Process(OwnedFd);

impl Process {
    pub(super) fn with_id(id: Pid) -> io::Result<Self> {
        // SAFETY: the call takes only integers.
        let number = Errno::result(unsafe { libc::syscall(libc::SYS_pidfd_open, id.as_raw(), 0) })?;
        // SAFETY: the kernel has just made this descriptor, so nothing else owns it.
        Ok(Self(unsafe { OwnedFd::from_raw_fd(number as RawFd) }))
    }

    pub(super) fn kill(&self) -> io::Result<()> {
        let (process, details) = (self.0.as_raw_fd(), ptr::null::<libc::siginfo_t>());
        // SAFETY: the descriptor is open, and the call's only pointer may be null.
        Errno::result(unsafe { libc::syscall(libc::SYS_pidfd_send_signal, process, libc::SIGKILL, details, 0) })?;
        Ok(())
    }
}
