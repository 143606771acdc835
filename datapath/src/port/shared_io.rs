use std::sync::Arc;

use rsvpx_ebpf::{Program, XdpError};

use super::Io;

/// The kind of I/O that the links of a switch are to use, and the XDP program that they share.
#[derive(Clone)]
pub struct SharedIo {
    pub(super) io: Io,
    /// `None` if sockets were asked for.
    pub(super) program: Option<Result<Arc<Program>, XdpError>>,
}

impl SharedIo {
    /// Loads the program with a fabric of `labels` entries, unless `io` has no use for it.
    ///
    /// A failure shows when a link is opened: as its error with [`Io::Xdp`], and as its note with [`Io::Auto`].
    pub fn load(io: Io, labels: usize) -> Self {
        Self { io, program: (io != Io::Socket).then(|| Program::load(labels).map(Arc::new)) }
    }

    pub fn program(&self) -> Option<&Arc<Program>> {
        self.program.as_ref()?.as_ref().ok()
    }
}
