//! Opening an interface in the fastest way that it offers.

use std::os::fd::AsFd;
use std::sync::Arc;

use rsvpx_ebpf::{Attachment, Hook, Program, Steering, XdpError};

use super::error::Cause;
use super::ethtool::{Device, Queues};
use super::packet::PacketPort;
use super::packet_socket::Intake;
use super::retry::retry_while_busy;
use super::xsk::XskPort;
use super::{Interface, Io, MAX_FRAME, Mode, Port, PortError, SharedIo, vlan};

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
        Self::open_with(
            interface,
            &SharedIo::load(options.io, 0),
            Intake { arp: options.take_arp, labelled: false },
            false,
        )
    }

    /// Opens an interface with AF_XDP, for ports that receive every labelled frame as well, unswitched.
    pub fn open_for_labels(interface: &str) -> Result<Self, PortError> {
        Self::open_with(interface, &SharedIo::load(Io::Xdp, 0), Intake { arp: false, labelled: true }, false)
    }

    /// Opens a link of a switch. The shared program switches its labelled frames, and the ports receive those that
    /// it steers. With sockets they receive all that are addressed to the interface.
    pub fn open_forwarding(interface: &str, io: &SharedIo) -> Result<Self, PortError> {
        Self::open_with(interface, io, Intake { arp: false, labelled: true }, true)
    }

    fn open_with(interface: &str, io: &SharedIo, intake: Intake, switches: bool) -> Result<Self, PortError> {
        let mut nic = Opener::find(interface, intake, switches)
            .and_then(|opener| opener.open(io))
            .map_err(|cause| cause.on(interface))?;
        nic.notes.iter_mut().for_each(|note| *note = format!("{interface}: {note}"));
        Ok(nic)
    }
}

struct Opener<'a> {
    name: &'a str,
    interface: Interface,
    device: Device,
    intake: Intake,
    switches: bool,
}

impl<'a> Opener<'a> {
    fn find(name: &'a str, intake: Intake, switches: bool) -> Result<Self, Cause> {
        let (interface, device) = Interface::find(name)?;
        Ok(Self { name, interface, device, intake, switches })
    }

    fn open(&self, shared: &SharedIo) -> Result<Nic, Cause> {
        let Some(program) = shared.program.clone() else { return self.with_sockets(Vec::new()) };
        match program.map_err(Cause::from).and_then(|program| self.with_xdp(&program)) {
            Err(cause) if shared.io == Io::Auto => {
                let mut notes = vec![format!("using sockets instead of AF_XDP: {}", cause.explain(self.name))];
                if matches!(cause, Cause::Xdp(XdpError::Occupied)) {
                    notes.push("sockets get only what that program passes on, and another rsvpx passes no RSVP".into());
                }
                self.with_sockets(notes)
            }
            result => result,
        }
    }

    fn with_sockets(&self, notes: Vec<String>) -> Result<Nic, Cause> {
        Ok(Nic { mode: Mode::Socket, ports: vec![self.packet_port(self.intake)?], notes })
    }

    fn packet_port(&self, intake: Intake) -> Result<Box<dyn Port>, Cause> {
        Ok(Box::new(PacketPort::open(self.name, self.interface.index, intake)?))
    }

    fn with_xdp(&self, program: &Arc<Program>) -> Result<Nic, Cause> {
        let Queues { receive, transmit } = self.device.queues();
        if transmit < receive {
            // The kernel would bind the sockets all the same, and never send their frames.
            return Err(Cause::TooFewTransmitQueues { receive, transmit });
        }
        let has_long_frames = self.interface.mtu > Interface::FAST_MTU;
        let steering = Steering {
            arp: self.intake.arp,
            longest_frame: has_long_frames.then_some(MAX_FRAME),
            labelled: self.intake.labelled && !self.switches,
            forward_for: self.switches.then_some(self.interface.mac),
        };
        let mut notes = Vec::new();
        let (attachment, hook) = self.attach(program, steering, &mut notes)?;

        let mut sockets = Vec::new();
        for queue in 0..receive {
            let socket = XskPort::bind(self.name, queue, hook)?;
            attachment.steer(queue, socket.as_fd())?;
            sockets.push(socket);
        }
        let mode = sockets.iter().map(|socket| socket.mode(hook)).fold(Mode::ZeroCopy, Mode::max);
        let attachment = Arc::new(attachment);
        let mut ports: Vec<_> =
            sockets.into_iter().map(|socket| Box::new(socket.keeping(attachment.clone())) as Box<dyn Port>).collect();

        if has_long_frames {
            ports.push(self.packet_port(Intake { labelled: false, ..self.intake })?);
            notes.push(format!("the MTU is {}, so frames over {MAX_FRAME} bytes use a socket", self.interface.mtu));
        }
        let remedy = vlan::offload_remedy(self.name, &self.device);
        notes.extend(remedy.map(|it| format!("VLAN offload hides tags from XDP; if RSVP arrives tagged, run `{it}`")));
        Ok(Nic { mode, ports, notes })
    }

    fn attach(
        &self,
        program: &Arc<Program>,
        steering: Steering,
        notes: &mut Vec<String>,
    ) -> Result<(Attachment, Hook), XdpError> {
        let attach = |hook| {
            let is_busy = |error: &_| matches!(error, XdpError::Occupied);
            retry_while_busy(|| program.attach(self.interface.index, hook, steering), is_busy)
                .map(|attachment| (attachment, hook))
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
