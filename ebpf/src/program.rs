use std::os::fd::BorrowedFd;

use aya::maps::{MapData, XskMap};
use aya::programs::{Xdp, XdpMode};
use aya::{Ebpf, EbpfLoader, include_bytes_aligned};

use crate::XdpError;

#[cfg(test)]
mod tests;

static OBJECT: &[u8] = include_bytes_aligned!(concat!(env!("OUT_DIR"), "/rsvpx.o"));

/// Which frames go to the sockets, besides RSVP always going there.
#[derive(Clone, Copy, Debug, Default)]
pub struct Steering {
    pub arp: bool,
    /// Longer frames are left to Linux.
    pub longest_frame: Option<usize>,
}

/// Where the program runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hook {
    Driver,
    /// After Linux has built its own packet buffer: slower, but every interface has it.
    Generic,
}

/// The program for one interface. Dropping it detaches it.
pub struct Program {
    object: Ebpf,
    sockets: XskMap<MapData>,
}

impl Program {
    /// Loads the program for an interface with this many receive queues.
    pub fn load(queues: u32, steering: Steering) -> Result<Self, XdpError> {
        let longest_frame = steering.longest_frame.and_then(|length| length.try_into().ok()).unwrap_or(u32::MAX);
        let mut object = EbpfLoader::new()
            .override_global("steer_arp", &u8::from(steering.arp), true)
            .override_global("longest_frame", &longest_frame, true)
            .map_max_entries("sockets", queues)
            .load(OBJECT)
            .map_err(XdpError::loading)?;
        let sockets = object.take_map("sockets").and_then(|map| map.try_into().ok());
        let mut program = Self { object, sockets: sockets.expect("rsvpx.c defines this XSKMAP") };
        program.entry_point().load().map_err(XdpError::loading)?;
        Ok(program)
    }

    /// Never replaces another program.
    pub fn attach(&mut self, interface_index: u32, hook: Hook) -> Result<(), XdpError> {
        let mode = match hook {
            Hook::Driver => XdpMode::Driver,
            Hook::Generic => XdpMode::Skb,
        };
        self.entry_point().attach_to_if_index(interface_index, mode).map(drop).map_err(XdpError::attaching)
    }

    /// Steers the frames of a receive queue to an AF_XDP socket, for as long as that is open.
    pub fn steer(&mut self, queue: u32, socket: BorrowedFd<'_>) -> Result<(), XdpError> {
        self.sockets.set(queue, socket, 0).map_err(XdpError::loading)
    }

    fn entry_point(&mut self) -> &mut Xdp {
        let program = self.object.program_mut("rsvpx").and_then(|program| program.try_into().ok());
        program.expect("rsvpx.c defines this XDP program")
    }
}
