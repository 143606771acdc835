//! What all the links of a switch share: the I/O options and the XDP program.

use std::io;
use std::net::Ipv4Addr;
use std::ops::Range;
use std::sync::Arc;

use rsvpx_ebpf::{Program, XdpError};

use super::self_pings::SelfPingSources;
use super::{HostPort, Inheritance, Io, IoOptions, PortError};

/// The kind of I/O that the links of a switch are to use, and the XDP program that they share.
#[derive(Clone)]
pub struct SharedIo {
    pub(super) options: IoOptions,
    pub(super) labels: Range<u32>,
    /// `None` if sockets were asked for.
    pub(super) program: Option<Result<Arc<Program>, XdpError>>,
    pub(super) self_ping_sources: Arc<SelfPingSources>,
    pub(super) inheritance: Arc<Inheritance>,
}

impl SharedIo {
    /// Loads the program for a switch with these labels, unless sockets were asked for.
    ///
    /// A failure to load is reported when a link is opened: as an error with [`Io::Xdp`], as a note with [`Io::Auto`].
    pub fn load(options: IoOptions, labels: Range<u32>) -> Self {
        let program = (options.io != Io::Socket).then(|| Program::load(labels.clone()).map(Arc::new));
        Self { options, labels, program, self_ping_sources: Arc::default(), inheritance: Arc::default() }
    }

    /// For a switch that goes on where an earlier process has ended. `program` must have that process's maps.
    pub fn inheriting(options: IoOptions, labels: Range<u32>, program: Program, inheritance: Inheritance) -> Self {
        let program = Some(Ok(program.into()));
        Self { options, labels, program, self_ping_sources: Arc::default(), inheritance: inheritance.into() }
    }

    /// Undoes what the earlier process has done to interfaces that no link has opened. From now on, closing a link
    /// restores its interface.
    pub fn release_inherited(&self) {
        self.inheritance.release();
        if let Some(program) = self.program() {
            program.release_inherited();
        }
    }

    /// Opens the earlier process's TUN device, with the routes that lead to it, or else makes a device.
    pub fn open_tun(&self) -> Result<HostPort, PortError> {
        self.inheritance.tun().and_then(HostPort::inherit).map_or_else(HostPort::open, Ok)
    }

    /// A copy that does not require zero-copy, for a link that is opened while the switch runs.
    pub fn without_insisting(&self) -> Self {
        Self { options: self.options.without_insisting(), ..self.clone() }
    }

    /// Makes these the addresses from which the links' packet sockets take self-pings. Only the first 250 count.
    pub fn set_self_ping_sources(&self, addresses: impl IntoIterator<Item = Ipv4Addr>) -> io::Result<()> {
        self.self_ping_sources.set(addresses)
    }

    pub fn program(&self) -> Option<&Arc<Program>> {
        self.program.as_ref()?.as_ref().ok()
    }
}
