//! What all the links of a switch share: the I/O options and the XDP program.

use std::ops::Range;
use std::sync::Arc;

use rsvpx_ebpf::{Program, XdpError};

use super::{Io, IoOptions};

/// The kind of I/O that the links of a switch are to use, and the XDP program that they share.
#[derive(Clone)]
pub struct SharedIo {
    pub(super) options: IoOptions,
    pub(super) labels: Range<u32>,
    /// `None` if sockets were asked for.
    pub(super) program: Option<Result<Arc<Program>, XdpError>>,
}

impl SharedIo {
    /// Loads the program for a switch with these labels, unless sockets were asked for.
    ///
    /// A failure to load is reported when a link is opened: as an error with [`Io::Xdp`], as a note with [`Io::Auto`].
    pub fn load(options: IoOptions, labels: Range<u32>) -> Self {
        let program = (options.io != Io::Socket).then(|| Program::load(labels.clone()).map(Arc::new));
        Self { options, labels, program }
    }

    /// A copy that does not require zero-copy, for a link that is opened while the switch runs.
    pub fn without_insisting(&self) -> Self {
        Self { options: self.options.without_insisting(), ..self.clone() }
    }

    pub fn program(&self) -> Option<&Arc<Program>> {
        self.program.as_ref()?.as_ref().ok()
    }
}
