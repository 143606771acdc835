//! Opening an interface in the fastest way that it offers.

use std::os::fd::AsFd;
use std::sync::Arc;

use rsvpx_ebpf::{Hook, Program, Steering, XdpError};

use super::error::Cause;
use super::ethtool::{Device, Queues};
use super::packet::PacketPort;
use super::retry::retry_while_busy;
use super::xsk::XskPort;
use super::{Interface, Io, MAX_FRAME, Mode, Port, PortError, vlan};

/// An Ethernet header with one tag.
const LINK_HEADER: usize = 18;

#[derive(Clone, Copy, Debug, Default)]
pub struct NicOptions {
    pub io: Io,
    /// Receive ARP as well. With AF_XDP, Linux then no longer sees it.
    pub take_arp: bool,
}

/// The ports that together receive all RSVP on an interface. Each must be read; any may send.
pub struct Nic {
    pub mode: Mode,
    /// With AF_XDP, one for each receive queue, and after them one for long frames if the MTU allows such frames.
    pub ports: Vec<Box<dyn Port>>,
    /// What the user should know, such as why a faster mode was not available. Each starts with the interface's name.
    pub notes: Vec<String>,
}

impl Nic {
    /// Opens an interface of the calling thread's network namespace. Its settings are left as they are.
    pub fn open(interface: &str, options: NicOptions) -> Result<Self, PortError> {
        let mut nic = Opener::find(interface, options.take_arp)
            .and_then(|opener| opener.open(options.io))
            .map_err(|cause| cause.on(interface))?;
        nic.notes.iter_mut().for_each(|note| *note = format!("{interface}: {note}"));
        Ok(nic)
    }
}

struct Opener<'a> {
    name: &'a str,
    interface: Interface,
    device: Device,
    take_arp: bool,
}

impl<'a> Opener<'a> {
    fn find(name: &'a str, take_arp: bool) -> Result<Self, Cause> {
        let (interface, device) = Interface::find(name)?;
        Ok(Self { name, interface, device, take_arp })
    }

    fn open(&self, io: Io) -> Result<Nic, Cause> {
        match io {
            Io::Xdp => self.with_xdp(),
            Io::Socket => self.with_sockets(Vec::new()),
            Io::Auto => self.with_xdp().or_else(|cause| {
                self.with_sockets(vec![format!("using sockets instead of AF_XDP: {}", cause.explain(self.name))])
            }),
        }
    }

    fn with_sockets(&self, notes: Vec<String>) -> Result<Nic, Cause> {
        Ok(Nic { mode: Mode::Socket, ports: vec![self.packet_port()?], notes })
    }

    fn packet_port(&self) -> Result<Box<dyn Port>, Cause> {
        Ok(Box::new(PacketPort::open(self.name, self.interface.index, self.take_arp)?))
    }

    fn with_xdp(&self) -> Result<Nic, Cause> {
        let Queues { receive, transmit } = self.device.queues();
        if transmit < receive {
            // The kernel would bind the sockets all the same, and never send their frames.
            return Err(Cause::TooFewTransmitQueues { receive, transmit });
        }
        let has_long_frames = self.interface.mtu as usize + LINK_HEADER > MAX_FRAME;
        let steering = Steering { arp: self.take_arp, longest_frame: has_long_frames.then_some(MAX_FRAME) };
        let mut program = Program::load(receive, steering)?;
        let mut notes = Vec::new();
        let hook = self.attach(&mut program, &mut notes)?;

        let mut sockets = Vec::new();
        for queue in 0..receive {
            let socket = XskPort::bind(self.name, queue, hook)?;
            program.steer(queue, socket.as_fd())?;
            sockets.push(socket);
        }
        let mode = sockets.iter().map(|socket| socket.mode(hook)).fold(Mode::ZeroCopy, Mode::max);
        let program = Arc::new(program);
        let mut ports: Vec<_> =
            sockets.into_iter().map(|socket| Box::new(socket.keeping(program.clone())) as Box<dyn Port>).collect();

        if has_long_frames {
            ports.push(self.packet_port()?);
            notes.push(format!("the MTU is {}, so frames over {MAX_FRAME} bytes use a socket", self.interface.mtu));
        }
        notes.extend(vlan::offload_note(self.name, &self.device));
        Ok(Nic { mode, ports, notes })
    }

    fn attach(&self, program: &mut Program, notes: &mut Vec<String>) -> Result<Hook, XdpError> {
        let mut attach = |hook| {
            let is_busy = |error: &_| matches!(error, XdpError::Occupied);
            retry_while_busy(|| program.attach(self.interface.index, hook), is_busy).map(|()| hook)
        };
        attach(Hook::Driver).or_else(|error| match error {
            XdpError::NoDriverSupport | XdpError::DriverRefused(_) => {
                notes.push(format!("using generic XDP, which is slower, because {error}"));
                attach(Hook::Generic)
            }
            other => Err(other),
        })
    }
}
