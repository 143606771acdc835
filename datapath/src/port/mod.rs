//! The ways in which frames enter and leave a switch.

mod claim;
mod error;
mod ethtool;
mod host;
mod interface;
mod mode;
mod nic;
mod packet;
mod packet_socket;
mod retry;
mod shared_io;
mod statistics;
mod vlan;
mod xsk;

use std::os::fd::AsFd;

pub use error::PortError;
pub use host::HostPort;
pub use interface::Interface;
pub use mode::{Io, Mode};
pub use nic::{Nic, NicOptions};
pub use shared_io::SharedIo;
pub use statistics::Statistics;
pub use xsk::LOCKED_BYTES_PER_QUEUE;

/// The most frames that one call of [`Port::receive`] delivers.
pub const BATCH: usize = 32;

/// Every port can send a frame of this length.
pub const MAX_FRAME: usize = 1792;

/// One receive queue and one transmit queue of an interface. Its descriptor polls readable when frames wait.
pub trait Port: AsFd + Send {
    /// Calls `handle` once with the Ethernet frames that wait, if any do, and returns their number.
    fn receive(&mut self, handle: &mut dyn FnMut(&[&[u8]])) -> usize;

    /// Queues a copy of an Ethernet frame. Returns false if there is no room even after a flush.
    fn send(&mut self, frame: &[u8]) -> bool;

    /// Hands the queued frames to the kernel. Returns false if some wait for another flush.
    ///
    /// A link that is down is no reason to flush again: its frames are lost, or leave when it returns.
    fn flush(&mut self) -> bool;

    /// The frames that the kernel has dropped so far because this port did not keep up.
    fn dropped(&mut self) -> u64;

    /// The share of its receive queue that is in use, from 0 to 1.
    fn fill(&mut self) -> f32 {
        0.0
    }

    /// The frames that it has given the kernel to send, and not got back.
    fn frames_out(&mut self) -> usize {
        0
    }

    /// Whether its device is gone for good, so that polling its descriptor would never wait.
    fn is_lost(&self) -> bool {
        false
    }
}
