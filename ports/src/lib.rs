//! The ways in which frames enter and leave a switch.

mod claim;
mod device;
mod drivers;
mod error;
mod ethtool;
mod forecast;
mod hardware;
mod host;
mod interface;
mod losses;
mod mode;
mod nic;
mod obstacles;
mod packet;
mod packet_sender;
mod packet_socket;
pub mod prefetch;
mod receiver;
mod retry;
mod rings;
mod shared_io;
mod statistics;
mod tenancy;
mod upkeep;
mod vlan;
mod xsk;

use std::os::fd::AsFd;

pub use drivers::XdpFeatures;
pub use error::{Obstacle, PortError};
pub use forecast::Forecast;
pub use hardware::Hardware;
pub use host::HostPort;
pub use interface::Interface;
pub use losses::{Losses, Receipt};
pub use mode::{Io, IoOptions, Mode, ZeroCopy};
pub use nic::{Nic, NicOptions};
pub use shared_io::SharedIo;
pub use statistics::Statistics;
pub use upkeep::{Changes, LinkStatus, Upkeep};

pub use self::ethtool::Offloads;

/// The most frames that one call of [`Port::receive`] delivers.
pub const BATCH: usize = 32;

/// The longest frame that fits AF_XDP. The switch writes no longer frame of RSVP.
pub const MAX_FRAME: usize = 1792;

/// The most bytes of labels and packet that a worker can send in one frame.
pub const MAX_MTU: u32 = 16_000;

/// The longest frame of traffic, with an Ethernet header and one tag.
pub const LONGEST_FRAME: usize = MAX_MTU as usize + 18;

/// One receive queue and one transmit queue of an interface. Its descriptor polls readable when frames wait.
pub trait Port: AsFd + Send {
    /// Calls `handle` once with the Ethernet frames that wait, if any do, and returns their number.
    fn receive(&mut self, handle: &mut dyn FnMut(&[&[u8]])) -> usize;

    /// Queues a copy of an Ethernet frame. Returns false if there is no room even after a flush.
    fn send(&mut self, frame: &[u8]) -> bool;

    /// Like [`Self::send`], for a frame of up to [`LONGEST_FRAME`] bytes. Such frames keep their order.
    fn send_traffic(&mut self, frame: &[u8], _: Receipt) -> bool {
        self.send(frame)
    }

    /// A port that does not send only receives.
    fn sends(&self) -> bool {
        true
    }

    /// The frames that the kernel has refused to send since the last call.
    fn take_losses(&mut self) -> Losses {
        Losses::default()
    }

    /// Whether a look at the port is a system call that usually finds nothing.
    fn is_seldom_used(&self) -> bool {
        false
    }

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
